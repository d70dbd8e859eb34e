apiVersion: v3.1.0
kind: DataContract
id: granular-reserving/reserves
name: reserves
version: 1.0.0
status: active
tags:
  - published
description:
  purpose: Reserves by origin period. There are no total rows.
schema:
  - name: reserves
    physicalType: table
    dataGranularityDescription: One row for each segment, measure, method and origin period.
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
      - name: method
        logicalType: string
        physicalType: string
        required: true
        primaryKey: true
        description: The reserving method.
      - name: origin_start
        logicalType: date
        physicalType: date
        required: true
        primaryKey: true
        description: The first day that the row covers, of occurrence or of the run's other `origin`.
      - name: origin_end
        logicalType: date
        physicalType: date
        required: true
        description: The last such day.
      - name: to_date
        logicalType: number
        physicalType: double
        required: true
        description: Paid, reported or incurred so far.
      - name: rbns
        logicalType: number
        physicalType: double
        description: The reserve for reported claims. Null where the method has no split.
      - name: ibnr
        logicalType: number
        physicalType: double
        description: The reserve for claims not yet reported. Null where the method has no split.
      - name: reserve
        logicalType: number
        physicalType: double
        required: true
        description: The expected further amount.
      - name: ultimate
        logicalType: number
        physicalType: double
        required: true
        description: '`to_date` plus `reserve`.'
      - name: unpaid
        logicalType: number
        physicalType: double
        description: '`ultimate` less what is paid. Null for counts.'
      - name: unearned
        logicalType: number
        physicalType: double
        description: The part of `reserve` for losses that have not yet occurred, which is no claims
          reserve. Null unless the origins are by underwriting date and come from claims.
      - name: judgement
        logicalType: number
        physicalType: double
        description: The part of `reserve` that overrides put there. Null for the named methods, and
          for a segment without overrides.
