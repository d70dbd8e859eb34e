apiVersion: v3.1.0
kind: DataContract
id: granular-reserving/exchange_rates
name: exchange_rates
version: 1.0.0
status: active
tags: [input]
description:
  purpose: The table that `ingest.exchange_rates` names.
schema:
  - name: exchange_rates
    physicalType: table
    dataGranularityDescription: One line for each currency and date.
    properties:
      - name: currency
        logicalType: string
        physicalType: string
        required: true
        description: The currency to convert from.
      - name: date
        logicalType: date
        physicalType: date
        logicalTypeOptions: {minimum: "1920-01-01", maximum: "2099-12-31"}
        description: The first day on which the rate holds. Without this column, each rate always holds.
      - name: rate
        logicalType: number
        physicalType: double
        required: true
        description: What one unit of the currency is worth in `ingest.convert_to`.
