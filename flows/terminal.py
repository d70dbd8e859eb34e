"""Frames as text for standard output."""

from __future__ import annotations

import io
import sys
from argparse import ArgumentParser
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import polars as pl


def add_format_flag(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--format",
        choices=("table", "csv", "json"),
        default="table",
        help="with csv or json, standard output holds the data alone",
    )


def write_data(frame: pl.DataFrame, data_format: str) -> None:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding="utf-8")
    if data_format == "json":
        print(frame.write_json())
        return
    sys.stdout.write(frame.clear().write_csv())
    for rows in frame.iter_slices(100_000):
        sys.stdout.write(rows.write_csv(include_header=False))


def text_table(frame: pl.DataFrame, factors: Sequence[str] = ()) -> str:
    """The columns `factors` get four decimals."""

    def text(name: str, value: Any) -> str:
        return f"{value:z,.4f}" if name in factors and value is not None else cell_text(value)

    rows = [list(map(text, frame.columns, row)) for row in frame.iter_rows()]
    return aligned(frame.columns, rows, [dtype.is_numeric() for dtype in frame.dtypes])


def aligned(header: Sequence[str], rows: Sequence[Sequence[str]], right: Sequence[bool]) -> str:
    """Columns that never wrap or cut a number, however narrow the terminal."""
    widths = [max(map(len, column)) for column in zip(header, *rows, strict=True)]
    rule = ["-" * width for width in widths]
    if not right[-1]:
        rule[-1] = rule[-1][:40]
    return "\n".join(
        "  ".join(
            text.rjust(width) if to_right else text.ljust(width)
            for text, width, to_right in zip(row, widths, right, strict=True)
        ).rstrip()
        for row in (header, rule, *rows)
    )


def cell_text(value: Any) -> str:
    if value is None:
        return ""
    if isinstance(value, float):
        return f"{value:.4g}" if 0 < abs(value) < 1 else f"{value:z,.2f}"
    # Users' text must not be able to move the cursor or break the row.
    return "".join(char if char.isprintable() else repr(char)[1:-1] for char in str(value))
