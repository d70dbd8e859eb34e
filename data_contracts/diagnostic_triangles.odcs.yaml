apiVersion: v3.1.0
kind: DataContract
id: granular-reserving/diagnostic_triangles
name: diagnostic_triangles
version: 1.0.0
status: active
tags:
  - published
description:
  purpose: The ratios in which changes of settlement speed and of case reserving show. A value is
    null where the data lacks one of its parts, or its divisor is zero. In a triangle of over 240
    periods a side, periods are joined.
schema:
  - name: diagnostic_triangles
    physicalType: table
    dataGranularityDescription: One row for each segment, origin and development.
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
      - name: origin_start
        logicalType: date
        physicalType: date
        required: true
        primaryKey: true
        description: The origin's first day.
      - name: origin_end
        logicalType: date
        physicalType: date
        required: true
        description: The origin's last day.
      - name: development
        logicalType: integer
        physicalType: int
        required: true
        primaryKey: true
        description: The development period at whose end the values stand, from 0. For joined
          periods it is a multiple of `width`.
      - name: width
        logicalType: integer
        physicalType: int
        required: true
        description: How many periods were joined into one.
      - name: paid
        logicalType: number
        physicalType: double
        description: The cumulative payments.
      - name: incurred
        logicalType: number
        physicalType: double
        description: The payments plus the case reserves.
      - name: reported
        logicalType: number
        physicalType: double
        description: The number of claims reported.
      - name: closed
        logicalType: number
        physicalType: double
        description: The number of claims closed. A claim that was reopened counts from its last
          closing.
      - name: paid_to_incurred
        logicalType: number
        physicalType: double
        tags: [factor]
        description: Paid over incurred.
      - name: closure_rate
        logicalType: number
        physicalType: double
        tags: [factor]
        description: Closed over reported claims.
      - name: mean_case_reserve
        logicalType: number
        physicalType: double
        description: The case reserves over the open claims.
      - name: mean_paid
        logicalType: number
        physicalType: double
        description: All payments over the closed claims.
      - name: paid_per_reported
        logicalType: number
        physicalType: double
        description: All payments over the reported claims.
