apiVersion: v3.1.0
kind: DataContract
id: granular-reserving/net_cashflows
name: net_cashflows
version: 1.0.0
status: active
tags:
  - published
description:
  purpose: When the payments by `selected` and the recoveries on them are expected.
schema:
  - name: net_cashflows
    physicalType: table
    dataGranularityDescription: One row for each segment and future period. There are no totals.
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
        description: Its last day.
      - name: gross
        logicalType: number
        physicalType: double
        required: true
        description: The expected payments.
      - name: ceded
        logicalType: number
        physicalType: double
        required: true
        description: The treaties' part of them.
      - name: net
        logicalType: number
        physicalType: double
        required: true
        description: '`gross` less `ceded`.'
