apiVersion: v3.1.0
kind: DataContract
id: granular-reserving/sign_offs
name: sign_offs
version: 1.0.0
status: active
tags:
  - booking
description:
  purpose: Who booked which run, when and why. The last row for a valuation date names the run
    that is booked for it.
schema:
  - name: sign_offs
    physicalType: table
    dataGranularityDescription: One row for each signature.
    properties:
      - name: sign_off
        logicalType: integer
        physicalType: int
        required: true
        primaryKey: true
        description: Its number, counted from 1 in the order of signing.
      - name: run_id
        logicalType: string
        physicalType: string
        required: true
        description: The run. The row counts only if `runs` lists it.
      - name: as_of
        logicalType: date
        physicalType: date
        required: true
        description: The run's valuation date.
      - name: signed_at
        logicalType: timestamp
        physicalType: timestamp
        required: true
        description: When it was signed.
      - name: signed_by
        logicalType: string
        physicalType: string
        required: true
        description: Who signed, as given with --by.
      - name: reason
        logicalType: string
        physicalType: string
        required: true
        description: Why, as given with --reason.
      - name: restates
        logicalType: string
        physicalType: string
        description: The run that was booked for this date until then, if it was another.
