"""Merge files of any number and size into ones that share no claim, in bounded memory."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import polars as pl

from pipelines.ledger.layout import key_range, reaching, within, write_lines
from pipelines.platform import storage
from pipelines.warehouse.parts import Part
from pipelines.warehouse.tables import Warehouse

MOST_ROWS = 2_000_000
"""In a merged file, which is made in memory."""
MOST_FILES = 256
"""That one merge reads from. With more, each would give only a sliver of a row group."""

Runner = Callable[[Iterable[Callable[[], Any]]], Iterable[Any]]


def one_by_one(tasks: Iterable[Callable[[], Any]]) -> Iterator[Any]:
    return (task() for task in tasks)


@dataclass(frozen=True)
class Merge:
    warehouse: Warehouse
    table: str
    schema: pl.Schema
    """Every column that the files may hold."""
    batch: Callable[[int | None], str]
    """The partition for each piece, or with None for the only one."""
    keep: pl.Expr | None = None

    def of(self, parts: Sequence[Part], run: Runner = one_by_one) -> list[Part]:
        """New files with the same rows. The old ones stay."""
        # Another engine's file is in no known order, so it is first cut into sorted ones.
        fit_at_once = sum(part.rows for part in parts) <= MOST_ROWS
        ready = [part for part in parts if part.is_own or fit_at_once]
        slices = (
            partial(self._slice, part, start)
            for part in parts
            if not (part.is_own or fit_at_once)
            for start in range(0, part.rows, MOST_ROWS)
        )
        drafts = [part for written in run(slices) for part in written]
        merged = self._passes([*ready, *drafts], run)
        self.warehouse.delete(drafts)
        return merged

    def _passes(self, parts: Sequence[Part], run: Runner) -> list[Part]:
        if len(reaching(parts, (0, 0))) <= MOST_FILES:
            return self._by_key_range(parts, run)
        groups = (parts[at : at + MOST_FILES] for at in range(0, len(parts), MOST_FILES))
        drafts = [part for group in groups for part in self._by_key_range(group, run)]
        merged = self._by_key_range(drafts, run)
        self.warehouse.delete(drafts)
        return merged

    def _by_key_range(self, parts: Sequence[Part], run: Runner) -> list[Part]:
        pieces = max(-(-sum(part.rows for part in parts) // MOST_ROWS), 1)
        tasks = (partial(self._piece, parts, at, pieces) for at in range(pieces))
        return [part for written in run(tasks) for part in written]

    def _piece(self, parts: Sequence[Part], piece: int, pieces: int) -> list[Part]:
        keys = key_range(piece, pieces)
        rows = within(self.warehouse.scan(reaching(parts, keys), self.schema), keys)
        return self._write(rows, piece if pieces > 1 else None)

    def _slice(self, part: Part, start: int) -> list[Part]:
        return self._write(self.warehouse.scan([part], self.schema).slice(start, MOST_ROWS), None)

    def _write(self, rows: pl.LazyFrame, piece: int | None) -> list[Part]:
        with storage.storage_faults(self.warehouse.locate(self.table)):
            found = (rows if self.keep is None else rows.filter(self.keep)).collect()
        if found.is_empty():
            return []
        return [write_lines(self.warehouse, self.batch(piece), found, self.table)]
