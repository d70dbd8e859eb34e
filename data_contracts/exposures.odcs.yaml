apiVersion: v3.1.0
kind: DataContract
id: granular-reserving/exposures
name: exposures
version: 1.0.0
status: active
tags:
  - published
description:
  purpose: The exposure table as the run read it, so that the run can be reproduced.
schema:
  - name: exposures
    physicalType: table
    dataGranularityDescription: One row for each line of the user's table.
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
      - name: line
        logicalType: integer
        physicalType: int
        required: true
        primaryKey: true
        description: The line of the file, or the row of a Parquet file. 0 stands for the whole file.
      - name: segment
        logicalType: string
        physicalType: string
        description: The segment, named as in `reserves`. Null where the whole file is at fault.
      - name: part
        logicalType: string
        physicalType: string
        description: The table's own `segment`, where the run adds those up.
      - name: period_start
        logicalType: date
        physicalType: date
        description: The period's first day.
      - name: period_end
        logicalType: date
        physicalType: date
        description: The period's last day.
      - name: basis
        logicalType: string
        physicalType: string
        description: The column that `volume` comes from, premium or exposure.
      - name: volume
        logicalType: number
        physicalType: double
        description: For the whole period.
      - name: loss_ratio
        logicalType: number
        physicalType: double
        description: The expected ultimate for a unit of volume.
      - name: problem
        logicalType: string
        physicalType: string
        description: Why the line cannot be used, and the cure.
