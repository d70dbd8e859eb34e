"""A published run's headline totals."""

import json

import polars as pl

from granular.headlines import totals
from pipelines.publishing import PublishedRun


def headlines(run: PublishedRun) -> pl.DataFrame:
    settings = json.loads(run.table("runs")["settings"].item())
    tables = (run.table(name) for name in ("reserves", "uncertainty", "diagnostics"))
    return totals(settings["measures"], settings["methods"], *tables)
