apiVersion: v3.1.0
kind: DataContract
id: granular-reserving/line_list
name: line_list
version: 1.0.0
status: active
tags: [input]
description:
  purpose: Cases with their dates and no money, for the measure `count`.
schema:
  - name: line_list
    physicalType: table
    dataGranularityDescription: One line for each case.
    properties:
      - name: claim_id
        logicalType: string
        physicalType: string
        description: The case. Without this column, each line is a case of its own.
      - name: occurrence_date
        logicalType: date
        physicalType: date
        required: true
        logicalTypeOptions: {minimum: "1920-01-01", maximum: "2099-12-31"}
        description: When the loss happened.
      - name: report_date
        logicalType: date
        physicalType: date
        required: true
        logicalTypeOptions: {minimum: "1920-01-01", maximum: "2099-12-31"}
        description: When the insurer learnt of it.
      - name: close_date
        logicalType: date
        physicalType: date
        logicalTypeOptions: {minimum: "1920-01-01", maximum: "2099-12-31"}
        description: When the claim was closed. Empty while it is open.
      - name: claim_status
        logicalType: string
        physicalType: string
        description: Open, reopened or closed. It holds where the close date is missing or says otherwise.
      - name: segment
        logicalType: string
        physicalType: string
        description: The part of the book that the claim is reserved with.
    quality:
      - name: report_before_occurrence
        description: A claim is not reported before it occurs.
        type: custom
        engine: polars-sql
        implementation: report_date >= occurrence_date
      - name: close_before_report
        description: A claim is not closed before it is reported.
        type: custom
        engine: polars-sql
        implementation: close_date >= report_date
