"""What a run is to compute: from today's settings, or from those of a published run."""

from __future__ import annotations

import json
from dataclasses import dataclass

from granular.exposure import Exposure
from granular.valuation import Plan
from pipelines.exposure import stored_exposure
from pipelines.histories import Source
from pipelines.publishing import PublishedRun
from pipelines.settings import Settings, recorded_settings


def plan_of(settings: Settings, source: Source, exposure: Exposure | None) -> Plan:
    return Plan(
        as_of=source.as_of,
        grain=settings.grain,
        first_origin=settings.first_origin,
        measures=tuple(settings.measures),
        methods=tuple(settings.method(name) for name in settings.methods),
        replicates=settings.replicates,
        seed=settings.seed,
        bich=settings.bich,
        exposure=exposure,
        prices=settings.prices,
        year_end=settings.year_end,
        accounts=settings.accounts,
    )


@dataclass(frozen=True)
class Recorded:
    """A published run's settings, and the ledger as it saw it."""

    settings: Settings
    source: Source
    plan: Plan

    @classmethod
    def of(cls, run: PublishedRun, here: Settings) -> Recorded:
        """Of the settings `here`, only the cluster counts."""
        record = run.table("runs").row(0, named=True)
        cluster = {"workers": here.workers, "scheduler": here.scheduler}
        place = cluster | {"warehouse": run.warehouse.uri}
        settings = recorded_settings(json.loads(record["settings"]) | place)
        source = Source.open(settings, record["ledger_version"])
        exposure = stored_exposure(run.table("exposures"))
        return cls(settings, source, plan_of(settings, source, exposure))
