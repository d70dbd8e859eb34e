"""Which of the rows that were read are new.

Rows are paired one to one with loaded rows, so of three equal rows where two were loaded, one is
new. A row that is left over, and resembles a loaded row that is gone, may be that row after an
update. Unless an id makes it harmless to load it again, the user must decide.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field

import polars as pl

from pipelines.ingest.sources.database.extract import SourceSettings
from pipelines.ingest.sources.database.memory import Layout, Memory
from pipelines.ingest.sources.database.spool import Spool
from pipelines.ingest.sources.database.texts import EMPTY, fingerprints
from pipelines.ingest.sources.source import Unreadable
from pipelines.ledger.layout import source_column
from pipelines.settings.formats import ChangedRows

_NO_ROWS = pl.DataFrame(schema={"row": pl.Int64, "mark": pl.Int64})
_MARK = pl.col("mark")


@dataclass(frozen=True)
class Verdict:
    """Rows are given by their numbers, in rising order. None stands for all."""

    new: pl.Series | None = None
    kept: pl.Series | None = None
    """Those to remember from now on."""
    gone: pl.DataFrame = field(default_factory=_NO_ROWS.clone)
    """Loaded rows to forget."""
    notes: tuple[str, ...] = ()


def ways_out(source: SourceSettings) -> str:
    return (
        "If rows are updated in place, name their id in `columns.payment_id`, or load with "
        f'`ingest.mode = snapshot`. Otherwise set `{source.name}.changed_rows`: "load" takes them '
        'for further payments, and "skip" passes over those whose payment is as it was loaded.'
    )


class Matching:
    def __init__(
        self, spool: Spool, memory: Memory, unread: pl.Series, source: SourceSettings
    ) -> None:
        self._spool, self._source = spool, source
        self._loaded = memory.by_layout()
        # Rows that were loaded with more columns go first, since fewer can pass for them.
        self._layouts = sorted(self._loaded, key=lambda each: -len(self._cells(each.columns)))
        below = unread.to_frame("mark").lazy()
        self._fresh = pl.int_range(spool.rows, eager=True).to_frame("row")
        """The rows that were read, and are not yet paired."""
        self._missing = {
            layout: rows.join(below, on="mark", how="anti").select("row", "mark").collect()
            for layout, rows in self._loaded.items()
        }
        """The loaded rows that should have been among them, and are not yet paired."""
        self._touched, self._forgotten = [_NO_ROWS.select("row")], [_NO_ROWS]

    def verdict(self) -> Verdict:
        for layout in self._layouts:
            self._pair_equal_rows(layout)
        for layout in self._layouts:
            if layout.ids is not None and set(layout.ids) <= set(self._spool.header):
                self._leave_to_ids(layout, self._cells(layout.ids))
            self._pair_touched_rows(layout)
        for layout in self._layouts:
            self._settle_lookalikes(layout)
        new, touched = self._fresh["row"].sort(), pl.concat(self._touched)["row"]
        notes = tuple(self._notes(len(touched)))
        return Verdict(new, pl.concat([new, touched]).sort(), pl.concat(self._forgotten), notes)

    def _pair_equal_rows(self, layout: Layout) -> None:
        key = [_MARK, *self._cells(layout.columns)]
        pairs = self._pair(layout, key)
        self._missing[layout] = _without(self._missing[layout], pairs.select(row="old"))
        if absent := [name for name in layout.payment if name not in self._spool.header]:
            self._refuse_ties(pairs, key, absent[0])

    def _leave_to_ids(self, layout: Layout, ids: list[pl.Expr]) -> None:
        """A changed row with an id is loaded again, and replaces itself.

        One that shares its id would also replace its other parts, or its later correction.
        """
        if self._missing[layout].is_empty():
            return
        key = pl.struct(ids).hash()
        shared = self._spool.prints().select(key.filter(key.is_duplicated())).collect().to_series()
        payment = [_MARK, *self._cells(layout.payment)]
        self._pass_over(layout, self._pair(layout, payment, key.is_in(shared.implode())))
        has_id = pl.all_horizontal(cell != EMPTY for cell in ids)
        self._forget(layout, self._old(layout).filter(has_id).select("row").collect())

    def _pair_touched_rows(self, layout: Layout) -> None:
        """The same payments as were loaded, although some other column has changed."""
        if not set(layout.payment) <= set(self._spool.header):
            return
        payment = self._cells(layout.payment)
        # `infinity` stands for a time that is yet to be filled in.
        was_pending = _MARK.is_in(fingerprints(pl.Series(["infinity"]), False).implode())
        rule = self._source.changed_rows
        may_move = pl.lit(True) if rule is ChangedRows.SKIP else was_pending
        for key, among in ([_MARK, *payment], pl.lit(True)), (payment, may_move):
            fresh, pairs = self._fresh, self._pair(layout, key, among)
            # A table that is emptied after each load may bring an equal payment.
            are_all_back = rule is ChangedRows.STOP and pairs.height == len(self._missing[layout])
            is_sure = pairs.is_empty() or are_all_back or rule is ChangedRows.SKIP
            if not is_sure and self._oldest() is None:
                self._fresh = fresh
            else:
                self._pass_over(layout, pairs)

    def _pass_over(self, layout: Layout, pairs: pl.DataFrame) -> None:
        """They are remembered as they are now."""
        self._touched.append(pairs.select("row"))
        self._forget(layout, pairs.select(row="old"))

    def _settle_lookalikes(self, layout: Layout) -> None:
        if self._missing[layout].is_empty() or self._fresh.is_empty():
            return
        claim, rest = self._cells(layout.claim), set(layout.payment) - set(layout.claim)
        day = self._cells(layout.day if claim and layout.day else layout.payment)
        # Equal amounts recur, so they are no sign where old rows are purged.
        signs = [
            ([_MARK, *claim], pl.lit(True)),
            ([_MARK, *self._cells(sorted(rest))], pl.lit(True)),
            ([*claim, *day], pl.lit(True)),
            ([*claim, *self._cells(layout.money or layout.payment)], self._is_a_gap()),
        ]
        for key, among in signs:
            old = _keyed(self._old(layout).filter(among), key)
            new = _keyed(self._new(), key).join(old, on="key", how="semi")
            if new.height and self._source.changed_rows is not ChangedRows.LOAD:
                raise Unreadable(
                    f"{new.height:,} new row(s) resemble loaded rows that are no longer there, "
                    f"such as {self._shown(new, layout)}. {ways_out(self._source)}"
                )
            self._forget(layout, old.join(new, on="key", how="semi"))

    def _refuse_ties(self, pairs: pl.DataFrame, key: list[pl.Expr], absent: str) -> None:
        """A column of the payment was renamed, so only its new name may tell two rows apart."""
        whole = pl.struct(self._cells(self._spool.header)).hash()
        rows = self._spool.prints().select("row", key=pl.struct(key).hash(), whole=whole)
        left = rows.join(self._fresh.lazy(), on="row", how="semi")
        ties = left.join(rows.join(pairs.lazy(), on="row", how="semi"), on="key")
        if ties.filter(pl.col("whole") != pl.col("whole_right")).head(1).collect().height:
            raise Unreadable(
                f"Without the column `{absent}`, nothing tells a new row from a loaded one with "
                f"the same watermark. Give it that name again in `{self._source.name}.query`, or "
                "load all rows anew with `ingest.mode = snapshot`."
            )

    def _notes(self, touched: int) -> Iterator[str]:
        if known := self._spool.rows - self._fresh.height:
            yield f"Passed over {known:,} row(s) that were loaded before."
        cure = "The ledger keeps them as they were. To follow the source, load a snapshot."
        if touched:
            yield f"Warning: {touched:,} loaded row(s) have changed, but not their payment. {cure}"
        if gaps := pl.concat(self._missing.values()).filter(self._is_a_gap()).height:
            yield f"Warning: {gaps:,} loaded row(s) are no longer in the source. {cure}"

    def _is_a_gap(self) -> pl.Expr:
        """Whether a missing row came after one that is still there, as no purged row does."""
        if not any(map(len, self._missing.values())) or (oldest := self._oldest()) is None:
            return pl.lit(False)
        return pl.col("row") > oldest

    def _oldest(self) -> int | None:
        """Of the loaded rows that are still as they were."""
        missing = pl.concat([*self._missing.values(), *self._forgotten])
        rows = pl.concat(each.select("row") for each in self._loaded.values())
        return rows.join(missing.lazy(), on="row", how="anti").min().collect().item()

    def _pair(
        self, layout: Layout, key: list[pl.Expr], among: pl.Expr | None = None
    ) -> pl.DataFrame:
        """Takes rows out of the fresh ones, and gives each `row` with its `old` one."""
        if self._missing[layout].is_empty() or self._fresh.is_empty():
            return _NO_ROWS.rename({"mark": "old"})
        old = self._old(layout) if among is None else self._old(layout).filter(among)
        # Of rows that differ only in an added column, the old one is likelier to have it empty.
        added = self._cells(name for name in self._spool.header if name not in layout.columns)
        filled = pl.sum_horizontal(0, *(cell != EMPTY for cell in added))
        nth = pl.int_range(pl.len()).over("key").alias("nth")
        new = _keyed(self._new(), key, filled=filled).sort("filled", "row").with_columns(nth)
        loaded = _keyed(old, key).sort("row").with_columns(nth).rename({"row": "old"})
        pairs = new.join(loaded, on=["key", "nth"]).select("row", "old")
        self._fresh = _without(self._fresh, pairs)
        return pairs

    def _forget(self, layout: Layout, rows: pl.DataFrame) -> None:
        self._forgotten.append(self._missing[layout].join(rows, on="row", how="semi"))
        self._missing[layout] = _without(self._missing[layout], rows)

    def _new(self) -> pl.LazyFrame:
        return self._spool.prints().join(self._fresh.lazy(), on="row", how="semi")

    def _old(self, layout: Layout) -> pl.LazyFrame:
        missing = self._missing[layout]
        rows = self._loaded[layout] if missing.height else self._loaded[layout].clear()
        # The bound lets the scan pass over the files of earlier deliveries.
        rows = rows.filter(pl.col("row") >= (missing["row"].min() or 0))
        return rows.join(missing.lazy(), on="row", how="semi")

    def _cells(self, names: Iterable[str]) -> list[pl.Expr]:
        """Of those columns that the source still has."""
        return [pl.col(source_column(name)) for name in names if name in self._spool.header]

    def _shown(self, rows: pl.DataFrame, layout: Layout) -> str:
        row = next(self._spool.texts_of(rows["row"].sort().head(1))).row(0, named=True)
        names = (*layout.claim, *layout.day, *layout.money) or layout.payment
        return ", ".join(f"{name} = {row[name]}" for name in names if name in row)


def _keyed(rows: pl.LazyFrame, key: list[pl.Expr], **more: pl.Expr) -> pl.DataFrame:
    """Polars' hash will do here, since it is never stored."""
    parts = [pl.col("row") * 0, *key]
    hashed = pl.struct(part.alias(str(at)) for at, part in enumerate(parts)).hash()
    return rows.select("row", key=hashed, **more).collect(engine="streaming")


def _without(rows: pl.DataFrame, others: pl.DataFrame) -> pl.DataFrame:
    return rows.join(others, on="row", how="anti")
