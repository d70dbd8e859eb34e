"""Load files one by one. A delivery counts once its row is in `deliveries`, and not before."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import UTC, datetime
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any
from uuid import uuid4

import polars as pl
from deltalake.exceptions import DeltaError

from pipelines.errors import DataRefused, PassingFault, UsageError
from pipelines.ingest.checking import Checked, Plan, check_chunk
from pipelines.ingest.comparing import Overlap, overlap, torn_claims
from pipelines.ingest.dates import refuse_mixed_orders, settle_formats
from pipelines.ingest.mapping import ColumnMap
from pipelines.ingest.reconciliation import (
    Load,
    commonest_faults,
    consequences,
    refuse_bad_lines,
    refuse_repeats,
)
from pipelines.ingest.snapshots import refuse_parts_of_one_snapshot
from pipelines.ingest.sources import find_files, open_source
from pipelines.ingest.sources.source import Source, Unreadable
from pipelines.ingest.workers import results_of
from pipelines.ledger import Ledger
from pipelines.ledger.deliveries import Delivery, deliveries_in, in_force
from pipelines.ledger.layout import partitions_for
from pipelines.progress import log, progress
from pipelines.settings import Settings
from pipelines.settings.ingest import Ingest, Mode
from pipelines.warehouse import Warehouse

if TYPE_CHECKING:
    from distributed import Client

_ATTEMPTS = 8


def ingest(paths: Sequence[str], settings: Settings, client: Client | None = None) -> list[Load]:
    """Load files, folders and globs. A refusal stops at that file; earlier ones stay loaded."""
    loads = []
    for load in loads_of(paths, settings, client):
        log.info("%s", load.report())
        loads.append(load)
    return loads


def loads_of(paths: Sequence[str], settings: Settings, client: Client | None) -> Iterator[Load]:
    """Each load as soon as it is committed."""
    warehouse = Warehouse.at(settings.warehouse)
    files = find_files(paths)
    if paths and not files:
        log.warning("There is no file to load in %s.", ", ".join(paths))
    loaders: Iterable[_Loader] = (_Loader.of(path, warehouse, settings, client) for path in files)
    if settings.ingest.mode is Mode.SNAPSHOT and len(files) > 1:
        loaders = list(loaders)
        with _explaining(", ".join(paths)):
            loaded = {d.digest for d in deliveries_in(warehouse, warehouse.table("deliveries"))}
            new = [loader for loader in loaders if loader.source.digest not in loaded]
            refuse_parts_of_one_snapshot({_name(n.path): (n.source, n.columns) for n in new})
    for loader in loaders:
        yield loader.load()


@contextmanager
def _explaining(source: str) -> Iterator[None]:
    try:
        yield
    except Unreadable as error:
        raise DataRefused(f"{source} is refused, and none of it loaded. {error}") from None
    except PermissionError as error:
        raise UsageError(f"Cannot load {source}: {error}. Grant access.") from error
    except (OSError, DeltaError) as error:
        raise PassingFault(f"Storage failed while loading {source}: {error}") from error


def _name(path: Path) -> str:
    return str(path).encode(errors="backslashreplace").decode()


def _stamp(path: Path) -> tuple[int, int]:
    status = path.stat()
    return status.st_size, status.st_mtime_ns


@dataclass(frozen=True)
class _Loader:
    path: Path
    stamp: tuple[int, int]
    source: Source
    columns: ColumnMap
    warehouse: Warehouse
    settings: Ingest
    client: Client | None

    @classmethod
    def of(
        cls, path: Path, warehouse: Warehouse, settings: Settings, client: Client | None
    ) -> _Loader:
        with _explaining(_name(path)):
            stamp, source = _stamp(path), open_source(path)
            columns = ColumnMap.of(source.header, settings.columns)
        return cls(path, stamp, source, columns, warehouse, settings.ingest, client)

    def load(self) -> Load:
        with _explaining(_name(self.path)):
            for _ in range(_ATTEMPTS):
                if load := self._attempt():
                    return load
                log.info("Another load came first. Checking %s against it.", self.path.name)
        raise PassingFault(f"Other loads kept coming before {_name(self.path)}. Try again.")

    def _attempt(self) -> Load | None:
        """None if another load was committed meanwhile, which voids the checks made here."""
        earlier = deliveries_in(self.warehouse, self.warehouse.table("deliveries"))
        if load := self._loaded_before(earlier):
            return load
        formats = settle_formats(self.source, self.columns, self.settings)
        number = earlier[-1].number + 1 if earlier else 1
        plan = Plan(self.warehouse, uuid4().hex, number, _name(self.path), self.columns, formats)
        held = in_force(earlier)
        staying = [d for d in held if not self._is_snapshot or d.feed != self.settings.feed]
        try:
            checked = self._check(plan)
            found = self._compare(checked, Ledger.of(self.warehouse, number - 1, staying))
            if _stamp(self.path) != self.stamp:
                raise PassingFault(f"{plan.source} changed while it was read. Load it once whole.")
        except BaseException:
            self.warehouse.discard({"batch": plan.batch}, "ledger", "quarantine")
            raise
        if not checked.parts:
            note = "It has a header and no lines."
            return Load(plan.source, None, checked.read, set_aside=checked.set_aside, notes=(note,))
        delivery = self._delivery(plan, checked, found)
        if not self._commit(delivery, checked):
            return None
        notes = (*consequences(delivery, found, held), *commonest_faults(checked, formats))
        return Load.of(delivery, notes)

    @property
    def _is_snapshot(self) -> bool:
        return self.settings.mode is Mode.SNAPSHOT

    @property
    def _reading(self) -> dict[str, Any]:
        dates = self.settings.model_dump(
            mode="json", include={"date_order", "date_formats"}, exclude_none=True
        )
        return {"columns": self.columns.fields, **dates}

    def _loaded_before(self, earlier: Sequence[Delivery]) -> Load | None:
        same = next((d for d in reversed(earlier) if d.digest == self.source.digest), None)
        if same is None:
            return None
        notes = [f"Its content is that of delivery {same.number} ({same.source})."]
        if self._is_snapshot and (same.mode, same.reading) != (Mode.SNAPSHOT, self._reading):
            return None
        if same.reading != self._reading:
            notes.append(
                "That was read with other settings, which still hold. To read it anew in place "
                "of all that its feed holds, set `ingest.mode = snapshot`."
            )
        if same.feed != self.settings.feed:
            notes.append(f"That belongs to the feed `{same.feed}`.")
        if same not in in_force(earlier):
            notes.append("A later snapshot replaced that delivery, and stays in force.")
        return Load(_name(self.path), None, same.read, already_loaded=same.read, notes=tuple(notes))

    def _check(self, plan: Plan) -> Checked:
        checked = self._check_chunks(plan, None, "Loading")
        refuse_mixed_orders(plan.date_formats, checked.votes, self.settings)
        refuse_bad_lines(checked, plan.date_formats, self.settings)
        ranges = partitions_for(checked.good.lines)
        find = partial(torn_claims, self.warehouse, checked.parts_of("ledger"))
        torn = pl.concat(
            results_of((partial(find, at, ranges) for at in range(ranges)), self.client)
        )
        if not torn.is_empty():
            # Quarantine wants the text of these lines, which only the source has.
            self.warehouse.discard({"batch": plan.batch}, "ledger", "quarantine")
            checked = self._check_chunks(
                plan, torn, "Quarantining claims with several occurrence dates in"
            )
            refuse_bad_lines(checked, plan.date_formats, self.settings)
        if self._is_snapshot and not checked.good.lines:
            raise Unreadable(
                f"It has no good line, so as a snapshot it would empty the feed "
                f"`{self.settings.feed}`. Check the job that writes it."
            )
        return checked

    def _check_chunks(self, plan: Plan, torn: pl.Series | None, doing: str) -> Checked:
        tasks = (partial(check_chunk, plan, chunk, torn) for chunk in self.source.chunks())
        total = Checked()
        with progress(f"{doing} {self.path.name}", self.source.chunk_count) as advance:
            for checked in results_of(tasks, self.client):
                total += checked
                advance(1)
        return total

    def _compare(self, checked: Checked, held: Ledger) -> Overlap:
        has_ids = "payment_id" in self.columns.fields
        if not has_ids and not held.lines:
            return Overlap()
        # Only the claims of the delivery are taken from the ledger, so its size hardly counts.
        ranges = partitions_for(2 * checked.good.lines + held.lines // 8)
        compare = partial(overlap, held, checked.parts_of("ledger"), has_ids)
        tasks = (partial(compare, at, ranges) for at in range(ranges))
        found = sum(results_of(tasks, self.client), Overlap())
        refuse_repeats(found, held, self.settings)
        return found

    def _delivery(self, plan: Plan, checked: Checked, found: Overlap) -> Delivery:
        return Delivery(
            number=plan.delivery,
            batch=plan.batch,
            source=plan.source,
            digest=self.source.digest,
            feed=self.settings.feed,
            mode=self.settings.mode,
            loaded_at=datetime.now(UTC),
            read=checked.read,
            accepted=checked.good - found.already_loaded,
            quarantined=checked.bad,
            already_loaded=found.already_loaded,
            set_aside=checked.set_aside,
            corrected=found.corrected,
            latest_event=checked.latest_event,
            has_payment_ids="payment_id" in self.columns.fields,
            segment_columns=self.columns.segment_columns,
            reading=self._reading,
            date_formats=plan.date_formats,
        )

    def _commit(self, delivery: Delivery, checked: Checked) -> bool:
        table = self.warehouse.create("deliveries")
        if len(deliveries_in(self.warehouse, table)) >= delivery.number:
            self.warehouse.discard({"batch": delivery.batch}, "ledger", "quarantine")
            return False
        for name in ("ledger", "quarantine"):
            self.warehouse.commit(name, checked.parts_of(name))
        row = self.warehouse.write_part("deliveries", delivery.to_frame(), {})
        return self.warehouse.commit_next(table, row)
