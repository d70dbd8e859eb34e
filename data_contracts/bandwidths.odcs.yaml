apiVersion: v3.1.0
kind: DataContract
id: granular-reserving/bandwidths
name: bandwidths
version: 1.0.0
status: active
tags:
  - published
description:
  purpose: The bandwidths that smoothing methods used, and the scores that chose them.
schema:
  - name: bandwidths
    physicalType: table
    dataGranularityDescription: One row for each segment, measure, method, curve, side and candidate.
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
        description: What was smoothed, such as factor, origin_density, delay_density or surface.
      - name: selector
        logicalType: string
        physicalType: string
        required: true
        description: How the bandwidth was chosen, or `fixed` where it was set.
      - name: side
        logicalType: string
        physicalType: string
        required: true
        primaryKey: true
        description: both, or left and right for do-validation's one-sided scores, whose candidates
          are rescaled to compare with the chosen bandwidth.
      - name: origin_bandwidth
        logicalType: number
        physicalType: double
        primaryKey: true
        description: Half-width across origins, in periods. Null for a curve over delay.
      - name: delay_bandwidth
        logicalType: number
        physicalType: double
        primaryKey: true
        description: Half-width across development, in periods. Null for a curve over origin.
      - name: score
        logicalType: number
        physicalType: double
        description: Lower is better, within one curve and side. Null for a rejected candidate, a
          fixed bandwidth and do-validation's mean of its two sides.
      - name: chosen
        logicalType: boolean
        physicalType: boolean
        required: true
        description: True in the one row of each curve that the forecast used.
