apiVersion: v3.1.0
kind: DataContract
id: granular-reserving/cashflows_by_year
name: cashflows_by_year
version: 1.0.0
status: active
tags:
  - published
description:
  purpose: The expected cash flows of each accident year, which add up to `cashflows`.
schema:
  - name: cashflows_by_year
    physicalType: table
    dataGranularityDescription: One row for each segment, measure, method, year and period with an amount.
    properties:
      - name: run_id
        logicalType: string
        physicalType: string
        required: true
        partitioned: true
        description: The run. Its rows count only once `runs` lists it.
      - name: as_of
        logicalType: date
        physicalType: date
        required: true
        description: The valuation date.
      - name: segment
        logicalType: string
        physicalType: string
        required: true
        primaryKey: true
        description: As in `reserves`.
      - name: measure
        logicalType: string
        physicalType: string
        required: true
        primaryKey: true
        description: paid, count or incurred.
      - name: method
        logicalType: string
        physicalType: string
        required: true
        primaryKey: true
        description: The reserving method.
      - name: year_start
        logicalType: date
        physicalType: date
        required: true
        primaryKey: true
        description: The first day of the year, as in `accounts`.
      - name: period_start
        logicalType: date
        physicalType: date
        required: true
        primaryKey: true
        description: The first day of the future period.
      - name: period_end
        logicalType: date
        physicalType: date
        required: true
        description: Its last day.
      - name: amount
        logicalType: number
        physicalType: double
        required: true
        description: The expected amount, undiscounted.
      - name: judgement
        logicalType: number
        physicalType: double
        required: true
        description: The part of `amount` that overrides put there.
