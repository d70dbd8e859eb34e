apiVersion: v3.1.0
kind: DataContract
id: granular-reserving/ledger
name: ledger
version: 1.0.0
status: active
tags: [ledger]
description:
  purpose: Every accepted line. The files also hold each other source column, as `source:NAME`.
schema:
  - name: ledger
    physicalType: table
    dataGranularityDescription: One row for each accepted line, whether or not it is still in force.
    properties:
      - name: batch
        logicalType: string
        physicalType: string
        required: true
        partitioned: true
        description: The attempt that wrote the row. It counts only once `deliveries` lists it.
      - name: delivery
        logicalType: integer
        physicalType: int
        required: true
        primaryKey: true
        description: The delivery's number.
      - name: line
        logicalType: integer
        physicalType: bigint
        required: true
        primaryKey: true
        description: The line of the file on which the record starts, or its row in a Parquet file.
      - name: claim_key
        logicalType: integer
        physicalType: bigint
        required: true
        description: A fixed hash of claim_id, by which each file is sorted.
      - name: claim_id
        logicalType: string
        physicalType: string
        required: true
        description: The claim. It is text, so 007 is not 7.
      - name: occurrence_date
        logicalType: date
        physicalType: date
        required: true
        description: When the loss happened.
      - name: report_date
        logicalType: date
        physicalType: date
        required: true
        description: When the insurer learnt of it.
      - name: close_date
        logicalType: date
        physicalType: date
        description: When the claim was closed. Empty while it is open.
      - name: payment_date
        logicalType: date
        physicalType: date
        description: When the amount was paid. Empty for a claim without payments.
      - name: amount
        logicalType: number
        physicalType: decimal(38,6)
        description: The payment, negative for a recovery. Empty for a claim without payments.
      - name: payment_id
        logicalType: string
        physicalType: string
        description: Names a payment within its claim, so that a later line can correct it.
      - name: segment
        logicalType: string
        physicalType: string
        description: The part of the book that the claim is reserved with.
