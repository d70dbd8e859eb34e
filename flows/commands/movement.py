"""Print how the reserves moved from one run to another.

opening + restated - payments + new_origins + experience + scope + changed_settings = closing.
Nothing is published.
"""

from argparse import ArgumentParser, Namespace

from flows.arguments import add_flags, settings_from
from flows.terminal import add_format_flag, text_table, write_data
from pipelines.platform.errors import DataRefused


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument(
        "earlier",
        metavar="FROM",
        nargs="?",
        help="see `granular show runs` (default: the run before TO)",
    )
    parser.add_argument("later", metavar="TO", nargs="?", help="(default: the current run)")
    add_format_flag(parser)
    add_flags(parser, "workers", "scheduler")


def execute(arguments: Namespace) -> None:
    import polars as pl

    from granular.accounts.movement import with_restatement_apart
    from granular.valuation.headlines import WHOLE_BOOK
    from pipelines.reserve.movement import moved_from, movement_between
    from pipelines.warehouse.publishing import PublishedRun

    settings = settings_from(arguments)
    warehouse = settings.open_warehouse()
    later = PublishedRun.open(warehouse, arguments.later)
    named = arguments.earlier is not None
    earlier = PublishedRun.open(warehouse, arguments.earlier) if named else moved_from(later)
    if earlier is None:
        raise DataRefused(
            f"Run {later.run_id} was published without a movement. Name an earlier run, as in "
            "`granular movement FROM`; `granular show runs` lists them."
        )
    rows = movement_between(earlier, later, settings)
    if arguments.format != "table":
        write_data(rows, arguments.format)
        return
    print(
        f"From run {earlier.run_id} ({rows['from_as_of'][0]}) to run {later.run_id} "
        f"({rows['as_of'][0]})\n"
    )
    rows = with_restatement_apart(rows).with_columns(pl.col("segment").fill_null(WHOLE_BOOK))
    unused = [name for name in ("restated", "scope", "judgement") if not rows[name].abs().sum()]
    print(text_table(rows.drop("run_id", "as_of", "from_run", "from_as_of", *unused)))
