apiVersion: v3.1.0
kind: DataContract
id: granular-reserving/link_ratios
name: link_ratios
version: 1.0.0
status: active
tags:
  - published
description:
  purpose: Chain ladder's link ratios and which of them it uses, whichever methods were run. A
    triangle of over 240 development periods has no rows here.
schema:
  - name: link_ratios
    physicalType: table
    dataGranularityDescription: One row for each segment, measure, origin and step whose two ends
      are known.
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
        description: The development period that the step reaches, so the first ratio has 1.
          `chain_ladder.exclude` counts in the same way.
      - name: period_end
        logicalType: date
        physicalType: date
        required: true
        description: The last day of the calendar period, or diagonal, in which the step was made.
      - name: from_amount
        logicalType: number
        physicalType: double
        required: true
        description: The cumulative amount before the step. Where `development_factors` says
          `adjusted`, both amounts are deflated or capped.
      - name: to_amount
        logicalType: number
        physicalType: double
        required: true
        description: The cumulative amount after the step.
      - name: ratio
        logicalType: number
        physicalType: double
        tags: [factor]
        description: The one over the other. Null from zero; such a step adds to the
          volume-weighted average, and to no other.
      - name: used
        logicalType: boolean
        physicalType: boolean
        required: true
        description: Whether the settings leave the step in the average.
      - name: left_out
        logicalType: string
        physicalType: string
        description: Why not. The first that holds of `older` (than the `last` ones), `high`,
          `low` and `excluded`.
