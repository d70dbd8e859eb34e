apiVersion: v3.1.0
kind: DataContract
id: granular-reserving/bich_statistics
name: bich_statistics
version: 1.0.0
status: active
tags:
  - published
description:
  purpose: The estimates of Rosenlund (2012), section 6.1, whose equation numbers are given.
schema:
  - name: bich_statistics
    physicalType: table
    dataGranularityDescription: One row for each segment, measure, method and origin period.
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
      - name: origin_start
        logicalType: date
        physicalType: date
        primaryKey: true
        description: The origin's first day. Null is all origins together.
      - name: reported_claims
        logicalType: integer
        physicalType: bigint
        required: true
        description: The claims reported by now (2.4).
      - name: expected_claims
        logicalType: number
        physicalType: double
        required: true
        description: The mean number of claims in a replicate, unreported ones included (3.2).
      - name: to_date
        logicalType: number
        physicalType: double
        required: true
        description: As in `reserves`.
      - name: price_level
        logicalType: number
        physicalType: double
        description: The factor from the history's prices to the book's (6.2), or (6.3) for RDC and
          for all origins together.
      - name: reserve
        logicalType: number
        physicalType: double
        required: true
        description: As in `reserves`.
      - name: bias
        logicalType: number
        physicalType: double
        required: true
        description: The mean of reserve less outcome. Below zero, the reserve is too low.
      - name: rmsep
        logicalType: number
        physicalType: double
        required: true
        description: As in `uncertainty` (6.4).
      - name: rmsep_low
        logicalType: number
        physicalType: double
        description: The lower end of a 95% interval for `rmsep`, for Monte Carlo noise alone (6.5).
      - name: rmsep_high
        logicalType: number
        physicalType: double
        description: The upper end.
      - name: reserve_today
        logicalType: number
        physicalType: double
        required: true
        description: The reserve in the latest origin's prices (section 2.3.1).
      - name: rmsep_today
        logicalType: number
        physicalType: double
        required: true
        description: The root MSEP in those prices.
      - name: mean_to_date
        logicalType: number
        physicalType: double
        required: true
        description: The replicates' mean amount to date (6.6). In the history's prices.
      - name: mean_reserve
        logicalType: number
        physicalType: double
        required: true
        description: Their mean reserve (6.7). In the history's prices.
      - name: mean_outstanding
        logicalType: number
        physicalType: double
        required: true
        description: Their mean outcome (6.8). In the history's prices.
      - name: sd_reserve
        logicalType: number
        physicalType: double
        description: The standard deviation of their reserves (6.9). In the history's prices.
      - name: sd_outstanding
        logicalType: number
        physicalType: double
        description: That of their outcomes (6.10). In the history's prices.
      - name: cv_mean_reserve
        logicalType: number
        physicalType: double
        description: The standard error of `mean_reserve` as a share of it, (6.11) over 100.
      - name: cv_mean_outstanding
        logicalType: number
        physicalType: double
        description: The same for `mean_outstanding`, (6.12) over 100.
      - name: mean_ratio
        logicalType: number
        physicalType: double
        description: The mean of outcome over reserve, where the reserve is at least a millionth in
          size (6.13).
      - name: mean_ratio_se
        logicalType: number
        physicalType: double
        description: Its standard error, (6.14) over 100.
      - name: unbiased
        logicalType: boolean
        physicalType: boolean
        description: The test of H0, which holds if 1 is within 1.96 standard errors of
          `mean_ratio`.
      - name: expected_outstanding
        logicalType: number
        physicalType: double
        description: The exact mean outcome (B.2). Null with `bich.reserve_bounds`. In the history's
          prices.
      - name: sd_about_expected
        logicalType: number
        physicalType: double
        description: The standard deviation of the outcomes about that mean (B.3). In the history's
          prices.
      - name: replicates
        logicalType: integer
        physicalType: bigint
        required: true
        description: The number of replicates behind the row.
