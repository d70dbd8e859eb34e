"""Limits on input, far above real extracts, so that a wrong file cannot exhaust the machine."""

from pipelines.ingest.sources.source import Unreadable

MAX_LINE_BYTES = 1 << 20
MAX_COLUMNS = 2_000
MAX_UNPACKED_BYTES = 100 << 30
MAX_EXPANSION = 500
"""How many times its size a file may unpack to, once it is past `ALWAYS_UNPACKED_BYTES`."""
ALWAYS_UNPACKED_BYTES = 256 << 20
MAX_WORKBOOK_BYTES = 1 << 30
MAX_CELLS = 30_000_000
"""Of a sheet, which is read into memory whole."""
SHEET_ROWS, OLD_SHEET_ROWS = 1 << 20, 1 << 16
"""Excel's own limits, in xlsx and in xls."""


def refuse_long_line(length: int) -> None:
    if length > MAX_LINE_BYTES:
        raise Unreadable(
            f"It has a line of more than {MAX_LINE_BYTES:,} bytes. Check that it is a table with "
            "one record a line, and export it without long free text."
        )


def refuse_many_columns(count: int) -> None:
    if count > MAX_COLUMNS:
        raise Unreadable(f"It has more than {MAX_COLUMNS:,} columns. Export only those needed.")


def refuse_expansion(packed: int, unpacked: int) -> None:
    limit = min(MAX_UNPACKED_BYTES, max(ALWAYS_UNPACKED_BYTES, MAX_EXPANSION * packed))
    if unpacked > limit:
        raise Unreadable(
            f"It unpacks to more than {limit:,} bytes, the limit for a file of its size. If it is "
            "what you meant to load, deliver it unpacked or in parts."
        )
