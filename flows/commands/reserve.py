"""Value the ledger and publish reserves, without Prefect."""

from argparse import ArgumentParser, Namespace

from flows.arguments import add_flags, settings_from


def add_arguments(parser: ArgumentParser) -> None:
    add_flags(parser)


def execute(arguments: Namespace) -> None:
    settings = settings_from(arguments)

    from flows.summary import summary
    from pipelines.reserve import reserve

    print(summary(reserve(settings)))
