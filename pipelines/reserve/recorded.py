"""What a published run was computed from."""

from __future__ import annotations

import json
from dataclasses import dataclass

from granular.valuation.steps import Plan
from pipelines.reserve.histories import LedgerSource
from pipelines.reserve.side_tables import stored_exposure
from pipelines.settings import Settings, recorded_settings
from pipelines.warehouse.publishing import PublishedRun


@dataclass(frozen=True)
class Recorded:
    """A published run's settings, and the ledger as it saw it."""

    settings: Settings
    source: LedgerSource
    plan: Plan

    @classmethod
    def of(cls, run: PublishedRun, here: Settings) -> Recorded:
        """Of the settings `here`, only the cluster counts."""
        record = run.table("runs").row(0, named=True)
        cluster = {"workers": here.workers, "scheduler": here.scheduler}
        place = cluster | {"warehouse": run.warehouse.uri}
        settings = recorded_settings(json.loads(record["settings"]) | place)
        source = LedgerSource.open(settings, record["ledger_version"])
        exposure = stored_exposure(run.table("exposures"))
        return cls(settings, source, settings.plan(source.as_of, exposure))
