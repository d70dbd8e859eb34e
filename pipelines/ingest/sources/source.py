"""What every kind of source gives to the checks: chunks of records, as they were written."""

import hashlib
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, Protocol

import polars as pl

if TYPE_CHECKING:
    from pipelines.ledger.deliveries import Delivery
    from pipelines.warehouse.tables import Warehouse

MALFORMED = pl.Schema({"line": pl.Int64, "reasons": pl.String})

GridRow = tuple[int, list[str]]
"""A line's number, and its cells as trimmed text."""

UNCALCULATED = "#UNCALCULATED"
"""Stands for a formula whose result was never saved."""

Watermark = dict[str, Any]
"""How far a database has been read, as JSON values."""


@dataclass(frozen=True)
class Earlier:
    """What a source with a watermark has delivered before."""

    warehouse: "Warehouse"
    last: "Delivery"
    """Its last delivery in force."""
    deliveries: Sequence["Delivery"]
    """All of the warehouse."""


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
    totals: pl.DataFrame = field(default_factory=pl.DataFrame)
    """Total rows, which `Formats.records` takes out of `rows`."""


@dataclass(frozen=True)
class Grid:
    """A source's rows from the top, whichever of them is the header. They may differ in length."""

    rows: Iterator[GridRow]
    separator: str | None = None
    sheet: str = ""


class Chunk(Protocol):
    """A picklable piece of a source, which a worker reads without access to the source."""

    def records(self) -> Records: ...


class Source(ABC):
    header: list[str]
    """The names of the columns, all different."""
    digest: str
    """The same for the same content."""
    chunk_count: int
    """About how many chunks there are."""
    notes: Sequence[str] = ()
    """What was recognised, where it is not the plain format."""
    separator: str | None = None
    """Of delimited text."""
    watermark: Watermark | None = None
    fills_sheet: bool = False
    """Whether it is a sheet whose very last row is filled."""
    uncalculated: Sequence[str] = ()
    """The columns in which some cell reads `UNCALCULATED`."""
    scratch: object = None
    """Holds the temporary files that this reads, for as long as it lives."""

    @abstractmethod
    def head(self) -> Chunk:
        """The first few thousand records."""

    @abstractmethod
    def chunks(self) -> Iterator[Chunk]:
        """The same chunks on every call."""

    def grid(self) -> Grid:
        """For a small table, whose header may be figures or absent."""

        def rows() -> Iterator[GridRow]:
            yield 0, list(self.header)
            texts = pl.exclude("line").cast(pl.String).fill_null("")
            for records in (chunk.records() for chunk in self.chunks()):
                if records.malformed.height:
                    raise Unreadable(f"Line {records.malformed['line'][0]} is damaged. Mend it.")
                yield from ((n, cells) for n, *cells in records.rows.select("line", texts).rows())

        return Grid(rows())

    def is_numeric(self, column: str) -> bool:
        """Whether the source holds numbers there, whose text has a decimal point for certain."""
        return False

    def remember(self, warehouse: "Warehouse", batch: str) -> None:  # noqa: B027
        """Store what its next load must know, just before this one is committed."""


def digest_of(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def trimmed(text: pl.Expr) -> pl.Expr:
    text = text.str.strip_chars()
    return pl.when(text != "").then(text)
