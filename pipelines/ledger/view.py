"""One version of the ledger, to read from any process."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import date
from itertools import chain

import polars as pl

from granular.claims import parts as claim_parts
from granular.claims.attributes import PREFIX
from granular.claims.segments import segment_label
from granular.core.findings import Finding
from granular.core.histories import Part as ClaimPart
from pipelines.ledger import diagnostics, loss_runs
from pipelines.ledger.checksums import Checksums
from pipelines.ledger.closings import with_close_dates
from pipelines.ledger.currencies import converted, counted_in, currencies_of, kept_apart
from pipelines.ledger.deliveries import Delivery, Tally, all_deliveries, in_force
from pipelines.ledger.joining import FACTS, ranked, with_facts
from pipelines.ledger.layout import EVENTS, MONEY, partitions_for, source_column, without_corrected
from pipelines.ledger.stored import Stored, refuse_changed
from pipelines.platform.errors import DataRefused, UsageError, suggestion
from pipelines.platform.storage import storage_faults
from pipelines.settings.ingest import Shape
from pipelines.warehouse.parts import Part
from pipelines.warehouse.tables import Warehouse

_FOR_HISTORIES = ("claim_id", "claim_key", "delivery", *FACTS, "payment_date", "amount")
_FOR_CORRECTING = ("claim_id", "payment_id", "delivery", "line")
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
class Labels:
    """The columns that give a line's `segment`, its `background` for BICH, and its attributes."""

    segment: Sequence[str]
    background: Sequence[str] = ()
    attributes: Sequence[str] = ()
    parts: bool = False
    """Whether to give the lines once more for each part of a claim."""


@dataclass(frozen=True)
class Evidence:
    checksums: Checksums = field(default_factory=Checksums)
    counts: Counter[str] = field(default_factory=Counter)


@dataclass(frozen=True)
class Reading:
    lines: pl.DataFrame
    """Those in force, as `build_histories` takes them."""
    waiting: pl.DataFrame
    evidence: Evidence
    parts: Mapping[ClaimPart, pl.DataFrame] = field(default_factory=dict)
    """The same lines, each time with one part of their money."""


@dataclass(frozen=True)
class Ledger:
    """The lines that were in force after delivery number `version`."""

    warehouse: Warehouse
    version: int
    stored: Stored
    triangles: tuple[Delivery, ...] = ()
    """The deliveries in force that hold cells, and so are not among `deliveries`."""

    @classmethod
    def open(cls, warehouse: Warehouse, version: int | None = None) -> Ledger:
        return cls.among(warehouse, all_deliveries(warehouse), version)

    @classmethod
    def among(
        cls, warehouse: Warehouse, deliveries: Sequence[Delivery], version: int | None
    ) -> Ledger:
        """Like `open`, for a caller who has read all the deliveries."""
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
        lines = [delivery for delivery in held if delivery.shape is not Shape.TRIANGLE]
        return cls(warehouse, version, Stored.of(warehouse, lines), triangles)

    def beside(self, new: Delivery, parts: Sequence[Part]) -> Ledger:
        """As it will be with a delivery that is written, and not committed yet."""
        return replace(self, version=new.number, stored=self.stored.beside(new, parts))

    @property
    def deliveries(self) -> tuple[Delivery, ...]:
        return self.stored.deliveries

    @property
    def lines(self) -> int:
        """How many lines its deliveries hold. Corrections leave fewer in force."""
        return self.stored.lines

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
    def states_parts(self) -> bool:
        """Whether any delivery says which payments are indemnity, expenses and recoveries."""
        return not set(claim_parts.PAYMENTS.columns).isdisjoint(self._extra_columns)

    @property
    def states_reopenings(self) -> bool:
        return "reopen_date" in self._extra_columns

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
        # Only a later delivery can correct a line, so mostly the last few settle it.
        since = max(d.mends or d.number for d in self.deliveries if d.latest_event == recorded)
        last = [d for d in self.deliveries if (d.mends or d.number) >= since]
        if (
            recorded <= not_after
            and self._last_day(Stored.of(self.warehouse, last), recorded) == recorded
        ):
            return recorded
        return self._last_day(self.stored, not_after)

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
        """The lines of `reading`, for a caller that needs nothing else."""
        return self.reading(partition, partitions, Labels(columns, background, attributes)).lines

    def reading(
        self,
        partition: int,
        partitions: int,
        labels: Labels,
        as_of: date | None = None,
        only: pl.Series | None = None,
    ) -> Reading:
        """One of some equal key ranges, or in it `only` some keys.

        With a valuation date it also gives the evidence for `findings`, which saves reading twice.
        """
        self.require_columns([*labels.background, *labels.attributes])
        joined = {"segment": list(map(self._stored_name, self.segment_columns(labels.segment)))}
        if labels.background:
            joined["background"] = list(map(self._stored_name, labels.background))
        described = {PREFIX + name: self._stored_name(name) for name in labels.attributes}
        needed = sorted({*chain(*joined.values()), *described.values()} - {"currency"})
        stored = self._stored(needed, partition, partitions, only)
        lines, waiting = self._assembled(stored, needed)
        evidence = Evidence()
        if as_of is not None:
            counts = diagnostics.counts_of(lines, waiting, as_of)
            evidence = Evidence(self.stored.checksums(stored), counts)
        labelled = {label: segment_label(names) for label, names in joined.items()}
        labelled |= {label: pl.selectors.by_name(name) for label, name in described.items()}
        parts = {
            part: _for_histories(self._assembled(stored, needed, part)[0], labelled)
            for part in (ClaimPart if labels.parts else ())
        }
        return Reading(_for_histories(lines, labelled), waiting, evidence, parts)

    def waiting(self) -> pl.DataFrame:
        """The accepted lines that do not count yet, with the reason."""
        ranges = partitions_for(2 * self.lines) if self._needs_joining else 0
        found = (self.reading(at, ranges, Labels([])).waiting for at in range(ranges))
        return pl.concat([_WAITING.to_frame(), *found]).sort("delivery", "line")

    def refuse_changed(self, evidence: Iterable[Evidence]) -> None:
        """From the evidence of all key ranges: stop unless each delivery is as it was loaded."""
        refuse_changed(
            self.warehouse, self.deliveries, Checksums.join(e.checksums for e in evidence)
        )

    def findings(self, evidence: Iterable[Evidence], as_of: date) -> list[Finding]:
        """For a run's diagnostics."""
        counts: Counter[str] = Counter()
        for each in evidence:
            counts.update(each.counts)
        return [
            *diagnostics.of_deliveries(self.deliveries),
            *diagnostics.of_loss_runs(self.deliveries, as_of),
            *diagnostics.of_lines(counts),
        ]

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

    def _last_day(self, stored: Stored, not_after: date) -> date | None:
        last = pl.max_horizontal(pl.col(e).filter(pl.col(e) <= not_after).max() for e in EVENTS)
        pieces = stored.in_pieces([*EVENTS, *(_FOR_CORRECTING if self._is_correctable else ())])
        return pl.concat(self._corrected(lines).select(last) for lines in pieces).max().item()

    def _stored(
        self, labels: Sequence[str], partition: int, partitions: int, only: pl.Series | None
    ) -> pl.DataFrame:
        extra = self._extra_columns
        columns = [*_FOR_HISTORIES, "known_from", *labels, *extra]
        columns += ["line"] if extra or self._needs_joining else []
        columns += _FOR_CORRECTING if self._is_correctable else ()
        lines = self.stored.scan(columns, partition, partitions)
        if only is not None:
            lines = lines.filter(pl.col("claim_key").is_in(only.implode()))
        with storage_faults(self.warehouse.uri):
            return lines.collect().rechunk()

    def _assembled(
        self, lines: pl.DataFrame, labels: Sequence[str], part: ClaimPart | None = None
    ) -> tuple[pl.DataFrame, pl.DataFrame]:
        """The lines that count, and those that wait. Each step runs only if a delivery needs it."""
        extra, waiting = self._extra_columns, _WAITING.to_frame()
        # Facts are lent first, since a correction may replace the only line that has them.
        lent = [*labels, *sorted({"reopen_date", "closed_by_status"} & set(extra))]
        lines = self._corrected(with_facts(lines, lent) if self._needs_joining else lines)
        if self._needs_joining:
            waiting = _as_waiting(lines.drop_nulls("waits"))
            lines = lines.filter(pl.col("waits").is_null())
        lines = claim_parts.balances_as_changes(lines)
        if part is not None:
            lines = claim_parts.only(part, lines)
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

    def _corrected(self, lines: pl.DataFrame) -> pl.DataFrame:
        return without_corrected(lines) if self._is_correctable else lines


def read_waiting(warehouse: Warehouse) -> pl.DataFrame:
    return Ledger.of(warehouse, 0, in_force(all_deliveries(warehouse))).waiting()


def _for_histories(lines: pl.DataFrame, labelled: Mapping[str, pl.Expr]) -> pl.DataFrame:
    present = [name for name in _IF_PRESENT if name in lines]
    present += ["line"] if "reserve_date" in lines else []
    return lines.with_columns(**labelled).select(*_FOR_HISTORIES, *present, *labelled)


def _as_waiting(lines: pl.DataFrame) -> pl.DataFrame:
    day = pl.coalesce(name for name in ("payment_date", "reserve_date") if name in lines)
    lines = lines.with_columns(date=day, reason="waits").drop_nulls("date")
    shown = lines.select(name for name in _WAITING if name in lines)
    return pl.concat([_WAITING.to_frame(), shown], how="diagonal")
