apiVersion: v3.1.0
kind: DataContract
id: granular-reserving/accounts
name: accounts
version: 1.0.0
status: active
tags:
  - published
description:
  purpose: Reserves by accident year, beside paid, case reserves and premium, discounted and with a
    risk adjustment. Years end with the month `year_end`.
schema:
  - name: accounts
    physicalType: table
    dataGranularityDescription: One row for each segment, measure, method and year.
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
        description: As in `reserves`. Null is the whole book, given where every segment has the
          method.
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
      - name: year_start
        logicalType: date
        physicalType: date
        primaryKey: true
        description: The first day of the year of occurrence, or of the run's other `origin`. Null is all years together.
      - name: year_end
        logicalType: date
        physicalType: date
        description: The year's last day.
      - name: to_date
        logicalType: number
        physicalType: double
        required: true
        description: Paid, reported or incurred so far on the year's claims.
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
      - name: discounted
        logicalType: number
        physicalType: double
        description: '`reserve` less the discount on all future payments, by `accounts.discount`. For
          incurred that is `discounted_unpaid` less `case_reserve`. Null where a rate is set and the
          data has incurred but no payments.'
      - name: estimator
        logicalType: string
        physicalType: string
        description: Whose replicates give the remaining columns. They are null without replicates.
      - name: rmsep
        logicalType: number
        physicalType: double
        description: For a year, the root mean square of the replicates' distance from the reserve.
          For all years, as in `uncertainty`.
      - name: p05
        logicalType: number
        physicalType: double
        description: The 5th percentile of the undiscounted outstanding amount.
      - name: p50
        logicalType: number
        physicalType: double
        description: The 50th percentile of the undiscounted outstanding amount.
      - name: p75
        logicalType: number
        physicalType: double
        description: The 75th percentile of the undiscounted outstanding amount.
      - name: p95
        logicalType: number
        physicalType: double
        description: The 95th percentile of the undiscounted outstanding amount.
      - name: p995
        logicalType: number
        physicalType: double
        description: The 99.5th percentile of the undiscounted outstanding amount.
      - name: risk_adjustment
        logicalType: number
        physicalType: double
        description: From the reserve up to `accounts.risk_percentile`, discounted as the future
          payments are. The years' figures do not add up to that of all years.
      - name: risk_margin
        logicalType: number
        physicalType: double
        description: The sum of `cost_of_capital` in `run_off`. Only the row for all years has it.
      - name: unearned
        logicalType: number
        physicalType: double
        description: The part of `reserve` for losses that have not yet occurred, which is no claims
          reserve. Null unless the origins are by underwriting date and come from claims.
      - name: paid
        logicalType: number
        physicalType: double
        description: Paid so far, in the rows of paid and of incurred alike. Null for counts.
      - name: case_reserve
        logicalType: number
        physicalType: double
        description: The case reserves at the valuation date. Null where the data has none.
      - name: unpaid
        logicalType: number
        physicalType: double
        description: '`ultimate` less `paid`: all that is still to pay, with the case reserves in it.'
      - name: wide_ibnr
        logicalType: number
        physicalType: double
        description: IBNR in the wide sense, which is `unpaid` less `case_reserve`. It covers
          unreported claims and the further development of reported ones, whereas `reserves.ibnr`
          covers only the former.
      - name: discounted_unpaid
        logicalType: number
        physicalType: double
        description: The present value of `unpaid`, by the dates on which it is expected to be paid.
      - name: premium
        logicalType: number
        physicalType: double
        description: The year's premium up to the valuation date. Null for counts, and where the data
          has none or gives another kind of exposure.
      - name: loss_ratio
        logicalType: number
        physicalType: double
        description: '`ultimate` over `premium`.'
      - name: handling_reserve
        logicalType: number
        physicalType: double
        description: The undiscounted reserve for claims handling costs, which is part of no other
          column. Null unless `accounts.handling_ratio` or `accounts.handling_costs` is set.
