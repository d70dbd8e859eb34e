"""The user's exposure or premium, shared out over origins."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from datetime import date, timedelta

import numpy as np
import polars as pl

from granular.core.arrays import Bools, Floats, ratio
from granular.core.book import Book
from granular.core.findings import Finding, NotApplicable, warning
from granular.core.histories import Origin
from granular.core.periods import Dates
from granular.core.renewals import starting_on

DAY = timedelta(days=1)


@dataclass(frozen=True)
class Exposure:
    rows: pl.DataFrame
    """As the table `exposures` has them. A `problem` without a segment concerns them all."""

    def attached(self, book: Book, segment: str) -> Book:
        """The book with its exposure, or else with the reason why it has none."""
        try:
            rows = self._rows_for(book, segment, book.origin_days()[0][0].item())
            _check_cover(rows, book, segment)
        except NotApplicable as reason:
            return replace(book, exposure_problem=str(reason))
        shared = _shares(rows, book, *book.origin_days()) * rows["volume"].to_numpy()
        exposure, given = shared.sum(axis=1), rows["loss_ratio"].to_numpy()
        expected = np.where(shared > 0, shared * given, 0.0).sum(axis=1)
        loss_ratios = None if np.isnan(given).all() else ratio(expected, exposure)
        return replace(book, exposure=exposure, loss_ratios=loss_ratios)

    @property
    def is_premium(self) -> bool:
        return "premium" in self.rows["basis"]

    def in_spans(self, book: Book, first: Dates, last: Dates) -> Floats:
        """The volume from each first day to its last. NaN unless each day has it just once."""
        try:
            rows = self._rows_for(book, book.segment, first[0].item())
        except NotApplicable:
            rows = self.rows.clear()
        if rows.is_empty():
            return np.full(len(first), np.nan)
        spans = zip(first, last + 1, strict=True)
        is_whole = [_is_covered(rows, book, np.arange(*span)).all() for span in spans]
        volumes = _shares(rows, book, first, last) @ rows["volume"].to_numpy()
        return np.where(is_whole, volumes, np.nan)

    def findings(self, segments: Collection[str]) -> list[Finding]:
        """What is wrong with the table, whether or not a method needs it."""
        findings = []
        if len(problems := self.rows["problem"].drop_nulls()):
            message = f"The exposure table has {len(problems)} problem(s). The first: {problems[0]}"
            findings.append(warning("exposure_problems", message, len(problems)))
        if unknown := sorted(set(self.rows["segment"].drop_nulls()) - set(segments)):
            message = (
                f"The exposure table names {len(unknown)} segment(s) without claims, which get no "
                f"reserve: {', '.join(unknown[:8])}. Check their spelling."
            )
            findings.append(warning("exposure_unknown_segments", message, len(unknown)))
        return findings

    def _rows_for(self, book: Book, segment: str, first_day: date) -> pl.DataFrame:
        rows = self.rows.filter((pl.col("segment") == segment).fill_null(True))
        if rows.is_empty():
            named = ", ".join(self.rows["segment"].unique().sort().head(8))
            raise NotApplicable(
                f"The exposure table has no rows for the segment `{segment}`; it names {named}. "
                "Add them, spelled as in the claims."
            )
        rows = rows.filter(
            (pl.col("period_start") <= book.triangle.as_of).fill_null(True),
            (pl.col("period_end") >= first_day).fill_null(True),
        )
        if len(problems := rows["problem"].drop_nulls()):
            raise NotApplicable(f"The exposure table cannot be used. {problems[0]}")
        return rows.sort("period_start", "line")


def _check_cover(rows: pl.DataFrame, book: Book, segment: str) -> None:
    """Business may begin inside the oldest origin, but no later than its first claim."""

    def gap(first: date, last: date, part: str | None = None) -> NotApplicable:
        return NotApplicable(
            f"The exposure table has nothing for `{part or segment}` from {first} to {last}. Add "
            "those days, with 0 if there was no business, or set a later `first_origin`."
        )

    as_of = book.triangle.as_of
    needed_from = book.first_occurrence or book.origin_days()[0][0].item()
    begins = rows["period_start"][0] if rows.height else as_of + DAY
    if begins > needed_from:
        raise gap(needed_from, begins - DAY)
    for part in rows.partition_by("part"):
        name = part["part"][0]
        covered, line_before = part["period_start"][0] - DAY, None
        for line, start, end in part.select("line", "period_start", "period_end").iter_rows():
            if start <= covered:
                raise NotApplicable(
                    f"Lines {line_before} and {line} of the exposure table both cover {start} for "
                    f"`{name or segment}`. Remove one, or add them up in one line."
                )
            if start > covered + DAY:
                raise gap(covered + DAY, start - DAY, name)
            covered, line_before = end, line
        if covered < as_of:
            raise gap(covered + DAY, as_of, name)


def _is_covered(rows: pl.DataFrame, book: Book, days: Dates) -> Bools:
    """For each day, whether `_check_cover` would find no fault with it."""
    first_claim = np.datetime64(book.first_occurrence or date.min)
    covered = (days >= rows["period_start"].to_numpy().min()) | (days < first_claim)
    for part in rows.partition_by("part"):
        starts, ends = (part[name].sort().to_numpy() for name in ("period_start", "period_end"))
        lines = np.searchsorted(starts, days, "right") - np.searchsorted(ends, days)
        covered &= (lines == 1) | (days < starts[0])
    return covered


def _shares(rows: pl.DataFrame, book: Book, first: Dates, last: Dates) -> Floats:
    """The share of each row's days (columns) that falls in each of these spans."""
    first, last = first[:, None], last[:, None]
    start, end = rows["period_start"].to_numpy(), rows["period_end"].to_numpy()
    inside = (np.minimum(last, end) - np.maximum(first, start)).astype(np.float64) + 1
    by_days = np.maximum(inside, 0) / ((end - start).astype(np.float64) + 1)
    if book.daily is None or book.daily.origin is not Origin.UNDERWRITING:
        return by_days
    # Policies start on a few days of the year, and their premium belongs to those days' origins.
    days = np.arange(min(start.min(), first.min()), max(end.max(), last.max()) + 2)
    before = np.append(0, np.cumsum(starting_on(days, book.daily)))

    def written(first: Dates, last: Dates) -> Floats:
        since, until = (before[(day - days[0]).astype(np.int64)] for day in (first, last + 1))
        return np.maximum(until - since, 0)

    whole = written(start, end)
    own = ratio(written(np.maximum(first, start), np.minimum(last, end)), whole)
    return np.where(whole > 0, own, by_days)
