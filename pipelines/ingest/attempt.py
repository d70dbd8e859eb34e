"""One attempt at one delivery: check it, compare it with the ledger, and commit it."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from functools import partial
from typing import TYPE_CHECKING, Any

import polars as pl

from pipelines.ingest import cross_checks
from pipelines.ingest.checking import FILTERED, RESERVES, Checked, Plan, check_chunk
from pipelines.ingest.cross_checks import Overlap, Stored
from pipelines.ingest.parsing.mapping import ColumnMap
from pipelines.ingest.reconciliation import (
    refuse_ambiguous_sums,
    refuse_another_sign,
    refuse_bad_lines,
    refuse_repeats,
)
from pipelines.ingest.sources.source import Source, Unreadable
from pipelines.ingest.workers import T, results_of
from pipelines.ledger import Ledger
from pipelines.ledger.deliveries import (
    CURRENCY_SIGN,
    Delivery,
    Tally,
    deliveries_in,
    parts_of,
    surviving,
)
from pipelines.ledger.layout import LINE_TABLES, partitions_for
from pipelines.ledger.origins import first_year_of_book, origin_years
from pipelines.platform.progress import progress
from pipelines.settings.ingest import Ingest, Mode, Shape
from pipelines.warehouse.tables import Warehouse

if TYPE_CHECKING:
    from distributed import Client

_CASE_COLUMNS = ("reserve_date", "case_reserve", "case_change")


def reading_of(columns: ColumnMap, settings: Ingest) -> dict[str, Any]:
    """All that decides what a source's content means, as JSON values."""
    names = {"currency", "exchange_rates", "convert_to"}
    if "transaction_type" in columns.fields:
        names.add("transactions")
    if columns.shape is Shape.LOSS_RUN:
        names |= {"missing_claims", "evaluation_date"} - columns.fields.keys()
    decisive = settings.model_dump(mode="json", include=names, exclude_none=True)
    return {"columns": columns.fields, "kept": list(columns.kept), **settings.reading(), **decisive}


@dataclass(frozen=True)
class Attempt:
    plan: Plan
    source: Source
    warehouse: Warehouse
    """Where the ledger is. A dry run's plan writes elsewhere."""
    held: Sequence[Delivery]
    client: Client | None

    def check(self) -> Checked:
        """Some faults show only in the whole. Quarantining their text takes a second pass."""
        plan, settings = self.plan, self._settings
        checked = self._check_chunks(plan, "Loading")
        plan.formats.refuse_ambiguous(checked.evidence)
        if not plan.columns.shape.has_claims or not checked.origin_years:
            return checked
        years = origin_years(self._staying) + checked.origin_years
        first = first_year_of_book(years, settings.max_gap_years)
        # Years that an earlier delivery brought have been let in already.
        first = min([first, *origin_years(self._staying)])
        first_year = first if min(checked.origin_years) < first else None
        conflicting = self._conflicting_claims(checked, first_year or 0)
        if conflicting.is_empty() and first_year is None:
            return checked
        self.discard()
        plan = replace(plan, conflicting_claims=conflicting, first_year=first_year)
        return self._check_chunks(plan, "Quarantining doubtful occurrence dates in")

    def reconcile(self, checked: Checked) -> tuple[Delivery, Overlap]:
        """The delivery's record, or a refusal."""
        settings = self._settings
        refuse_bad_lines(checked, settings)
        refuse_ambiguous_sums(self.plan, checked)
        if settings.mode is Mode.SNAPSHOT and not checked.good.lines:
            raise Unreadable(
                f"It has no good line, so as a snapshot it would empty the feed "
                f"`{settings.feed}`. Check the job that writes it."
            )
        new = self.record(checked)
        held = Ledger.of(self.warehouse, new.number - 1, self._staying)
        refuse_another_sign(new, held)
        found = self._compare(checked, new, held)
        refuse_repeats(found, held, new, settings)
        again = Tally() if new.mends else found.already_loaded
        return replace(
            new,
            accepted=new.accepted - again,
            already_loaded=new.already_loaded + again,
            corrected=found.corrected,
        ), found

    def record(self, checked: Checked) -> Delivery:
        """Before any comparison with the ledger."""
        plan, settings, resubmission = self.plan, self._settings, self.plan.resubmission
        extra = plan.rules.extra_columns
        if "reserve_date" not in plan.columns.fields and "transaction_type" in plan.columns.fields:
            has_reserves = checked.among_good.get(RESERVES, Tally()).lines
            extra = [name for name in extra if has_reserves or name not in _CASE_COLUMNS]
        signs = () if plan.rules.has_currency else checked.evidence.currencies
        released = resubmission.released(plan.warehouse, checked.parts) if resubmission else Tally()
        return Delivery(
            number=plan.delivery,
            batch=plan.batch,
            source=plan.source,
            digest=plan.digest,
            feed=settings.feed,
            mode=settings.mode,
            shape=plan.columns.shape,
            loaded_at=datetime.now(UTC),
            read=checked.read,
            accepted=checked.good,
            quarantined=checked.bad,
            already_loaded=checked.mended_before,
            set_aside=sum(checked.set_aside.values(), Tally()),
            filtered=checked.set_aside.get(FILTERED, Tally()),
            released=released,
            latest_event=checked.latest_event,
            has_payment_ids="payment_id" in plan.columns.fields,
            segment_columns=plan.columns.segment_columns,
            extra_columns=extra,
            reading=reading_of(plan.columns, settings),
            forms=plan.formats.record() | ({CURRENCY_SIGN: min(signs)} if signs else {}),
            currencies={name: settings.convert_to or name for name in sorted(checked.by_currency)},
            evaluation_dates=sorted(day.isoformat() for day in checked.evaluation_dates),
            origin_years={str(year): lines for year, lines in sorted(checked.origin_years.items())},
            watermark=self.source.watermark,
            mends=resubmission.original.number if resubmission else None,
        )

    def commit(self, delivery: Delivery, checked: Checked) -> bool:
        """False if another load was committed meanwhile, which voids the checks made here."""
        table = self.warehouse.create("deliveries")
        if len(deliveries_in(self.warehouse, table)) >= delivery.number:
            self.discard()
            return False
        for name in LINE_TABLES:
            self.warehouse.commit(name, checked.parts_of(name))
        row = self.warehouse.write_part("deliveries", delivery.to_frame(), {})
        return self.warehouse.commit_next(table, row)

    def discard(self) -> None:
        self.plan.warehouse.discard({"batch": self.plan.batch}, *LINE_TABLES)

    @property
    def _settings(self) -> Ingest:
        return self.plan.rules.settings

    @property
    def _staying(self) -> Sequence[Delivery]:
        if self._settings.mode is Mode.APPEND:
            return self.held
        return surviving(self.held, self._settings.feed, self.plan.columns.shape)

    def _check_chunks(self, plan: Plan, doing: str) -> Checked:
        tasks = (partial(check_chunk, plan, chunk) for chunk in self.source.chunks())
        total, name = Checked(), plan.source.rpartition("/")[2]
        with progress(f"{doing} {name}", self.source.chunk_count) as advance:
            for checked in results_of(tasks, self.client):
                total += checked
                advance(1)
        return total

    def _conflicting_claims(self, checked: Checked, first_year: int) -> pl.Series:
        files, lines = [Stored(self.plan.warehouse, checked.parts_of("ledger"))], checked.good.lines
        if resubmission := self.plan.resubmission:
            family = [d for d in self.held if resubmission.original.number in (d.number, d.mends)]
            files.append(Stored(self.warehouse, parts_of(self.warehouse, "ledger", family)))
            lines += resubmission.original.stored.lines
        # A later snapshot in a loss run may restate the date.
        within = ["evaluation_date"] if self.plan.columns.shape is Shape.LOSS_RUN else []
        find = partial(cross_checks.conflicting_claims, files, within, first_year)
        return pl.concat(self._by_key_range(find, lines))

    def _compare(self, checked: Checked, new: Delivery, held: Ledger) -> Overlap:
        parts = Stored(self.plan.warehouse, checked.parts_of("ledger"))
        if "claim_id" not in self.plan.columns.fields:
            return cross_checks.repeated_cases(held, parts, new)
        if new.shape.has_claims and not new.has_payment_ids and not held.lines:
            return Overlap()
        # Only the claims of the delivery are taken from the ledger, so its size hardly counts.
        lines = 2 * checked.good.lines + held.lines // 8
        compare = partial(cross_checks.overlap, held, parts, new)
        return sum(self._by_key_range(compare, lines), Overlap())

    def _by_key_range(self, work: Callable[[int, int], T], lines: int) -> Iterator[T]:
        ranges = partitions_for(lines)
        return results_of((partial(work, at, ranges) for at in range(ranges)), self.client)
