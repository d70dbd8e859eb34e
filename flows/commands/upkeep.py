"""Merge small files, delete unused ones, and apply the retention settings.

It is safe beside loads, runs and readers. With the default settings, every run and every version of
the ledger stays. `granular run` and `granular serve` do the same after each run.
"""

from argparse import ArgumentParser, Namespace

from flows.arguments import settings_from


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("--dry-run", action="store_true", help="say what is due, and do nothing")


def execute(arguments: Namespace) -> None:
    from pipelines.upkeep import upkeep

    line = None
    for line in upkeep(settings_from(arguments), arguments.dry_run):
        print(line, flush=True)
    if line is None:
        print("Nothing is due.")
    elif arguments.dry_run:
        print("This was a dry run. Nothing was changed.")
