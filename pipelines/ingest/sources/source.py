"""What every kind of source gives to the checks: chunks of records, as they were written."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Protocol

import polars as pl

MALFORMED = pl.Schema({"line": pl.Int64, "reasons": pl.String})


class Unreadable(Exception):
    """Why a delivery is refused. The loader adds the name of the file."""


@dataclass(frozen=True)
class Records:
    rows: pl.DataFrame
    """`line`, then each source column as trimmed text or as dates. Empty values are null."""
    malformed: pl.DataFrame
    """Records that could not be split into the header's columns."""
    empty_lines: int
    text_of: Callable[[pl.Series], pl.Series]
    """The original text of the records that start on some lines."""


class Chunk(Protocol):
    """A picklable piece of a source, which a worker reads without access to the source."""

    def records(self) -> Records: ...


class Source(Protocol):
    @property
    def header(self) -> list[str]:
        """The names of the columns, all different."""

    @property
    def digest(self) -> str:
        """The same for the same content."""

    @property
    def chunk_count(self) -> int:
        """About how many chunks there are."""

    def head(self) -> Chunk:
        """The first few thousand records."""

    def chunks(self) -> Iterator[Chunk]:
        """The same chunks on every call."""


def trimmed(text: pl.Expr) -> pl.Expr:
    text = text.str.strip_chars()
    return pl.when(text != "").then(text)
