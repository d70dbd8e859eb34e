apiVersion: v3.1.0
kind: DataContract
id: granular-reserving/net_accounts
name: net_accounts
version: 1.0.0
status: active
tags:
  - published
description:
  purpose: The reserve by `selected`, gross, ceded and net of reinsurance, with its range.
schema:
  - name: net_accounts
    physicalType: table
    dataGranularityDescription: One row for each segment, view and fiscal year, with totals.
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
        primaryKey: true
        description: As in `reserves`. Null for the whole book.
      - name: view
        logicalType: string
        physicalType: string
        required: true
        primaryKey: true
        description: gross, ceded or net.
      - name: year_start
        logicalType: date
        physicalType: date
        primaryKey: true
        description: The first day of the fiscal year. Null for all years together.
      - name: year_end
        logicalType: date
        physicalType: date
        description: Its last day.
      - name: to_date
        logicalType: number
        physicalType: double
        required: true
        description: Paid so far.
      - name: reserve
        logicalType: number
        physicalType: double
        required: true
        description: The expected further payments.
      - name: ultimate
        logicalType: number
        physicalType: double
        required: true
        description: '`to_date` plus `reserve`.'
      - name: discounted
        logicalType: number
        physicalType: double
        required: true
        description: The reserve, discounted at `accounts.discount`.
      - name: rmsep
        logicalType: number
        physicalType: double
        description: The root mean squared error of the reserve, to ultimate. Null without
          replicates, as are the columns after it.
      - name: p05
        logicalType: number
        physicalType: double
        description: The 5th percentile of the further payments, to ultimate.
      - name: p50
        logicalType: number
        physicalType: double
        description: The 50th percentile of the further payments, to ultimate.
      - name: p75
        logicalType: number
        physicalType: double
        description: The 75th percentile of the further payments, to ultimate.
      - name: p95
        logicalType: number
        physicalType: double
        description: The 95th percentile of the further payments, to ultimate.
      - name: p995
        logicalType: number
        physicalType: double
        description: The 99.5th percentile of the further payments, to ultimate.
      - name: risk_adjustment
        logicalType: number
        physicalType: double
        description: As in `accounts`. For the view `ceded` it is the risk that is passed on, which
          is gross less net.
