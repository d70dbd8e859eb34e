apiVersion: v3.1.0
kind: DataContract
id: granular-reserving/triangles
name: triangles
version: 1.0.0
status: active
tags:
  - published
description:
  purpose: The triangles that the methods were fitted to.
schema:
  - name: triangles
    physicalType: table
    dataGranularityDescription: One row for each segment, measure and observed cell that is not
      zero.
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
      - name: origin_start
        logicalType: date
        physicalType: date
        required: true
        primaryKey: true
        description: The origin's first day.
      - name: development
        logicalType: integer
        physicalType: int
        required: true
        primaryKey: true
        description: The event's period less the occurrence's period, from 0.
      - name: value
        logicalType: number
        physicalType: double
        description: The increment. Null where it is unknown.
      - name: steps
        logicalType: integer
        physicalType: int
        description: The development periods in an origin, such as 4 for a loaded triangle of years by quarters. Null for 1.
