apiVersion: v3.1.0
kind: DataContract
id: granular-reserving/backtests
name: backtests
version: 1.0.0
status: active
tags:
  - published
description:
  purpose: How each method would have done at earlier valuation dates. Only `granular backtest`
    fills it.
schema:
  - name: backtests
    physicalType: table
    dataGranularityDescription: One row for each segment, measure, method and earlier valuation
      date.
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
      - name: cut
        logicalType: integer
        physicalType: int
        required: true
        primaryKey: true
        description: How many periods the test went back.
      - name: valued_at
        logicalType: date
        physicalType: date
        required: true
        description: The earlier valuation date.
      - name: predicted
        logicalType: number
        physicalType: double
        required: true
        description: Expected between the two dates, within the square of the earlier triangle.
      - name: actual
        logicalType: number
        physicalType: double
        required: true
        description: What followed in those cells.
      - name: cell_error
        logicalType: number
        physicalType: double
        description: The root of the summed squared errors of the cells, over the root of their
          summed squared outcomes. Null where nothing followed.
      - name: calendar_error
        logicalType: number
        physicalType: double
        description: The same for the totals of calendar periods.
      - name: total_error
        logicalType: number
        physicalType: double
        description: The absolute error of the total, as a share of the outcome.
      - name: cell_ratio
        logicalType: number
        physicalType: double
        description: '`cell_error` over plain chain ladder''s. Below 1 is better.'
      - name: calendar_ratio
        logicalType: number
        physicalType: double
        description: Likewise for `calendar_error`.
      - name: total_ratio
        logicalType: number
        physicalType: double
        description: Likewise for `total_error`.
