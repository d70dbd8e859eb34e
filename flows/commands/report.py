"""Write the report of the current run, as one HTML file that needs nothing else."""

from argparse import ArgumentParser, Namespace
from pathlib import Path

from flows.arguments import add_flags, add_run_flag, settings_from
from pipelines.platform.errors import DataRefused, UsageError


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("--out", metavar="FILE", required=True, help="a path or address of .html")
    add_run_flag(parser)
    parser.add_argument(
        "--from",
        dest="start",
        metavar="RUN",
        help="where the movement starts (default: the last signed-off run of an earlier date, or "
        "else the last valuation of an earlier date)",
    )
    add_flags(parser, "workers", "scheduler")


def execute(arguments: Namespace) -> None:
    from pipelines.platform import storage
    from pipelines.platform.progress import log
    from pipelines.report import render
    from pipelines.reserve.movement import movement_to_report
    from pipelines.warehouse.publishing import PublishedRun

    target = storage.absolute(arguments.out)
    if not storage.is_remote(target) and Path(target).is_dir():
        raise UsageError(f"{target} is a folder. Name a file, such as --out report.html.")
    # Also guards a data file against a slip of the shell's completion.
    if not target.lower().endswith((".html", ".htm")):
        raise UsageError(
            f"The report is HTML, so {arguments.out} must end in .html. For a PDF, print it from "
            "a browser; for tables, use `granular export`."
        )
    settings = settings_from(arguments)
    run = PublishedRun.open(settings.open_warehouse(), arguments.run)
    start = None if arguments.start is None else PublishedRun.open(run.warehouse, arguments.start)
    try:
        movement = movement_to_report(run, start, settings)
    except DataRefused as refusal:
        if start is not None:
            raise
        movement = None
        log.warning("The page has the run's own movement, not that since booking. %s", refusal)
    storage.write_bytes(target, render(run, movement).encode())
    print(f"The report of run {run.run_id} is {target}")
