apiVersion: v3.1.0
kind: DataContract
id: granular-reserving/development_factors
name: development_factors
version: 1.0.0
status: active
tags:
  - published
description:
  purpose: Chain ladder's factors beside the usual averages of its link ratios, whichever methods
    were run.
schema:
  - name: development_factors
    physicalType: table
    dataGranularityDescription: One row for each segment, measure and step. The last row of each
      is the tail.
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
      - name: development
        logicalType: integer
        physicalType: int
        required: true
        primaryKey: true
        description: The development period that the step reaches, so the first factor has 1.
          `chain_ladder.factors` counts in the same way.
      - name: age
        logicalType: integer
        physicalType: int
        description: The origins' age in months when the step starts. Null by day or week.
      - name: volume
        logicalType: number
        physicalType: double
        tags: [factor]
        description: The volume-weighted average of all the step's ratios, whatever the settings
          leave out.
      - name: simple
        logicalType: number
        physicalType: double
        tags: [factor]
        description: Their plain mean.
      - name: regression
        logicalType: number
        physicalType: double
        tags: [factor]
        description: The slope of a least-squares line through zero.
      - name: volume_last_3
        logicalType: number
        physicalType: double
        tags: [factor]
        description: The volume-weighted average of the latest three.
      - name: volume_last_5
        logicalType: number
        physicalType: double
        tags: [factor]
        description: The volume-weighted average of the latest five.
      - name: simple_last_3
        logicalType: number
        physicalType: double
        tags: [factor]
        description: The plain mean of the latest three.
      - name: simple_last_5
        logicalType: number
        physicalType: double
        tags: [factor]
        description: The plain mean of the latest five.
      - name: medial_last_5
        logicalType: number
        physicalType: double
        tags: [factor]
        description: The plain mean of the latest five without their highest and lowest, if that
          leaves any.
      - name: average
        logicalType: string
        physicalType: string
        description: The average in use, which is volume, simple or regression. Null for the tail.
      - name: ratios_used
        logicalType: integer
        physicalType: int
        description: How many ratios it rests on.
      - name: averaged
        logicalType: number
        physicalType: double
        tags: [factor]
        description: That average of those ratios, or 1 if there are none.
      - name: selected
        logicalType: number
        physicalType: double
        tags: [factor]
        description: The factor that chain ladder applies. Null for a tail curve that cannot be
          fitted.
      - name: source
        logicalType: string
        physicalType: string
        required: true
        description: Where it comes from. `average`, `by_hand`, `tail` (as given, or 1) or
          `tail_curve` (fitted to the selected factors, so it moves with them).
      - name: to_ultimate
        logicalType: number
        physicalType: double
        tags: [factor]
        description: The product of this and all later selected factors, with the tail. It takes
          an origin whose latest development is one less than `development` to its ultimate.
      - name: developed
        logicalType: number
        physicalType: double
        tags: [factor]
        description: The share of the ultimate that shows when the step starts, which is 1 over
          `to_ultimate`.
      - name: to_date
        logicalType: number
        physicalType: double
        description: The latest amount of that origin, deflated or capped if `adjusted`. Null
          where no origin is at that age.
      - name: adjusted
        logicalType: boolean
        physicalType: boolean
        required: true
        description: Whether `inflation` or `large_claims` changed the triangle first. If not,
          chain ladder's ultimate is the amount to date times `to_ultimate`.
