apiVersion: v3.1.0
kind: DataContract
id: granular-reserving/roll_forward
name: roll_forward
version: 1.0.0
status: active
tags:
  - published
description:
  purpose: From the opening to the closing discounted reserve and risk adjustment of the reporting
    period, as an aid to IFRS 17. `opening` + `new_claims` + `past_service` - `payments` +
    `unwinding` + `changed_rates` + `scope` = `closing`, to six decimals.
schema:
  - name: roll_forward
    physicalType: table
    dataGranularityDescription: One row for each segment, method and component, for paid by accident date.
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
        primaryKey: true
        description: The segment's value; several columns joined by ` / `, `(blank)` when empty,
          `all` when pooled. Null for the whole book.
      - name: measure
        logicalType: string
        physicalType: string
        required: true
        primaryKey: true
        description: Always paid.
      - name: method
        logicalType: string
        physicalType: string
        required: true
        primaryKey: true
        description: The reserving method.
      - name: component
        logicalType: string
        physicalType: string
        required: true
        primaryKey: true
        description: Either `discounted` or `risk_adjustment`, as in `accounts`. The second needs
          replicates in both runs, and its segments do not add up to the whole book.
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
      - name: opening
        logicalType: number
        physicalType: double
        required: true
        description: The earlier run's figure.
      - name: new_claims
        logicalType: number
        physicalType: double
        required: true
        description: What was paid on claims that occurred after `from_as_of`, and their part of
          `closing`.
      - name: past_service
        logicalType: number
        physicalType: double
        required: true
        description: The change in the estimate of earlier claims, at the earlier rates, whatever
          its cause. For the risk adjustment it includes the release as risk expires.
      - name: payments
        logicalType: number
        physicalType: double
        required: true
        description: As in the movement. Zero for the risk adjustment.
      - name: unwinding
        logicalType: number
        physicalType: double
        required: true
        description: The growth of `opening` as its expected payments came closer, on the earlier
          curve.
      - name: changed_rates
        logicalType: number
        physicalType: double
        required: true
        description: The closing figure of earlier claims on this run's curve, less that on the
          earlier curve.
      - name: scope
        logicalType: number
        physicalType: double
        required: true
        description: What came or went because only one of the runs has this segment and method.
      - name: closing
        logicalType: number
        physicalType: double
        required: true
        description: This run's figure.
