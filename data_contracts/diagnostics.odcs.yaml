apiVersion: v3.1.0
kind: DataContract
id: granular-reserving/diagnostics
name: diagnostics
version: 1.0.0
status: active
tags:
  - published
description:
  purpose: Every warning, chosen parameter, and method that did not apply.
schema:
  - name: diagnostics
    physicalType: table
    dataGranularityDescription: One row for each finding.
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
        description: Null where the finding concerns the whole run.
      - name: measure
        logicalType: string
        physicalType: string
        description: Null where it concerns all measures.
      - name: method
        logicalType: string
        physicalType: string
        description: Null where it concerns no single method.
      - name: severity
        logicalType: string
        physicalType: string
        required: true
        description: info, warning or error.
      - name: code
        logicalType: string
        physicalType: string
        required: true
        description: The kind of finding, for programs.
      - name: value
        logicalType: number
        physicalType: double
        description: The number that the finding is about, if any.
      - name: message
        logicalType: string
        physicalType: string
        required: true
        description: The finding in words.
      - name: at_stake
        logicalType: number
        physicalType: double
        description: The money by which the reserve may be out for this reason, where it is known.
