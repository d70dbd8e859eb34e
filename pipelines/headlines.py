"""A published run's headline totals."""

import json

import polars as pl

from granular.headlines import (
    RANGE,
    SUMS,
    WHOLE_BOOK,
    best_ranges,
    lead_method,
    mixes_money,
    totals,
    whole_sum,
)
from pipelines.publishing import PublishedRun

__all__ = [
    "RANGE",
    "SUMS",
    "WHOLE_BOOK",
    "best_ranges",
    "headlines",
    "lead_method",
    "mixes_money",
    "totals",
    "whole_sum",
]


def headlines(run: PublishedRun) -> pl.DataFrame:
    settings = json.loads(run.table("runs")["settings"].item())
    tables = (run.table(name) for name in ("reserves", "uncertainty", "diagnostics"))
    return totals(settings["measures"], settings["methods"], *tables)
