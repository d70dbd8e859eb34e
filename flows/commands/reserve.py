"""Value the ledger and publish reserves, without Prefect."""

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
