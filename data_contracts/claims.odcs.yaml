apiVersion: v3.1.0
kind: DataContract
id: granular-reserving/claims
name: claims
version: 1.0.0
status: active
tags: [input]
description:
  purpose: The facts of claims whose money comes in other deliveries.
schema:
  - name: claims
    physicalType: table
    dataGranularityDescription: One line for each claim.
    properties:
      - name: claim_id
        logicalType: string
        physicalType: string
        required: true
        description: The claim. It is text, so 007 is not 7.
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
      - name: reopen_date
        logicalType: date
        physicalType: date
        logicalTypeOptions: {minimum: "1920-01-01", maximum: "2099-12-31"}
        description: When the claim was last reopened. After its close date, it makes the claim open.
      - name: claim_status
        logicalType: string
        physicalType: string
        description: Open, reopened or closed. It holds where the close date is missing or says otherwise.
      - name: segment
        logicalType: string
        physicalType: string
        description: The part of the book that the claim is reserved with.
      - name: currency
        logicalType: string
        physicalType: string
        description: The currency of those of the claim's amounts that name none.
      - name: reserve_date
        logicalType: date
        physicalType: date
        logicalTypeOptions: {minimum: "1920-01-01", maximum: "2099-12-31"}
        description: When the case reserve was set or changed.
      - name: case_reserve
        logicalType: number
        physicalType: decimal(38,6)
        logicalTypeOptions: {minimum: -1000000000000000, maximum: 1000000000000000}
        description: The outstanding estimate from then on, as a balance.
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
      - name: case_reserve_without_date
        description: A balance comes with a date.
        type: custom
        engine: polars-sql
        implementation: case_reserve IS NULL OR reserve_date IS NOT NULL
