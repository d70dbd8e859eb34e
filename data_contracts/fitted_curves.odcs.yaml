apiVersion: v3.1.0
kind: DataContract
id: granular-reserving/fitted_curves
name: fitted_curves
version: 1.0.0
status: active
tags:
  - published
description:
  purpose: Smoothed development factors and densities, beside their raw values.
schema:
  - name: fitted_curves
    physicalType: table
    dataGranularityDescription: One row for each segment, measure, method, curve and period.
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
      - name: curve
        logicalType: string
        physicalType: string
        required: true
        primaryKey: true
        description: What was smoothed, such as factor, origin_density or delay_density.
      - name: period
        logicalType: integer
        physicalType: bigint
        required: true
        primaryKey: true
        description: The development, or for a curve over origin the origin's number, both from 0.
          A factor leads into its development.
      - name: raw
        logicalType: number
        physicalType: double
        description: Without smoothing. Null where the data do not define it.
      - name: smoothed
        logicalType: number
        physicalType: double
        description: As used in the forecast.
      - name: lower
        logicalType: number
        physicalType: double
        description: Of the pointwise 95% band, which covers noise but not smoothing bias. Null
          where there is no estimate of it.
      - name: upper
        logicalType: number
        physicalType: double
        description: Of the same band. Also null where a factor has no upper bound.
