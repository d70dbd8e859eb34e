"""Print a triangle from the ledger, in calendar or fiscal periods."""

from __future__ import annotations

from argparse import ArgumentParser, Namespace
from typing import TYPE_CHECKING

from flows.arguments import GRAINS, add_flags, add_known_at_flag, settings_from
from flows.terminal import add_format_flag, aligned, cell_text, write_data
from pipelines.platform.allocators import keep_freed_memory
from pipelines.platform.errors import UsageError

if TYPE_CHECKING:
    import polars as pl

MOST_COLUMNS = 400


def add_arguments(parser: ArgumentParser) -> None:
    add_flags(parser, "as_of", "origin", "grain", "workers", "scheduler")
    parser.add_argument(
        "--development-grain",
        choices=GRAINS,
        help="a finer grain for the columns (default: that of the origins)",
    )
    parser.add_argument(
        "--measure", choices=("paid", "count", "incurred"), help="default: the first of `measures`"
    )
    parser.add_argument("--segment", metavar="NAME", help="one segment (default: all together)")
    parser.add_argument(
        "--part", choices=("indemnity", "expense", "recovery"), help="default: the net of all three"
    )
    parser.add_argument("--cumulative", action="store_true", help="running totals, not increments")
    add_known_at_flag(parser)
    add_format_flag(parser)


def execute(arguments: Namespace) -> None:
    keep_freed_memory()
    import polars as pl

    from granular.core.histories import Measure, Origin, Part
    from granular.core.periods import Grain
    from granular.valuation.tables import cell_rows
    from pipelines.ledger.deliveries import all_deliveries
    from pipelines.ledger.versions import version_known_at
    from pipelines.reserve.triangles import Request, ledger_triangle

    settings = settings_from(arguments)
    measure = Measure(arguments.measure or settings.measures[0])
    grain = Grain(arguments.development_grain or settings.grain)
    deliveries = all_deliveries(settings.open_warehouse())
    version = version_known_at(deliveries, arguments.known_at, settings.as_of)
    part = arguments.part and Part(arguments.part)
    triangle = ledger_triangle(Request(settings, measure, grain, arguments.segment, version, part))
    cells = cell_rows(triangle, arguments.cumulative)
    if settings.first_origin:
        cells = cells.with_columns(pl.col("origin_start").clip(settings.first_origin))
    if arguments.format != "table":
        write_data(cells, arguments.format)
        return
    if triangle.developments > MOST_COLUMNS:
        raise UsageError(
            f"{triangle.developments:,} columns are too many to read. Choose a coarser --grain, "
            "or --format csv."
        )
    grain = triangle.calendar.grain
    origins = min(Grain, key=lambda each: abs(each.days - triangle.step * grain.days))
    what = f"{measure} {part}" if part else measure
    dated = "" if settings.origin is Origin.ACCIDENT else f"{settings.origin} "
    print(
        f"{'Cumulative' if arguments.cumulative else 'Incremental'} {what} at {triangle.as_of}, "
        f"{cell_text(arguments.segment or 'all segments')}; origins by {dated}{origins}, "
        f"development by {grain}\n"
    )
    print(_layout(cells, triangle.developments))
    if triangle.unknown_periods:
        print("\n? Unknown: the period begins or ends on a day without an evaluation.")
    if triangle.has_part_diagonal:
        ends = triangle.calendar.end(triangle.developments - 1)
        print(f"\n* A part period: up to {triangle.as_of} of a {grain} that ends on {ends}.")


def _layout(cells: pl.DataFrame, columns: int) -> str:
    decimals = 0 if cells["value"].round().equals(cells["value"]) else 2
    rows: dict[str, list[str]] = {}
    for start, end, development, value, part in cells.iter_rows():
        row = rows.setdefault(f"{start} to {end}", [""] * columns)
        amount = "?" if value is None else f"{value:z,.{decimals}f}"
        row[development] = amount + ("*" if part else " ")
    header = ["origin", *(f"{development} " for development in range(columns))]
    body = [[origin, *row] for origin, row in rows.items()]
    return aligned(header, body, [False, *[True] * columns])
