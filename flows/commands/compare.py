"""Print two runs side by side: their settings, reserves and ultimates.

With one run, it is set against the current run. With none, the latest draft is.
"""

from __future__ import annotations

import json
from argparse import ArgumentParser, Namespace
from typing import TYPE_CHECKING, Any

from flows.arguments import settings_from
from flows.terminal import add_format_flag, aligned, cell_text, write_data

if TYPE_CHECKING:
    import polars as pl

    from pipelines.warehouse.publishing import PublishedRun

LONGEST_SETTING = 60


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("first", metavar="RUN", nargs="?", help="see `granular show runs`")
    parser.add_argument("second", metavar="OTHER", nargs="?", help="the run to set against it")
    parser.add_argument(
        "--by", choices=("segment", "origin"), default="segment", help="what a row stands for"
    )
    add_format_flag(parser)


def execute(arguments: Namespace) -> None:
    from pipelines.reserve.side_by_side import latest_draft, settings_apart, side_by_side
    from pipelines.warehouse.publishing import PublishedRun

    warehouse = settings_from(arguments).open_warehouse()
    named = (name for name in (arguments.first, arguments.second) if name is not None)
    runs = [PublishedRun.open(warehouse, name) for name in named] or [latest_draft(warehouse)]
    first, second = runs if len(runs) == 2 else (PublishedRun.open(warehouse), runs[0])
    rows = side_by_side(first, second, by_origin=arguments.by == "origin")
    if arguments.format != "table":
        write_data(rows, arguments.format)
        return
    facts = _facts(first), _facts(second)
    about = [[name, *(own[name] for own in facts)] for name in facts[0]]
    about += [[key, *map(_setting, pair)] for key, pair in settings_apart(first, second).items()]
    print(f"{aligned(['', 'First', 'Second'], about, [False] * 3)}\n\n{_amounts(rows)}")


def _facts(run: PublishedRun) -> dict[str, str]:
    from pipelines.warehouse.booking import booked_at

    record = run.table("runs").row(0, named=True)
    signed = booked_at(run.warehouse, record["as_of"])
    is_booked = signed is not None and signed.run_id == run.run_id
    return {
        "Run": run.run_id,
        "Purpose": record["purpose"] + (", held" if run.held else ", booked" if is_booked else ""),
        "Valuation date": str(record["as_of"]),
        "Ledger version": str(record["ledger_version"]),
        "Release": f"{record['package_version']} ({record['code_digest'][:8]})",
    }


def _setting(value: Any) -> str:
    text = cell_text("unset" if value is None else json.dumps(value, ensure_ascii=False))
    return text if len(text) <= LONGEST_SETTING else f"{text[: LONGEST_SETTING - 3]}..."


def _amounts(rows: pl.DataFrame) -> str:
    from granular.valuation.headlines import WHOLE_BOOK

    rows = rows.with_columns(rows["segment"].fill_null(WHOLE_BOOK))
    cells = [
        [f"{value:z,.0f}" if isinstance(value, float) else cell_text(value) for value in row]
        for row in rows.iter_rows()
    ]
    header = [name.replace("_", " ").capitalize() for name in rows.columns]
    return aligned(header, cells, [dtype.is_numeric() for dtype in rows.dtypes])
