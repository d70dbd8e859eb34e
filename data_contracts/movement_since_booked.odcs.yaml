apiVersion: v3.1.0
kind: DataContract
id: granular-reserving/movement_since_booked
name: movement_since_booked
version: 1.0.0
status: active
tags:
  - published
description:
  purpose: How the reserves moved since the last signed-off run of an earlier date. It has the
    columns of `movement`, which add up in the same way, and is empty without such a run.
schema:
  - name: movement_since_booked
    physicalType: table
    dataGranularityDescription: One row for each segment, measure and method of either run.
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
        description: paid, count or incurred.
      - name: method
        logicalType: string
        physicalType: string
        required: true
        primaryKey: true
        description: The reserving method.
      - name: from_run
        logicalType: string
        physicalType: string
        required: true
        description: The earlier run.
      - name: from_as_of
        logicalType: date
        physicalType: date
        required: true
        description: Its valuation date.
      - name: opening
        logicalType: number
        physicalType: double
        required: true
        description: The earlier run's reserve.
      - name: payments
        logicalType: number
        physicalType: double
        required: true
        description: The change of `to_date`, on old and new origins. For counts it is claims
          reported, and for incurred the change of incurred.
      - name: new_origins
        logicalType: number
        physicalType: double
        required: true
        description: The ultimate of what occurred after `from_as_of`, with the earlier settings.
      - name: experience
        logicalType: number
        physicalType: double
        required: true
        description: The change in the ultimate of what occurred until then, with the earlier
          settings.
      - name: scope
        logicalType: number
        physicalType: double
        required: true
        description: A reserve that came or went because the method began or ceased to apply to
          the data.
      - name: changed_settings
        logicalType: number
        physicalType: double
        required: true
        description: The closing reserve less that of the same data with the earlier settings and the
          earlier amount of judgement.
      - name: closing
        logicalType: number
        physicalType: double
        required: true
        description: This run's reserve.
      - name: expected_on_old
        logicalType: number
        physicalType: double
        required: true
        description: The cash flows that the earlier run expected between the two dates.
      - name: actual_on_old
        logicalType: number
        physicalType: double
        required: true
        description: The part of `payments` on claims that occurred until `from_as_of`.
      - name: restated_payments
        logicalType: number
        physicalType: double
        description: The part of `payments` and of `actual_on_old` that is no new payment, but a change to what the earlier run knew of the time until `from_as_of`.
      - name: restated_experience
        logicalType: number
        physicalType: double
        description: The part of `experience` that the earlier run would have shown, had it known the later ledger.
      - name: judgement
        logicalType: number
        physicalType: double
        description: The part of `changed_settings` that is the change in what overrides add to the
          reserve, whether they were made, changed, ran off or lapsed.
