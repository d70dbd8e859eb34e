"""Compare a delivery with what its feed has sent before: columns, rows, money and segments.

Each change is a sentence. Any of them stops the load, unless the user accepts it.
"""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import polars as pl

from granular.claims.lines import BLANK
from pipelines.ingest.cross_checks import Stored
from pipelines.ingest.parsing.mapping import ColumnMap
from pipelines.ingest.parsing.sample import assignment
from pipelines.ingest.parsing.words import any_word, plain
from pipelines.ingest.sources.limits import SHEET_ROWS
from pipelines.ingest.sources.source import Source
from pipelines.ledger import Ledger
from pipelines.ledger.deliveries import Delivery
from pipelines.ledger.layout import source_column
from pipelines.ledger.origins import origin_years
from pipelines.settings import Settings
from pipelines.settings.ingest import MissingClaims, Mode, Shape

_FEW = 3
"""Fewer lines than this are a correction, however small the book."""
_ENOUGH = 5
_OTHER_UNIT = 30
_DAYS_BACK = 7
_NIGHTS = 8
_SAMPLED = (
    *("claim_id", "close_date", "payment_date", "amount", "segment", "evaluation_date"),
    "paid_to_date",
)
_MISSED = ("segment", "close_date", "transaction_type", "debit_credit", "currency")
_MISSED_IF_RENAMED = ("payment_id", "voided", "reopen_date", "claim_status")
_names_a_segment = any_word(
    r"segment\w*|lob|line( of business)?|class|cob|product|portfolio|branche?|sparte|ramo|coverage"
)


def full_sheet(source: Source, new: Delivery) -> Iterator[str]:
    """A spreadsheet drops the rows that it has no room for, and CSV saved from it lacks them."""
    if source.fills_sheet or (source.separator and new.read.lines + 1 == SHEET_ROWS):
        yield (
            "It runs to the last row that a sheet of Excel has, so further lines were probably "
            "cut off. Export it as CSV straight from the source."
        )


def negative_book(lines: Stored, new: Delivery, columns: ColumnMap, held: Ledger) -> Iterator[str]:
    """Recoveries and reversals follow payments. Other negative lines are payments turned round."""
    name = columns.money
    is_written_so = new.accepted.millionths < 0 or "debit_credit" in columns.fields
    if name not in ("amount", "paid_to_date") or not is_written_so:
        return
    paid = lines.sample([name]).filter(pl.col(name) != 0)
    negative = paid.filter(pl.col(name) < 0)
    if negative.height < max(_ENOUGH, 0.8 * paid.height):
        return
    claims = negative["claim_key"].unique()
    earlier = Stored(held.warehouse, held.parts).scan(["amount"]).filter(pl.col("amount") > 0)
    earlier = earlier.filter(pl.col("claim_key").is_in(claims.implode()))
    if earlier.select(pl.col("claim_key").n_unique()).collect().item() < 0.9 * len(claims):
        turned = [f"-{column}" for column in columns.fields[name]]
        yield (
            f"{negative.height / paid.height:.0%} of its amounts are negative, and would count as "
            f"recoveries. If they are payments, set {assignment(f'columns.{name}', turned)}."
        )


@dataclass(frozen=True)
class Comparison:
    new: Delivery
    lines: Stored
    columns: ColumnMap
    feed: Ledger
    """The feed's deliveries in force that hold the same kind of lines."""
    settings: Settings

    def changes(self) -> Iterator[str]:
        if self._alike:
            yield from self._columns()
            yield from self._unit()
            yield from self._segments()
        if self.new.mode is Mode.SNAPSHOT and self.feed.deliveries:
            losses = [*self._lost_lines(), *self._lost_days(), *self._lost_money()]
            yield from losses[:1]
            yield from self._spoilt_lines()
        elif self._alike:
            yield from self._few_lines()
            yield from self._missing_claims()

    @cached_property
    def _alike(self) -> list[Delivery]:
        return [d for d in self.feed.deliveries if d.shape is self.new.shape and not d.mends]

    @cached_property
    def _before(self) -> Stored:
        return Stored(self.feed.warehouse, self.feed.parts)

    @cached_property
    def _samples(self) -> tuple[pl.DataFrame, pl.DataFrame]:
        return self._before.sample(_SAMPLED), self.lines.sample(_SAMPLED)

    @property
    def _labels(self) -> list[str]:
        """The columns that this ledger is reserved by."""
        return ["segment"] if self.settings.segments is None else list(self.settings.segments)

    def _columns(self) -> Iterator[str]:
        last, fields = self._alike[-1], self.columns.fields
        had, were_kept = last.reading["columns"], last.reading["kept"]
        header = {*self.columns.kept.values(), *(c for names in fields.values() for c in names)}
        known = {*were_kept, *(column for names in had.values() for column in names)}
        used = {column for names in fields.values() for column in names}
        gained = [c for n, c in self.columns.kept.items() if n not in known and c not in used]
        now = gained[0] if len(gained) == 1 else "..."
        for field in (*_MISSED, *(_MISSED_IF_RENAMED if gained else ()), *_balances(had, fields)):
            is_gone = field in had and field not in fields and not header.issuperset(had[field])
            if is_gone and self._needs(field):
                yield (
                    f"It lacks the column `{had[field][0]}`, which gave the {field} of delivery "
                    f"{last.number}. If that has a new name{_among(gained)}, set "
                    f"{assignment(f'columns.{field}', now)}."
                )
        wanted = {*self._labels, *self.settings.attributes}
        lost = [name for name in last.segment_columns if name not in self.new.segment_columns]
        for name in (name for name in lost if name != "segment" and name not in header):
            if name in wanted or (gained and _names_a_segment(name) and "segment" not in had):
                yield (
                    f"It lacks the column `{name}` of delivery {last.number}, so as a segment that "
                    f"would be blank. If it has a new name{_among(gained)}, set "
                    f"{assignment('ingest.renamed_columns', {now: name}).replace(': ', ' = ')}."
                )
        is_first = "segment" in fields and "segment" not in had and "segment" in wanted
        if is_first and self.new.mode is Mode.APPEND:
            yield (
                f"It has a column of segments, `{fields['segment'][0]}`, which delivery "
                f"{last.number} lacked, so the older claims would be reserved apart as {BLANK}. "
                'Load the whole book with `ingest.mode = "snapshot"`, or set `segments = []`.'
            )
        if further := [name for name in self.columns.left_out if name not in known]:
            yield (
                f"It has new columns of money, {further}, which would be left out. To count them, "
                f"list them in `columns.{self.columns.money}`."
            )

    def _needs(self, field: str) -> bool:
        if getattr(self.settings.columns, field) == "":
            return False
        if field == "currency":
            return not self.new.currencies and len(self.feed.currencies) > 1
        return field != "segment" or field in self._labels

    def _unit(self) -> Iterator[str]:
        """Such as cents or thousands."""
        if len({*self.feed.currencies, *self.new.currencies.values()}) > 1:
            return
        name = "paid_to_date" if self.new.shape is Shape.LOSS_RUN else "amount"
        paid = [lines.filter(pl.col(name) != 0) for lines in self._samples]
        old, new = (
            these.join(those, on="segment", how="semi", nulls_equal=True)[name].cast(pl.Float64)
            for these, those in (paid, paid[::-1])
        )
        if min(len(old), len(new)) < _ENOUGH:
            return
        before, now = old.abs().log().to_numpy(), new.abs().log().to_numpy()
        shift = now.mean() - before.mean()
        chance = 4 * math.sqrt(before.var() / len(before) + before.var() / len(now))
        if abs(shift) > max(math.log(_OTHER_UNIT), chance):
            yield (
                f"Its typical amount is {math.exp(now.mean()):,.2f}, and that of its feed has been "
                f"{math.exp(before.mean()):,.2f}. Check their unit, and `ingest.decimal_mark`."
            )

    def _segments(self) -> Iterator[str]:
        last = self._alike[-1]
        for name in self._labels:
            if name not in self.new.segment_columns or name not in last.segment_columns:
                continue
            stored = name if name == "segment" else source_column(name)
            old, new = (_lines_by(stored, lines) for lines in (self._before, self.lines))
            if self.new.mode is Mode.SNAPSHOT:
                if gone := sorted(n for n in old if old[n] >= _FEW and 2 * new[n] < old[n]):
                    yield (
                        f"Its {name} `{gone[0]}` has {new[gone[0]]:,} lines, and had "
                        f"{old[gone[0]]:,}. Check the job that writes it."
                    )
                continue
            spelt = {plain(label).replace(" ", ""): label for label in old}
            for label in sorted(new.keys() - old.keys()):
                if before := spelt.get(plain(label).replace(" ", "")):
                    yield (
                        f"Its {name} `{label}` was `{before}` in earlier deliveries, and they "
                        "would be reserved apart. Write it as before."
                    )
            if BLANK not in old and 2 * new[BLANK] > max(new.total(), _FEW):
                yield f"Its {name} is empty on {new[BLANK]:,} lines, and never was before."

    def _lost_lines(self) -> Iterator[str]:
        new, share = self.new, self.settings.ingest.max_lost_share
        had = sum(d.accepted.lines - d.corrected.lines for d in self._alike)
        has = new.accepted.lines + new.quarantined.lines
        cure = "It may be cut short. Have it sent again, or raise `ingest.max_lost_share`."
        if had - has >= _FEW and had - has > share * had:
            yield (
                f"As a snapshot it has {has:,} lines, and would replace the {had:,} of the feed "
                f"`{new.feed}`: {1 - has / had:.0%} fewer. {cure}"
            )
        now = origin_years([new])
        is_one = len(self._alike) == 1 and new.shape is not Shape.LOSS_RUN
        for year, lines in sorted(origin_years(self._alike).items()) if is_one else ():
            if lines - now[year] >= _ENOUGH and lines - now[year] > max(share, 0.5) * lines:
                yield f"It has {now[year]:,} lines of claims from {year}, and had {lines:,}. {cure}"

    def _lost_days(self) -> Iterator[str]:
        last = max((d.latest_event for d in self._alike if d.latest_event), default=None)
        end = self.new.latest_event
        if not last or not end or (last - end).days <= _DAYS_BACK:
            return
        days = ("report_date", "payment_date", "reserve_date", "evaluation_date")
        later = self._before.scan(days).select((pl.max_horizontal(days) > end).sum())
        if (lines := later.collect().item()) >= _FEW and self.settings.ingest.max_lost_share < 1:
            yield (
                f"As a snapshot it ends on {end}, and would take back {lines:,} later lines of its "
                f"feed, which run to {last}. It may be an old file, or cut short. To load it, set "
                "`ingest.max_lost_share = 1`."
            )

    def _lost_money(self) -> Iterator[str]:
        share = self.settings.ingest.max_lost_share
        stated = sum((d.accepted - d.corrected).millionths for d in self.feed.deliveries)
        if self.new.accepted.millionths >= (1 - share) * stated or share == 1:
            return
        (had, largest), (has, _) = (_paid(lines) for lines in (self._before, self.lines))
        if had - has > share * abs(had) + (_FEW - 1) * largest:
            yield (
                f"As a snapshot it has payments of {has:,.2f}, and would replace {had:,.2f}. Check "
                "the job that writes it, or raise `ingest.max_lost_share`."
            )

    def _spoilt_lines(self) -> Iterator[str]:
        """A join that doubles lines, or a column that has stopped being filled."""
        old, new = self._samples
        if not self._alike or min(old.height, new.height) < _ENOUGH:
            return
        before, now = (1 - lines.n_unique() / lines.height for lines in (old, new))
        if now > before + 0.3 and self.new.shape.has_payments:
            yield f"{now:.0%} of its lines equal another one, and {before:.0%} did before."
        before, now = (lines["close_date"].count() / lines.height for lines in (old, new))
        if now < before / 4 and old["close_date"].count() >= _ENOUGH and self._needs("close_date"):
            yield f"{now:.0%} of its lines have a close date, and {before:.0%} had one before."

    def _few_lines(self) -> Iterator[str]:
        """Only a feed with a steady history can tell, and one read by watermark is never cut."""
        usual = [delivery.read.lines for delivery in self._alike[-4 * _NIGHTS :]]
        is_file = self.new.watermark is None
        if is_file and len(usual) >= _NIGHTS and 20 * self.new.read.lines < min(usual):
            yield (
                f"It has {self.new.read.lines:,} lines, and each of the feed's last {len(usual)} "
                f"deliveries had {min(usual):,} or more. It may be cut short."
            )

    def _missing_claims(self) -> Iterator[str]:
        """A loss run may drop closed claims. One that lacks many open ones is likely cut."""
        days = [day for delivery in self._alike for day in delivery.evaluation_dates]
        is_settled = self.settings.ingest.missing_claims is not MissingClaims.AUTO
        if is_settled or not days or min(self.new.evaluation_dates, default="") <= max(days):
            return
        lines = max(self.feed.lines, self.new.stored.lines)
        old, new = (each.sample(_SAMPLED, lines) for each in (self._before, self.lines))
        old = old.filter(pl.col("evaluation_date").cast(pl.String) == max(days))
        old = old.join(new, on="segment", how="semi", nulls_equal=True)
        was_open = old.filter(pl.col("close_date").is_null()).unique("claim_id")
        missing = was_open.join(new, on="claim_id", how="anti").height
        if missing >= _FEW - 1 and 3 * missing > was_open.height:
            yield (
                f"It lacks {missing / was_open.height:.0%} of the claims that were open in the "
                f"loss run of {max(days)}, so it may be cut short. If claims do drop off the list, "
                'or the rest come in another file, set `ingest.missing_claims = "keep"`.'
            )


def _balances(had: dict[str, list[str]], fields: dict[str, list[str]]) -> list[str]:
    """Either gives a loss run's case reserves."""
    names = ["case_reserve", "incurred"]
    is_lost = "paid_to_date" in had and fields.keys().isdisjoint(names)
    return [name for name in names if name in had][:1] if is_lost else []


def _among(gained: Sequence[str]) -> str:
    return f" (new here: {', '.join(gained)})" if gained else ""


def _lines_by(column: str, lines: Stored) -> Counter[str]:
    found = lines.scan([column]).group_by(pl.col(column).fill_null(BLANK)).len()
    return Counter(dict(found.collect(engine="streaming").iter_rows()))


def _paid(lines: Stored) -> tuple[float, float]:
    """In all, and the largest amount. Of a loss run only the last evaluation counts."""
    day = pl.col("evaluation_date")
    paid = pl.coalesce("amount", pl.when(day == day.max()).then("paid_to_date")).cast(pl.Float64)
    sums = lines.scan(["amount", "paid_to_date", "evaluation_date"])
    return sums.select(all=paid.sum(), largest=paid.abs().max().fill_null(0)).collect().row(0)
