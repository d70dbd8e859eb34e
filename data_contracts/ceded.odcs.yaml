apiVersion: v3.1.0
kind: DataContract
id: granular-reserving/ceded
name: ceded
version: 1.0.0
status: active
tags:
  - published
description:
  purpose: What each treaty takes of the payments to date, and of the reserve by `selected`.
schema:
  - name: ceded
    physicalType: table
    dataGranularityDescription: One row for each segment, treaty and origin. There are no totals.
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
      - name: treaty
        logicalType: string
        physicalType: string
        required: true
        primaryKey: true
        description: The treaty's name.
      - name: origin_start
        logicalType: date
        physicalType: date
        required: true
        primaryKey: true
        description: The first day that the row covers, as in `reserves`.
      - name: origin_end
        logicalType: date
        physicalType: date
        required: true
        description: The last such day.
      - name: to_date
        logicalType: number
        physicalType: double
        required: true
        description: The treaty's part of what is paid so far, whether or not the reinsurer has
          settled it.
      - name: reserve
        logicalType: number
        physicalType: double
        required: true
        description: Its expected part of what is still to be paid.
      - name: ultimate
        logicalType: number
        physicalType: double
        required: true
        description: '`to_date` plus `reserve`.'
      - name: case_reserve
        logicalType: number
        physicalType: double
        description: Its part of the case reserves, if every claim cost just what its handler says.
          Null without case reserves.
      - name: unearned
        logicalType: number
        physicalType: double
        description: The part of `reserve` for losses that have not yet occurred. Null as in
          `reserves`.
