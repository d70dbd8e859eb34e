"""Write the report of the current run, as one HTML file that needs nothing else."""

from argparse import ArgumentParser, Namespace
from pathlib import Path

from flows.arguments import add_run_flag, settings_from
from pipelines.platform.errors import UsageError


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("--out", metavar="FILE", required=True, help="a path or address of .html")
    add_run_flag(parser)


def execute(arguments: Namespace) -> None:
    from pipelines.platform import storage
    from pipelines.report import render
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
    run = PublishedRun.open(settings_from(arguments).open_warehouse(), arguments.run)
    storage.write_bytes(target, render(run).encode())
    print(f"The report of run {run.run_id} is {target}")
