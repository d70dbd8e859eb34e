apiVersion: v3.1.0
kind: DataContract
id: granular-reserving/gates
name: gates
version: 1.0.0
status: active
tags:
  - published
description:
  purpose: Every check that was made before publishing, passed or not.
schema:
  - name: gates
    physicalType: table
    dataGranularityDescription: One row for each check.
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
      - name: gate
        logicalType: string
        physicalType: string
        required: true
        description: reconciliation, finite, staleness or movement.
      - name: passed
        logicalType: boolean
        physicalType: boolean
        required: true
        description: Whether the value, without its sign, is within the bound.
      - name: segment
        logicalType: string
        physicalType: string
        description: Null where the check concerns the whole book, or for the movement, all segments
          that have no check of their own.
      - name: measure
        logicalType: string
        physicalType: string
        description: Null where it concerns all measures.
      - name: method
        logicalType: string
        physicalType: string
        description: Null where it concerns no single method.
      - name: value
        logicalType: number
        physicalType: double
        required: true
        description: A difference, a count of values, days, or a share of the reserve.
      - name: bound
        logicalType: number
        physicalType: double
        description: Null where the value is only recorded.
      - name: message
        logicalType: string
        physicalType: string
        required: true
        description: The check in words.
      - name: override
        logicalType: string
        physicalType: string
        description: For a failed check, the reason of the override that covers it.
