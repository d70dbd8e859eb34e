"""Value the ledger and publish reserves, without Prefect."""

import os
from argparse import ArgumentParser, Namespace

from flows.arguments import (
    add_draft_flag,
    add_flags,
    add_known_at_flag,
    add_override_flag,
    settings_from,
)
from pipelines.platform.allocators import keep_freed_memory


def add_arguments(parser: ArgumentParser) -> None:
    add_flags(parser)
    add_draft_flag(parser)
    add_known_at_flag(parser)
    add_override_flag(parser)


def execute(arguments: Namespace) -> None:
    # NumPy reads this on import. The tasks use every core, and idle BLAS threads would spin.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    keep_freed_memory()
    settings = settings_from(arguments)

    from flows.summary import summary
    from pipelines.platform.progress import log
    from pipelines.reserve.run import reserve
    from pipelines.warehouse.publishing import Purpose

    run = reserve(
        settings,
        purpose=Purpose.DRAFT if arguments.draft else Purpose.VALUATION,
        override=arguments.override,
        gates=arguments.gates,
        known_at=arguments.known_at,
    )
    print(summary(run), flush=True)
    if settings.export.sql_url is not None and not arguments.draft:
        from pipelines.export.database import send

        log.info("%s", send(run, settings.export))
