apiVersion: v3.1.0
kind: DataContract
id: granular-reserving/overrides
name: overrides
version: 1.0.0
status: active
tags:
  - published
description:
  purpose: Where an actuary's judgement took the place of the blend.
schema:
  - name: overrides
    physicalType: table
    dataGranularityDescription: One row for each override.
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
        description: The segment's value; several columns joined by ` / `, `(blank)` when empty,
          `all` when pooled.
      - name: measure
        logicalType: string
        physicalType: string
        required: true
        description: paid, count or incurred.
      - name: method
        logicalType: string
        physicalType: string
        required: true
        description: Always `selected`.
      - name: origin_start
        logicalType: date
        physicalType: date
        required: true
        description: The first day of occurrence that it covers.
      - name: origin_end
        logicalType: date
        physicalType: date
        required: true
        description: The last such day.
      - name: basis
        logicalType: string
        physicalType: string
        required: true
        description: '`reserve`, `ultimate`, `add`, `weights`, `claim`, or the name of a method.'
      - name: reserve_before
        logicalType: number
        physicalType: double
        required: true
        description: The reserve of those origins without it. For a claim, the claim's own.
      - name: reserve
        logicalType: number
        physicalType: double
        required: true
        description: Their reserve with it.
      - name: reason
        logicalType: string
        physicalType: string
        required: true
        description: The actuary's reason.
      - name: author
        logicalType: string
        physicalType: string
        description: Who made it.
      - name: made_for
        logicalType: date
        physicalType: date
        description: The valuation date that it was made for. Null if it holds at every date.
      - name: claim_id
        logicalType: string
        physicalType: string
        description: The claim whose cost it sets, if it is for one claim.
      - name: status
        logicalType: string
        physicalType: string
        description: '`applied` in full, `running_off` with the payments, or `lapsed`.'
