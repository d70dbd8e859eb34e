"""Load files of payment lines into the ledger.

Each file is one delivery: CSV, gzipped CSV or Parquet. Its reconciliation goes to standard output.
The work is done in this process, unless --workers or --scheduler asks for a cluster.
"""

from argparse import ArgumentParser, Namespace
from contextlib import ExitStack

from flows.arguments import add_flags, settings_from
from pipelines.errors import UsageError


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("files", metavar="FILE", nargs="*", help="a file, a folder or a glob")
    add_flags(parser, "workers", "scheduler")


def execute(arguments: Namespace) -> None:
    from pipelines.ingest.loading import loads_of

    settings = settings_from(arguments)
    if not arguments.files:
        raise UsageError("Name the files, folders or globs to load: `granular ingest FILE...`.")
    with ExitStack() as stack:
        client = None
        if settings.workers or settings.scheduler:
            from pipelines.cluster import connect

            client = stack.enter_context(connect(settings))
        for load in loads_of(arguments.files, settings, client):
            print(load.report(), flush=True)
