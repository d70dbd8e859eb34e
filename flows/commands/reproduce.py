"""Compute a published run again from its ledger state, settings and seed, and compare.

Nothing is published. The exit status is 3 if a table differs.
"""

from argparse import ArgumentParser, Namespace

from flows.arguments import add_flags, settings_from
from flows.terminal import aligned, cell_text
from pipelines.platform.errors import DataRefused


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument(
        "run", metavar="RUN", nargs="?", help="see `granular show runs` (default: the current run)"
    )
    add_flags(parser, "workers", "scheduler")


def execute(arguments: Namespace) -> None:
    from pipelines.platform import release
    from pipelines.reserve.reproduce import reproduce
    from pipelines.warehouse.publishing import PublishedRun

    settings = settings_from(arguments)
    run = PublishedRun.open(settings.open_warehouse(), arguments.run)
    comparisons = reproduce(run, settings)
    rows = [[each.table, f"{each.rows:,}", cell_text(each.verdict)] for each in comparisons]
    print(aligned(["Table", "Rows", "Result"], rows, [False, True, False]))
    record = run.table("runs").row(0, named=True)
    if all(each.agrees for each in comparisons):
        if any(each.is_improved for each in comparisons):
            print(
                f"\nThe named methods of run {run.run_id} are reproduced. `selected` improves "
                f"between releases, so only version {record['package_version']} "
                f"({record['code_digest']}) gives its numbers again."
            )
        else:
            print(f"\nRun {run.run_id} is reproduced.")
        return
    cause = "The code is the same, so stored files have changed. Compare them with a backup."
    if record["code_digest"] != release.CODE:
        cause = (
            f"It was made by version {record['package_version']} ({record['code_digest']}), and "
            f"this is {release.VERSION} ({release.CODE}). Try again with that installation."
        )
    raise DataRefused(f"Run {run.run_id} is not reproduced. {cause}")
