apiVersion: v3.1.0
kind: DataContract
id: granular-reserving/claim_estimates
name: claim_estimates
version: 1.0.0
status: active
tags:
  - published
description:
  purpose: The reserve of `selected` for each open claim, beside the handler's. They sum to the
    RBNS of its paid reserve.
schema:
  - name: claim_estimates
    physicalType: table
    dataGranularityDescription: One row for each open claim.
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
        description: paid, or incurred if the run has only that. The amounts are the same in both.
      - name: method
        logicalType: string
        physicalType: string
        required: true
        description: Always `selected`.
      - name: claim_id
        logicalType: string
        physicalType: string
        required: true
        primaryKey: true
        description: The claim.
      - name: origin_start
        logicalType: date
        physicalType: date
        required: true
        description: The first day of the claim's origin period.
      - name: paid
        logicalType: number
        physicalType: double
        required: true
        description: Paid so far.
      - name: case_reserve
        logicalType: number
        physicalType: double
        description: The handler's estimate of what is still to be paid. Null without case reserves.
      - name: reserve
        logicalType: number
        physicalType: double
        required: true
        description: What the claim is expected still to be paid.
