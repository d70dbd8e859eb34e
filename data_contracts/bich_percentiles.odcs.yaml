apiVersion: v3.1.0
kind: DataContract
id: granular-reserving/bich_percentiles
name: bich_percentiles
version: 1.0.0
status: active
tags:
  - published
description:
  purpose: The predictive distribution of the outstanding amount of all origins together, by BICH.
schema:
  - name: bich_percentiles
    physicalType: table
    dataGranularityDescription: One row for each segment, measure, method and probability.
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
      - name: probability
        logicalType: number
        physicalType: double
        required: true
        primaryKey: true
        description: The chance that the outstanding amount is at most `outstanding`.
      - name: outstanding
        logicalType: number
        physicalType: double
        required: true
        description: The quantile of the replicates.
      - name: ratio
        logicalType: number
        physicalType: double
        description: The quantile over the reserve. Null if that is zero.
      - name: upper_bound
        logicalType: number
        physicalType: double
        description: With 95% confidence, endless replicates would give a quantile no higher than
          this. Null below the median, and where there are too few replicates.
      - name: replicates_needed
        logicalType: integer
        physicalType: bigint
        description: With this many, the bound lies a tenth of the way from `probability` to 1. Null
          below the median.
