apiVersion: v3.1.0
kind: DataContract
id: granular-reserving/exposure_lines
name: exposure_lines
version: 1.0.0
status: active
tags:
  - input
description:
  purpose: The table that the setting `exposure` names. It also has the run's segment columns.
schema:
  - name: exposure_lines
    physicalType: table
    dataGranularityDescription: One line for each segment and period.
    properties:
      - name: segment
        logicalType: string
        physicalType: string
        description: As in the claims. Where the run is not segmented by it, its values are added up.
      - name: period_start
        logicalType: date
        physicalType: date
        description: The period's first day. Give both dates, or `year`.
      - name: period_end
        logicalType: date
        physicalType: date
        description: The period's last day.
      - name: year
        logicalType: integer
        physicalType: int
        description: The fiscal year that ends in this calendar year.
      - name: premium
        logicalType: number
        physicalType: double
        description: Earned over the whole period; 0 or more. Give this or `exposure`.
      - name: exposure
        logicalType: number
        physicalType: double
        description: Any other measure of volume. Used only where there is no column `premium`.
      - name: loss_ratio
        logicalType: number
        physicalType: double
        description: The expected ultimate for a unit of premium or exposure.
