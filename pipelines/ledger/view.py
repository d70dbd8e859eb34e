"""One version of the ledger, to read from any process."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import date
from itertools import chain

import polars as pl

from granular.claims.attributes import PREFIX
from granular.claims.lines import segment_label
from granular.core.findings import Finding
from pipelines.ledger import diagnostics, loss_runs
from pipelines.ledger.closings import with_close_dates
from pipelines.ledger.currencies import converted, counted_in, currencies_of, kept_apart
from pipelines.ledger.deliveries import Delivery, Tally, all_deliveries, in_force, parts_of
from pipelines.ledger.joining import FACTS, ranked, with_facts
from pipelines.ledger.layout import (
    EVENTS,
    MONEY,
    partitions_for,
    scan_lines,
    source_column,
    without_corrected,
)
from pipelines.platform.errors import DataRefused, UsageError, suggestion
from pipelines.platform.storage import storage_faults
from pipelines.settings.ingest import Shape
from pipelines.warehouse.tables import Part, Warehouse

_FOR_HISTORIES = ("claim_id", "claim_key", "delivery", *FACTS, "payment_date", "amount")
_IF_PRESENT = ("reopen_date", "reserve_date", "case_reserve", "case_change", "undated_since")
_WAITING = pl.Schema(
    {
        "delivery": pl.Int32(),
        "line": pl.Int64(),
        "claim_id": pl.String(),
        "date": pl.Date(),
        "amount": MONEY,
        "case_reserve": MONEY,
        "case_change": MONEY,
        "currency": pl.String(),
        "reason": pl.String(),
    }
)


@dataclass(frozen=True)
class Ledger:
    """The lines that were in force after delivery number `version`."""

    warehouse: Warehouse
    version: int
    deliveries: tuple[Delivery, ...]
    parts: tuple[Part, ...]
    triangles: tuple[Delivery, ...] = ()
    """The deliveries in force that hold cells, and so are not among `deliveries`."""

    @classmethod
    def open(cls, warehouse: Warehouse, version: int | None = None) -> Ledger:
        deliveries = all_deliveries(warehouse)
        if not deliveries:
            raise DataRefused(
                f"Nothing has been loaded into {warehouse.uri}. Load payment lines with "
                "`granular ingest FILE`, or name another warehouse with --warehouse."
            )
        latest = deliveries[-1].number
        if version is None:
            version = latest
        if not 1 <= version <= latest:
            raise UsageError(f"The ledger has no version {version}. Choose from 1 to {latest}.")
        held = in_force(delivery for delivery in deliveries if delivery.number <= version)
        if not held:
            raise DataRefused(
                f"Every delivery in {warehouse.uri} has been withdrawn. Load another with "
                "`granular ingest FILE`."
            )
        return cls.of(warehouse, version, held)

    @classmethod
    def of(cls, warehouse: Warehouse, version: int, held: Sequence[Delivery]) -> Ledger:
        triangles = tuple(delivery for delivery in held if delivery.shape is Shape.TRIANGLE)
        held = tuple(delivery for delivery in held if delivery.shape is not Shape.TRIANGLE)
        ledger = cls(
            warehouse, version, held, tuple(parts_of(warehouse, "ledger", held)), triangles
        )
        if (found := sum(part.rows for part in ledger.parts)) != ledger.lines:
            raise DataRefused(
                f"The ledger in {warehouse.uri} is damaged: its deliveries stored "
                f"{ledger.lines:,} lines, but its files hold {found:,}. Restore it from a backup."
            )
        return ledger

    @property
    def lines(self) -> int:
        """How many lines are stored. Corrections leave fewer in force."""
        return sum(delivery.stored.lines for delivery in self.deliveries)

    @property
    def columns(self) -> list[str]:
        """The columns that can be segments. Each is blank in a delivery that lacked it."""
        names = [name for d in (*self.deliveries, *self.triangles) for name in d.segment_columns]
        return list(dict.fromkeys([*names, "currency"] if self.currencies else names))

    @property
    def currencies(self) -> tuple[str, ...]:
        """Empty if none is named. With more than one, amounts must not be added across segments."""
        return currencies_of(self.deliveries)

    @property
    def has_payments(self) -> bool:
        return any(delivery.shape.has_payments for delivery in self.deliveries)

    @property
    def quarantined(self) -> Tally:
        refused = sum((d.quarantined for d in self.deliveries if not d.mends), Tally())
        return refused - sum((delivery.released for delivery in self.deliveries), Tally())

    def latest_event(self, not_after: date) -> date | None:
        """The last report, payment, closing, case reserve or evaluation up to a date."""
        recorded = max((d.latest_event for d in self.deliveries if d.latest_event), default=None)
        corrected = any(delivery.corrected.lines for delivery in self.deliveries)
        if recorded is None or (recorded <= not_after and not corrected):
            return recorded
        last = pl.max_horizontal(pl.col(e).filter(pl.col(e) <= not_after).max() for e in EVENTS)
        partitions = partitions_for(self.lines)
        stored = (self._stored(EVENTS, at, partitions) for at in range(partitions))
        return pl.concat(self._corrected(lines).select(last) for lines in stored).max().item()

    def require_columns(self, columns: Sequence[str], purpose: str = "segment by") -> None:
        for name in columns:
            if name not in self.columns:
                empty = "Set `segments = []`." if purpose == "segment by" else "Remove the setting."
                advice = suggestion(name, self.columns) if self.columns else empty
                raise UsageError(f"The ledger has no column `{name}` to {purpose}. {advice}")

    def segment_columns(self, wanted: Sequence[str] | None) -> list[str]:
        """The columns to reserve by: those wanted or the default, and several currencies."""
        if wanted is None:
            wanted = ["segment"] if "segment" in self.columns else []
        self.require_columns(wanted)
        apart = len(self.currencies) > 1 and "currency" not in wanted
        return [*wanted, "currency"] if apart else list(wanted)

    def read(
        self,
        partition: int,
        partitions: int,
        columns: Sequence[str],
        background: Sequence[str] = (),
        attributes: Sequence[str] = (),
    ) -> pl.DataFrame:
        """The lines in force in one of some equal key ranges, as `build_histories` takes them.

        `columns` give the label `segment`, and `background` a label of that name.
        """
        self.require_columns([*background, *attributes])
        labels = {"segment": [self._stored_name(name) for name in self.segment_columns(columns)]}
        if background:
            labels["background"] = [self._stored_name(name) for name in background]
        described = {PREFIX + name: self._stored_name(name) for name in attributes}
        stored = {*chain(*labels.values()), *described.values()} - {"currency"}
        lines, _ = self._assembled(sorted(stored), partition, partitions)
        present = [name for name in _IF_PRESENT if name in lines]
        present += ["line"] if "reserve_date" in lines else []
        labelled = {label: segment_label(names) for label, names in labels.items()}
        labelled |= {label: pl.selectors.by_name(name) for label, name in described.items()}
        return lines.with_columns(**labelled).select(*_FOR_HISTORIES, *present, *labelled)

    def waiting(self) -> pl.DataFrame:
        """The accepted lines that do not count yet, with the reason."""
        found = (waiting for _, waiting in self._partitions())
        return pl.concat([_WAITING.to_frame(), *found]).sort("delivery", "line")

    def findings(self, as_of: date | None = None) -> list[Finding]:
        """For a run's diagnostics. A ledger of plain payment lines is not read for them."""
        of_lines = diagnostics.of_lines(self._partitions(), as_of or date.max)
        of_loss_runs = diagnostics.of_loss_runs(self.deliveries, as_of) if as_of else ()
        return [*diagnostics.of_deliveries(self.deliveries), *of_loss_runs, *of_lines]

    @property
    def _extra_columns(self) -> list[str]:
        names = {name for delivery in self.deliveries for name in delivery.extra_columns}
        names |= {"closed_by_status" for delivery in self.deliveries if delivery.closed_by_status}
        return sorted(names - {"stated_amount", "filtered"})

    @property
    def _needs_joining(self) -> bool:
        return not all(delivery.shape.has_claims for delivery in self.deliveries)

    @property
    def _is_correctable(self) -> bool:
        return any(delivery.has_payment_ids for delivery in self.deliveries)

    def _stored_name(self, name: str) -> str:
        is_field = name == "segment" or (name == "currency" and self.currencies)
        return name if is_field else source_column(name)

    def _partitions(self) -> Iterator[tuple[pl.DataFrame, pl.DataFrame]]:
        if self._needs_joining or self._extra_columns:
            partitions = partitions_for(2 * self.lines)
            yield from (self._assembled([], at, partitions) for at in range(partitions))

    def _assembled(
        self, labels: Sequence[str], partition: int, partitions: int
    ) -> tuple[pl.DataFrame, pl.DataFrame]:
        """The lines that count, and those that wait. Each step runs only if a delivery needs it."""
        extra = self._extra_columns
        columns = [*_FOR_HISTORIES, *labels, *extra]
        columns += ["line"] if extra or self._needs_joining else []
        lines, waiting = self._stored(columns, partition, partitions), _WAITING.to_frame()
        # Facts are lent first, since a correction may replace the only line that has them.
        lent = [*labels, *sorted({"reopen_date", "closed_by_status"} & set(extra))]
        lines = self._corrected(with_facts(lines, lent) if self._needs_joining else lines)
        if self._needs_joining:
            waiting = _as_waiting(lines.drop_nulls("waits"))
            lines = lines.filter(pl.col("waits").is_null())
        if "closed_by_status" in extra:
            lines = with_close_dates(lines)
        if "evaluation_date" in extra:
            lines = loss_runs.as_payments(lines, loss_runs.evaluations(self.deliveries))
        if "rate" in extra:
            lines = converted(lines)
        if len(self.currencies) > 1:
            lines = kept_apart(counted_in(lines))
        elif self.currencies:
            lines = lines.with_columns(currency=pl.lit(self.currencies[0]))
        return ranked(lines) if self._needs_joining else lines, waiting

    def _stored(self, columns: Sequence[str], partition: int, partitions: int) -> pl.DataFrame:
        if self._is_correctable:
            columns = [*columns, "claim_id", "payment_id", "delivery", "line"]
        with storage_faults(self.warehouse.uri):
            return scan_lines(self.warehouse, self.parts, columns, partition, partitions).collect()

    def _corrected(self, lines: pl.DataFrame) -> pl.DataFrame:
        return without_corrected(lines) if self._is_correctable else lines


def read_waiting(warehouse: Warehouse) -> pl.DataFrame:
    return Ledger.of(warehouse, 0, in_force(all_deliveries(warehouse))).waiting()


def _as_waiting(lines: pl.DataFrame) -> pl.DataFrame:
    day = pl.coalesce(name for name in ("payment_date", "reserve_date") if name in lines)
    lines = lines.with_columns(date=day, reason="waits").drop_nulls("date")
    shown = lines.select(name for name in _WAITING if name in lines)
    return pl.concat([_WAITING.to_frame(), shown], how="diagonal")
