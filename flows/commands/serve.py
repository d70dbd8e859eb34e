"""Run the nightly flow on a schedule, with the new files of a landing folder.

It needs a Prefect server at PREFECT_API_URL. The table `serve` of the settings has the schedule.
"""

from argparse import ArgumentParser, Namespace

from flows.arguments import add_flags, settings_from


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument(
        "files", metavar="FILE", nargs="*", help="further inputs of every run, such as sql:NAME"
    )
    add_flags(parser, "grain", "methods", "replicates", "seed", "workers", "scheduler")


def execute(arguments: Namespace) -> None:
    settings = settings_from(arguments)

    from flows.serving import serve

    serve(arguments.files, settings)
