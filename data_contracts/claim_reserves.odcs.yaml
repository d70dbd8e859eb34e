apiVersion: v3.1.0
kind: DataContract
id: granular-reserving/claim_reserves
name: claim_reserves
version: 1.0.0
status: active
tags:
  - published
description:
  purpose: RDC's reserve for each open claim. They sum to its RBNS.
schema:
  - name: claim_reserves
    physicalType: table
    dataGranularityDescription: One row for each open claim and money measure.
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
      - name: reserve
        logicalType: number
        physicalType: double
        required: true
        description: The expected further amount in this measure.
