apiVersion: v3.1.0
kind: DataContract
id: granular-reserving/year_ends
name: year_ends
version: 1.0.0
status: active
tags:
  - published
description:
  purpose: Paid and case reserves of each accident year at each financial year's end, whatever the
    run's grain and measures. There are no total rows.
schema:
  - name: year_ends
    physicalType: table
    dataGranularityDescription: One row for each segment, accident year and year end, and for the
      valuation date if that ends no year.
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
      - name: year_start
        logicalType: date
        physicalType: date
        required: true
        primaryKey: true
        description: The first day of the year of occurrence, or of the run's other `origin`.
      - name: evaluation_date
        logicalType: date
        physicalType: date
        required: true
        primaryKey: true
        description: The last day of a year, or the valuation date.
      - name: paid
        logicalType: number
        physicalType: double
        description: Paid up to that day. Null where the data does not tell.
      - name: case_reserve
        logicalType: number
        physicalType: double
        description: The case reserves on that day. Null where the data does not tell.
