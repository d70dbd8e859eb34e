apiVersion: v3.1.0
kind: DataContract
id: granular-reserving/cashflows
name: cashflows
version: 1.0.0
status: active
tags:
  - published
description:
  purpose: Expected amounts by future period. They sum to the reserve.
schema:
  - name: cashflows
    physicalType: table
    dataGranularityDescription: One row for each segment, measure, method and future period.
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
        description: The segment's value; several columns joined by ` / `, `(blank)` when empty,
          `all` when pooled.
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
      - name: period_start
        logicalType: date
        physicalType: date
        required: true
        primaryKey: true
        description: The period's first day.
      - name: period_end
        logicalType: date
        physicalType: date
        required: true
        description: The period's last day.
      - name: amount
        logicalType: number
        physicalType: double
        required: true
        description: Expected in the period, undiscounted. For incurred it is the change of incurred,
          and no payment.
