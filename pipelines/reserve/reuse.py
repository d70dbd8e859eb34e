"""Results kept in the warehouse, under a digest of all that their step was given.

One that is missing or damaged is computed again, and one that cannot be stored is only not reused.
"""

from __future__ import annotations

import json
import platform
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cache, lru_cache
from importlib.metadata import version
from math import inf
from typing import Any

from granular.methods.bornhuetter_ferguson import MethodWithPattern
from granular.methods.chain_ladder import ChainLadder
from granular.valuation.run import Valuation
from granular.valuation.steps import Plan
from granular.valuation.store import NO_STORE, Slot, Store
from pipelines.platform import release, storage
from pipelines.platform.errors import GranularError
from pipelines.platform.progress import log
from pipelines.reserve.packing import NotPlainData, digest, packed, unpacked
from pipelines.warehouse.kept_results import BATCHES, FOLDER, HELD, PUBLISHED, KeptResults
from pipelines.warehouse.publishing import PendingRun
from pipelines.warehouse.tables import Warehouse

FEW_BOOKS = 8
"""With no more, keeping every result costs next to nothing."""
BOOKS_ON_THREADS = 100
"""With more, even what is left to a repeated run is done sooner by worker processes."""
WORTH_A_FILE, WORTH_AN_OBJECT = 0.05, 0.3
"""Seconds of work. Each is about ten times what a write takes."""

_QUICK = ChainLadder, MethodWithPattern
"""Without replicates, these are fitted in less time than the digest of a book takes."""
_FURTHER_LIBRARIES = "llvmlite", "scikit-learn"


def store_for(pending: PendingRun, plan: Plan, books: int) -> Store:
    if not plan.replicates and all(isinstance(method, _QUICK) for method in plan.methods):
        return NO_STORE
    worth = WORTH_AN_OBJECT if storage.is_remote(pending.warehouse.uri) else WORTH_A_FILE
    least = 0.0 if books <= FEW_BOOKS else worth
    return ResultStore(pending.warehouse, pending.run_id, least, _code())


def is_repeat(pending: PendingRun, plan: Plan, inputs: object) -> bool:
    """Whether a run of few books left its results for the same inputs. Only speed is at stake."""
    return store_for(pending, plan, books=0).slot("run", plan, inputs).load() is not None


def mark_done(valuation: Valuation, inputs: object) -> None:
    if len(valuation.results) <= BOOKS_ON_THREADS:
        valuation.store.slot("run", valuation.plan, inputs).save(True)


def counts(valuation: Valuation) -> dict[str, int]:
    """For the run's row. Batches count only if no published run has had them."""
    results = [own for each in valuation.results.values() for own in each if own.reused_batches]
    batches = 0
    if results and isinstance(valuation.store, ResultStore):
        kept = KeptResults.of(valuation.store.warehouse)
        published = kept.used_by(kept.published())
        batches = sum(own.reused_batches for own in results if published.isdisjoint(own.reused))
    if valuation.reused:
        log.info("Reused %d result(s) of earlier runs", len(valuation.reused))
    if batches:
        log.info("Reused %d batch(es) of replicates", batches)
    return {"reused_results": len(valuation.reused), "reused_batches": batches}


def close(valuation: Valuation, is_published: bool) -> None:
    """Record what the run took from others, and delete what the last runs have not used."""
    if isinstance(store := valuation.store, ResultStore):
        location = store.warehouse.locate(FOLDER, store.run_id, PUBLISHED if is_published else HELD)
        with suppress(GranularError):
            storage.write_bytes(location, json.dumps(sorted(valuation.reused)).encode())
        kept = KeptResults.of(store.warehouse)
        kept.remove(kept.spare())


@dataclass(frozen=True)
class ResultStore(Store):
    warehouse: Warehouse
    run_id: str
    least_seconds: float
    code: str
    """The driver's. A worker that runs other code neither reads nor writes."""

    def slot(self, *inputs: Any) -> Slot:
        with suppress(NotPlainData):
            return _Slot(self, digest((self.code, *inputs)))
        return Slot()


@dataclass(frozen=True)
class _Slot(Slot):
    store: ResultStore
    key: str
    folder: tuple[str, ...] = ()

    def load(self) -> Any:
        warehouse, run_id = self.store.warehouse, self.store.run_id
        if self.store.code == _code() and (location := _found(warehouse, run_id).get(self.key)):
            with suppress(Exception):  # Whatever is wrong with the file, computing mends it.
                return unpacked(storage.read_bytes(location) or b"", self.key)
        return None

    def save(self, result: Any, seconds: float = inf) -> None:
        store = self.store
        if store.code == _code() and seconds >= store.least_seconds:
            location = store.warehouse.locate(FOLDER, store.run_id, *self.folder, self.key)
            with suppress(GranularError, NotPlainData):
                storage.write_bytes(location, packed(result, self.key))

    def of_batch(self, number: int) -> Slot:
        return replace(self, key=f"{self.key}-{number}", folder=(BATCHES,))


@lru_cache(maxsize=4)
def _found(warehouse: Warehouse, run_id: str) -> dict[str, str]:
    """A worker lists the folder once for each run, so a result that is not there costs nothing."""
    return KeptResults.of(warehouse).locations


def _code() -> str:
    return f"{release.CODE} {_platform()}"


@cache
def _platform() -> str:
    return " ".join([platform.python_version(), *map(version, _FURTHER_LIBRARIES)])
