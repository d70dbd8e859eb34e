apiVersion: v3.1.0
kind: DataContract
id: granular-reserving/bich_similarity
name: bich_similarity
version: 1.0.0
status: active
tags:
  - published
description:
  purpose: Whether the triangle could have been drawn from the history (Rosenlund 2012, section
    6.2).
schema:
  - name: bich_similarity
    physicalType: table
    dataGranularityDescription: One row for each segment and measure.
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
      - name: rho
        logicalType: number
        physicalType: double
        required: true
        description: The distance (6.15) between the book's triangle and the mean resampled one.
      - name: rho_p50
        logicalType: number
        physicalType: double
        required: true
        description: The median of that distance among resampled books.
      - name: rho_p95
        logicalType: number
        physicalType: double
        required: true
        description: Its 95th percentile.
      - name: rho_max
        logicalType: number
        physicalType: double
        required: true
        description: Its largest value.
      - name: rho_p_value
        logicalType: number
        physicalType: double
        required: true
        description: The chance of a distance as large as `rho` if past and current claims are
          alike.
      - name: cost_p_value
        logicalType: number
        physicalType: double
        description: The same for the drift of the amount for each claim from origin to origin. Null
          for counts.
      - name: settlement_p_value
        logicalType: number
        physicalType: double
        description: The same for the trend in the rate at which claims close. Null for counts, and
          where all claims live equally long.
      - name: reporting_p_value
        logicalType: number
        physicalType: double
        description: The same for the trend in report delays. Null where all claims have the same
          delay.
      - name: p_value
        logicalType: number
        physicalType: double
        required: true
        description: The same for these tests together.
      - name: similar
        logicalType: boolean
        physicalType: boolean
        required: true
        description: Whether `p_value` is above 5%.
