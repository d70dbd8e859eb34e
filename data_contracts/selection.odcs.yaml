apiVersion: v3.1.0
kind: DataContract
id: granular-reserving/selection
name: selection
version: 1.0.0
status: active
tags:
  - published
description:
  purpose: The methods that `selected` blended, with their weights and the evidence for them.
schema:
  - name: selection
    physicalType: table
    dataGranularityDescription: One row for each segment, measure and candidate.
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
        description: Always `selected`.
      - name: candidate
        logicalType: string
        physicalType: string
        required: true
        primaryKey: true
        description: The method in the blend.
      - name: prior_weight
        logicalType: number
        physicalType: double
        required: true
        description: Its weight before the back-tests.
      - name: backtests
        logicalType: integer
        physicalType: int
        required: true
        description: How many back-tests it was in.
      - name: backtest_error
        logicalType: number
        physicalType: double
        description: Its root mean squared error by origin in them, as a share of all that followed.
      - name: weight
        logicalType: number
        physicalType: double
        required: true
        description: Its weight in the blend.
      - name: reserve
        logicalType: number
        physicalType: double
        required: true
        description: Its own reserve, with the inflation and tail that the blend gave it.
