"""Load claims, payments and case reserves into the ledger.

Each file or query is one delivery. Its reconciliation and mapping go to standard output.
The work is done in this process, unless --workers or --scheduler asks for a cluster.
"""

import os
from argparse import ArgumentParser, Namespace
from contextlib import ExitStack

from flows.arguments import add_accept_flag, add_flags, settings_from
from pipelines.platform.errors import UsageError


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("files", metavar="FILE", nargs="*", help="a file, folder, glob or sql:NAME")
    parser.add_argument(
        "--dry-run", action="store_true", help="check and report each file, and write nothing"
    )
    add_accept_flag(parser)
    add_flags(parser, "workers", "scheduler")


def execute(arguments: Namespace) -> None:
    # Polars reads this on import. Each chunk then reuses the last one's memory: a tenth faster.
    os.environ.setdefault("_RJEM_MALLOC_CONF", "dirty_decay_ms:5000")
    from pipelines.ingest.loading import loads_of

    settings = settings_from(arguments)
    if not arguments.files:
        raise UsageError("Name the files, folders or globs to load: `granular ingest FILE...`.")
    with ExitStack() as stack:
        client = None
        if (settings.workers or settings.scheduler) and not arguments.dry_run:
            from pipelines.platform.cluster import connect

            client = stack.enter_context(connect(settings))
        files, is_dry_run = arguments.files, arguments.dry_run
        for load in loads_of(files, settings, client, is_dry_run, arguments.accept):
            print(load.report(), flush=True)
