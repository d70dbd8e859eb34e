"""Print how the reserves moved from one run to another.

opening + restated - payments + new_origins + experience + scope + judgement + changed_settings =
closing. Nothing is published.
"""

from __future__ import annotations

from argparse import ArgumentParser, Namespace
from typing import TYPE_CHECKING

from flows.arguments import add_flags, settings_from
from flows.terminal import add_format_flag, text_table, write_data
from pipelines.platform.errors import DataRefused, UsageError

if TYPE_CHECKING:
    import polars as pl

    from pipelines.warehouse.publishing import PublishedRun

VIEWS = {
    "total": "movement",
    "years": "movement_by_year",
    "claims": "movement_by_claim",
    "roll-forward": "roll_forward",
}
_WHY_EMPTY = {
    "claims": "No claims are named. That needs claims in both runs, and the same segments, a "
    "measure of money and a method in common.",
    "roll-forward": "There is no roll-forward. That needs the measure paid, by accident date.",
}


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument(
        "earlier",
        metavar="FROM",
        nargs="?",
        help="see `granular show runs` (default: the last signed-off run of an earlier date, or "
        "else the run before TO)",
    )
    parser.add_argument("later", metavar="TO", nargs="?", help="(default: the current run)")
    parser.add_argument("--from", dest="start", metavar="RUN", help="the same as FROM")
    parser.add_argument("--run", metavar="ID", help="the same as TO, such as a draft")
    parser.add_argument(
        "--view",
        choices=VIEWS,
        default="total",
        help="by cause alone, by accident year, the claims that drive it, or discounted",
    )
    add_format_flag(parser)
    add_flags(parser, "workers", "scheduler")


def execute(arguments: Namespace) -> None:
    from pipelines.platform.progress import log
    from pipelines.reserve.movement import movement_tables
    from pipelines.warehouse.publishing import PublishedRun

    settings, name = settings_from(arguments), VIEWS[arguments.view]
    warehouse, (start, end) = settings.open_warehouse(), _named_runs(arguments)
    later = PublishedRun.open(warehouse, end)
    earlier = _usual_start(later) if start is None else PublishedRun.open(warehouse, start)
    rows = movement_tables(earlier, later, settings, names=[name])[name]
    if rows.is_empty():
        log.warning(_WHY_EMPTY[arguments.view])
    if arguments.format != "table":
        write_data(rows, arguments.format)
        return
    then, now = (run.table("runs")["as_of"].item() for run in (earlier, later))
    print(f"From run {earlier.run_id} ({then}) to run {later.run_id} ({now})\n")
    print(text_table(_for_reading(rows)))


def _named_runs(arguments: Namespace) -> tuple[str | None, str | None]:
    """Ids without a flag stand for the ends that have none, the start first."""
    loose = [run for run in (arguments.earlier, arguments.later) if run is not None]
    start, end = (
        loose.pop(0) if run is None and loose else run for run in (arguments.start, arguments.run)
    )
    if loose:
        raise UsageError("A movement is between two runs. Give FROM or --from, and TO or --run.")
    return start, end


def _usual_start(later: PublishedRun) -> PublishedRun:
    from pipelines.platform.progress import log
    from pipelines.reserve.movement import moved_from
    from pipelines.warehouse.booking import booked_before

    before, of_period = moved_from(later), moved_from(later, "movement_by_year")
    booked = booked_before(later.warehouse, later.table("runs")["as_of"].item())
    if (start := booked or before or of_period) is None:
        raise DataRefused(
            f"Run {later.run_id} was published without a movement. Name an earlier run, as in "
            "`granular movement FROM`; `granular show runs` lists them."
        )
    if booked is None and of_period is not None and of_period != start:
        log.info("For the movement since the last earlier date, add --from %s", of_period.run_id)
    return start


def _for_reading(rows: pl.DataFrame) -> pl.DataFrame:
    import polars as pl

    from granular.accounts.movement import with_restatement_apart
    from granular.valuation.headlines import WHOLE_BOOK

    if "restated_payments" in rows:
        rows = with_restatement_apart(rows)
    rare = [name for name in ("restated", "scope", "judgement") if name in rows]
    unused = [name for name in rare if not rows[name].abs().sum()]
    rows = rows.with_columns(pl.col("segment").fill_null(WHOLE_BOOK))
    return rows.drop(
        "run_id", "as_of", "from_run", "from_as_of", "year_start", *unused, strict=False
    )
