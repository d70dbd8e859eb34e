"""The nightly Prefect flow: ingest, then reserve."""

from argparse import ArgumentParser, Namespace

from flows.arguments import (
    add_accept_flag,
    add_draft_flag,
    add_flags,
    add_override_flag,
    settings_from,
)


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("files", metavar="FILE", nargs="*", help="files, folders or globs to load")
    add_flags(parser)
    add_accept_flag(parser)
    add_draft_flag(parser)
    add_override_flag(parser)


def execute(arguments: Namespace) -> None:
    settings = settings_from(arguments)

    from flows.nightly import run_nightly
    from flows.summary import summary

    run = run_nightly(
        arguments.files,
        settings,
        arguments.override,
        arguments.accept,
        gates=arguments.gates,
        draft=arguments.draft,
    )
    print(summary(run))
