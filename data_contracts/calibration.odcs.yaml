apiVersion: v3.1.0
kind: DataContract
id: granular-reserving/calibration
name: calibration
version: 1.0.0
status: active
tags:
  - published
description:
  purpose: Which of RDC's settings predict resampled books best.
schema:
  - name: calibration
    physicalType: table
    dataGranularityDescription: One row for each segment, measure and pair of settings.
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
      - name: quantiles
        logicalType: integer
        physicalType: bigint
        required: true
        primaryKey: true
        description: The value of `rdc.quantiles`, q0.
      - name: delay_cap
        logicalType: integer
        physicalType: bigint
        required: true
        primaryKey: true
        description: The value of `rdc.delay_cap`, w0.
      - name: in_use
        logicalType: boolean
        physicalType: boolean
        required: true
        description: Whether the run's own RDC reserve has these settings.
      - name: rank
        logicalType: integer
        physicalType: bigint
        required: true
        description: 1 for the lowest root MSEP. Equal ones share a rank.
      - name: rmsep
        logicalType: number
        physicalType: double
        required: true
        description: The root MSEP of all origins together, by BICH.
      - name: bias
        logicalType: number
        physicalType: double
        required: true
        description: The mean of reserve less outcome. Below zero, the reserve is too low.
      - name: bias_se
        logicalType: number
        physicalType: double
        description: The Monte Carlo standard error of `bias`.
      - name: excess
        logicalType: number
        physicalType: double
        required: true
        description: How far `rmsep` is above that of the best pair.
      - name: excess_se
        logicalType: number
        physicalType: double
        description: The Monte Carlo standard error of `excess`, from paired replicates.
      - name: significant
        logicalType: boolean
        physicalType: boolean
        required: true
        description: Whether `excess` is more than Monte Carlo noise, at the 5% level.
      - name: replicates
        logicalType: integer
        physicalType: bigint
        required: true
        description: The number of replicates behind the row.
