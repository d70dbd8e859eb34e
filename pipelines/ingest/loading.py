"""Load files one by one. A delivery counts once its row is in `deliveries`, and not before."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING
from uuid import uuid4

from deltalake.exceptions import DeltaError

from pipelines.ingest.attempt import Attempt, is_read_alike, reading_of
from pipelines.ingest.checking import Plan
from pipelines.ingest.claim_ids import with_feeds_ids
from pipelines.ingest.exchange_rates import read_rates
from pipelines.ingest.parsing.formats import Formats
from pipelines.ingest.parsing.mapping import ColumnMap
from pipelines.ingest.reconciliation import Load, breakdown, commonest_faults, effects_on_ledger
from pipelines.ingest.resubmission import REFERENCE, Resubmission
from pipelines.ingest.snapshots import refuse_parts_of_one_snapshot
from pipelines.ingest.sources import Input, find_inputs
from pipelines.ingest.sources.source import Earlier, Source, Unreadable
from pipelines.ingest.transactions import TransactionRules
from pipelines.ingest.triangles.forms import holds_triangles
from pipelines.ingest.triangles.loading import TriangleLoad
from pipelines.ledger.deliveries import COMMIT_ATTEMPTS, Delivery, all_deliveries, in_force
from pipelines.ledger.upgrade import upgrade
from pipelines.platform.errors import DataRefused, PassingFault, UsageError
from pipelines.platform.progress import log
from pipelines.platform.storage import store_faults
from pipelines.settings import Settings
from pipelines.settings.ingest import Ingest, Mode, Shape
from pipelines.warehouse.tables import Warehouse

if TYPE_CHECKING:
    from distributed import Client


def ingest(
    paths: Sequence[str],
    settings: Settings,
    client: Client | None = None,
    *,
    accept: str | None = None,
) -> list[Load]:
    """Load files, folders and globs. A refusal stops at that file; earlier ones stay loaded.

    `accept` gives the reason why they may differ from what their feed has sent before.
    """
    loads = []
    for load in loads_of(paths, settings, client, accept=accept):
        log.info("%s", load.report())
        loads.append(load)
    return loads


def loads_of(
    paths: Sequence[str],
    settings: Settings,
    client: Client | None,
    dry_run: bool = False,
    accept: str | None = None,
) -> Iterator[Load]:
    """Each load as soon as it is committed. A dry run tries each file on the ledger as it is."""
    if accept is not None and not (accept := accept.strip()):
        raise UsageError("--accept needs the reason why the delivery may differ, for the record.")
    warehouse = settings.open_warehouse()
    inputs = find_inputs(paths, settings.ingest)
    if paths and not inputs:
        log.warning("There is no file to load in %s.", ", ".join(paths))
    if not dry_run:
        upgrade(warehouse)
    loaders: Iterable[_Loader] = (_Loader.of(each, warehouse, settings, client) for each in inputs)
    if settings.ingest.mode is Mode.SNAPSHOT and len(inputs) > 1:
        loaders = list(loaders)
        _order_snapshots(loaders, warehouse)
    for loader in loaders:
        yield loader.load(dry_run, accept)


def _order_snapshots(loaders: Sequence[_Loader], warehouse: Warehouse) -> None:
    """Refuse the parts of one snapshot, and mark each that a later file would replace."""
    files = {}
    loaded = {delivery.digest: delivery.shape for delivery in all_deliveries(warehouse)}
    for loader in loaders:
        source, settings = loader.source, loader.settings
        if holds_triangles(source, settings):
            loaded[source.digest] = Shape.TRIANGLE
        elif source.digest not in loaded and REFERENCE not in source.header:
            with _explaining(loader.input.name):
                columns = ColumnMap.of(source, settings.columns, settings.ingest)
            files[loader.input.name] = source, columns
    with _explaining(", ".join(files)):
        refuse_parts_of_one_snapshot(files)
    later: list[Shape] = []
    for loader in reversed(loaders):
        new = files.get(loader.input.name)
        if shape := new[1].shape if new else loaded.get(loader.source.digest):
            loader.is_superseded = any(map(shape.overlaps, later))
            later.append(shape)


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


@dataclass
class _Loader:
    input: Input
    source: Source
    after: Delivery | None
    """The delivery from whose watermark on the source was read."""
    warehouse: Warehouse
    settings: Settings
    client: Client | None
    is_superseded: bool = False
    """A glob brings the old snapshots again, and they must not roll the feed back."""

    @classmethod
    def of(
        cls, given: Input, warehouse: Warehouse, settings: Settings, client: Client | None
    ) -> _Loader:
        with _explaining(given.name):
            earlier = all_deliveries(warehouse) if settings.ingest.sql else []
            after = _last_read(given, earlier, settings.ingest)
            source = given.open(Earlier(warehouse, after, earlier) if after else None)
        return cls(given, source, after, warehouse, settings, client)

    def load(self, dry_run: bool, accept: str | None) -> Load:
        with _explaining(self.input.name), store_faults(self.warehouse.uri), ExitStack() as stack:
            target = self.warehouse
            if dry_run:
                target = Warehouse.at(stack.enter_context(TemporaryDirectory(prefix="granular-")))
            for _ in range(COMMIT_ATTEMPTS):
                if load := self._attempt(target, accept):
                    return replace(load, delivery=None, is_dry_run=True) if dry_run else load
                log.info("Another load came first. Checking %s against it.", self.input.short_name)
        raise PassingFault(f"Other loads kept coming before {self.input.name}. Try again.")

    def _attempt(self, target: Warehouse, accept: str | None) -> Load | None:
        """None if another load was committed meanwhile."""
        earlier, settings = all_deliveries(self.warehouse), self.settings.ingest
        if (after := _last_read(self.input, earlier, settings)) != self.after:
            before = Earlier(self.warehouse, after, earlier) if after else None
            self.source, self.after = self.input.open(before), after
        source = self.source
        if holds_triangles(source, self.settings):
            own = TriangleLoad(self.input, source, self.warehouse, self.settings, earlier, accept)
            return own.attempt(target != self.warehouse, self.is_superseded)
        held = [delivery for delivery in in_force(earlier) if delivery.shape is not Shape.TRIANGLE]
        if resubmission := Resubmission.of(source, self.warehouse, earlier):
            columns, settings = resubmission.columns(source.header), resubmission.settings(settings)
        else:
            settings = with_feeds_ids(settings, held)
            columns = ColumnMap.of(source, self.settings.columns, settings)
            if load := self._loaded_before(earlier, columns, settings):
                return load
        rates = None
        if settings.exchange_rates and settings.convert_to:
            rates = read_rates(settings.exchange_rates, settings.convert_to, settings)
        plan = Plan(
            target,
            uuid4().hex,
            earlier[-1].number + 1 if earlier else 1,
            self.input.name,
            source.digest,
            Formats.settle(source, columns.fields, columns.layout, settings, columns.subtracted),
            TransactionRules(columns, settings, rates),
            resubmission,
        )
        return self._run(
            Attempt(plan, source, self.warehouse, held, self.client, self.settings, accept)
        )

    def _run(self, attempt: Attempt) -> Load | None:
        is_dry_run = attempt.plan.warehouse != self.warehouse
        try:
            checked, plan = attempt.check(), attempt.plan
            reading = [*plan.columns.description(), *self.source.notes, *plan.formats.notes]
            try:
                delivery, found = attempt.reconcile(checked)
            except Unreadable as refusal:
                account = [*commonest_faults(plan, checked), *reading]
                if is_dry_run:
                    load = Load.of(attempt.record(checked), account)
                    account = [replace(load, is_dry_run=True).report()]
                raise Unreadable("\n  ".join([str(refusal), *account])) from None
            if self.input.has_changed():
                raise PassingFault(f"{plan.source} changed while it was read. Load it once whole.")
            delivery, parts = attempt.storing.prepare(delivery, checked.parts)
        except BaseException:
            attempt.discard()
            raise
        notes = [
            *reading,
            *effects_on_ledger(delivery, found, attempt.held),
            *breakdown(plan, checked),
        ]
        if not checked.parts:
            if not plan.resubmission:
                notes.append("It has a header and no lines.")
            return replace(Load.of(delivery, notes), delivery=None)
        if not is_dry_run:
            self.source.remember(self.warehouse, delivery.batch)
        is_done = is_dry_run or attempt.storing.commit(delivery, parts)
        return Load.of(delivery, notes) if is_done else None

    def _loaded_before(
        self, earlier: Sequence[Delivery], columns: ColumnMap, settings: Ingest
    ) -> Load | None:
        reading = reading_of(columns, settings)
        copies = [delivery for delivery in earlier if delivery.digest == self.source.digest]
        if day := reading.get("evaluation_date"):
            # A loss run without dates may well be the same on two days.
            copies = [copy for copy in copies if copy.reading.get("evaluation_date", day) == day]
        if not copies:
            return None
        held = in_force(earlier)
        same = next((copy for copy in reversed(copies) if copy in held), copies[-1])
        reads_alike = is_read_alike(same, columns, settings)
        of_feed = [same, *(d for d in held if d.feed == same.feed and d.source == same.source)]
        notes = [f"Its content is that of delivery {same.number} ({same.source})."]
        if withdrawal := next((d for d in earlier if d.withdraws == same.number), None):
            is_alike = reads_alike and (same.feed, same.mode) == (settings.feed, settings.mode)
            if settings.reload_withdrawn or not is_alike or self.source.watermark:
                return None
            notes.append(
                f"Warning: that was withdrawn ({withdrawal.reason}), and stays so. To load it all "
                "the same, set `ingest.reload_withdrawn = true`."
            )
        elif settings.mode is Mode.SNAPSHOT and not (same.mode is Mode.SNAPSHOT and reads_alike):
            return None
        elif settings.mode is Mode.SNAPSHOT and self.source.watermark and same != of_feed[-1]:
            return None  # Rows may have been appended since, which the source no longer has.
        elif same not in held:
            if settings.mode is Mode.SNAPSHOT and not self.is_superseded:
                return None
            notes.append("A later snapshot replaced that delivery, and stays in force.")
        elif not reads_alike:
            notes.append(
                "That was read with other settings, which still hold. To read it anew, first take "
                f"it back with `granular withdraw {same.number}`."
            )
        if same.feed != settings.feed:
            notes.append(f"That belongs to the feed `{same.feed}`.")
        return Load(self.input.name, None, same.read, already_loaded=same.read, notes=tuple(notes))


def _last_read(given: Input, earlier: Sequence[Delivery], settings: Ingest) -> Delivery | None:
    """A snapshot reads a database from its start."""
    if settings.mode is Mode.SNAPSHOT:
        return None
    own = (d for d in in_force(earlier) if (d.source, d.feed) == (given.name, settings.feed))
    return next((d for d in reversed(list(own)) if d.watermark), None)
