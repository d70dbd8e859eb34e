apiVersion: v3.1.0
kind: DataContract
id: granular-reserving/movement_by_claim
name: movement_by_claim
version: 1.0.0
status: active
tags:
  - published
description:
  purpose: The claims that moved each segment's ultimate most in the reporting period, and the rest.
    A segment's `change` adds up to `closing` - `opening` + `payments` of its movement.
schema:
  - name: movement_by_claim
    physicalType: table
    dataGranularityDescription: For each segment, one row for each of up to ten claims, and two for the rest.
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
        description: That of the movement which the rows add up to. It is paid if the run has it,
          and else incurred.
      - name: method
        logicalType: string
        physicalType: string
        required: true
        description: Likewise. It is `selected` if both runs have it, and else the first of the
          run's methods that both have.
      - name: from_run
        logicalType: string
        physicalType: string
        required: true
        description: The last signed-off run of an earlier date, or else the last valuation of an
          earlier date, or else the run before.
      - name: from_as_of
        logicalType: date
        physicalType: date
        required: true
        description: Its valuation date.
      - name: rank
        logicalType: integer
        physicalType: int
        required: true
        primaryKey: true
        description: From 1 for the largest change, up or down. The two rows of the rest come last.
      - name: claim_id
        logicalType: string
        physicalType: string
        description: Null for the rest.
      - name: status
        logicalType: string
        physicalType: string
        required: true
        description: A claim is `new`, `closed` or `reopened` since the earlier run, `still_open` or
          `still_closed`, or `added` or `removed` by a correction. The rest are `other_claims`, and
          `no_claim` for the reserve that is on no known claim.
      - name: origin_date
        logicalType: date
        physicalType: date
        description: The day of the claim's occurrence, or of its other `origin`.
      - name: paid_then
        logicalType: number
        physicalType: double
        description: Paid as the earlier run knew it. Null for the rest.
      - name: paid
        logicalType: number
        physicalType: double
        description: Paid to date. Null for the rest.
      - name: case_reserve_then
        logicalType: number
        physicalType: double
        description: The case reserve as the earlier run knew it. Null for the rest, and without
          case reserves.
      - name: case_reserve
        logicalType: number
        physicalType: double
        description: The case reserve now, likewise.
      - name: reserve_then
        logicalType: number
        physicalType: double
        description: The claim's reserve in the earlier run, by `basis`. Null for the rest.
      - name: reserve
        logicalType: number
        physicalType: double
        description: Its reserve now, likewise.
      - name: basis
        logicalType: string
        physicalType: string
        required: true
        description: Where the claims' reserves come from, `claim_estimates` if both runs have them,
          or else `case_reserves`, or else `none`.
      - name: change
        logicalType: number
        physicalType: double
        required: true
        description: The change of paid plus reserve.
