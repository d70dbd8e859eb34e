apiVersion: v3.1.0
kind: DataContract
id: granular-reserving/runs
name: runs
version: 1.0.0
status: active
tags:
  - published
description:
  purpose: Published runs. A run's row is committed last; rows of other tables count only with
    it.
schema:
  - name: runs
    physicalType: table
    dataGranularityDescription: One row for each published run.
    properties:
      - name: run_id
        logicalType: string
        physicalType: string
        required: true
        primaryKey: true
        description: The run.
      - name: as_of
        logicalType: date
        physicalType: date
        required: true
        description: The valuation date.
      - name: published_at
        logicalType: timestamp
        physicalType: timestamp
        required: true
        description: When the run was published.
      - name: purpose
        logicalType: string
        physicalType: string
        required: true
        description: valuation, draft, backfill or backtest. The current run is the last valuation,
          by ledger_version and then published_at.
      - name: override
        logicalType: string
        physicalType: string
        description: Why the run was published although it failed a gate. Null if it passed all.
      - name: grain
        logicalType: string
        physicalType: string
        required: true
        description: The length of its periods.
      - name: replicates
        logicalType: integer
        physicalType: int
        required: true
        description: Bootstrap replicates for each segment.
      - name: reused_batches
        logicalType: integer
        physicalType: int
        required: true
        description: Batches of replicates that an unfinished or held run had left.
      - name: reused_results
        logicalType: integer
        physicalType: int
        description: Results taken from earlier runs, each of one method or of BICH on one segment.
      - name: seed
        logicalType: integer
        physicalType: bigint
        required: true
        description: The seed of all random streams.
      - name: package_version
        logicalType: string
        physicalType: string
        required: true
        description: The version of granular-reserving.
      - name: code_digest
        logicalType: string
        physicalType: string
        required: true
        description: A digest of the source code and of the numerical libraries' versions.
      - name: ledger_version
        logicalType: integer
        physicalType: bigint
        required: true
        description: The state of the ledger that was valued.
      - name: timings
        logicalType: string
        physicalType: string
        required: true
        description: Seconds by stage, as JSON.
      - name: settings
        logicalType: string
        physicalType: string
        required: true
        description: The settings in force, as JSON.
      - name: known_at
        logicalType: string
        physicalType: string
        description: What --known-at said, if the run was given it.
