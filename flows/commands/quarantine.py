"""Export quarantined lines, to mend them and load them again.

Mend the file in any editor, and give it to `granular ingest`. Each line is taken once only, however
often the file is loaded.
"""

from argparse import ArgumentParser, Namespace
from pathlib import Path

from flows.arguments import settings_from
from pipelines.platform.errors import UsageError


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--out",
        required=True,
        type=Path,
        metavar="FILE",
        help="a new CSV file; with several deliveries, each one's number is added to the name",
    )
    parser.add_argument("--delivery", type=int, metavar="N", help="only this delivery's lines")


def execute(arguments: Namespace) -> None:
    from pipelines.ingest.resubmission import exports

    tables = exports(settings_from(arguments).open_warehouse(), arguments.delivery)
    out: Path = arguments.out
    if out.is_dir() or not out.parent.is_dir():
        raise UsageError(f"Cannot write {out}. Give --out a file in a folder that exists.")
    paths = {n: out.with_stem(f"{out.stem}_{n}") if len(tables) > 1 else out for n in tables}
    for path in filter(Path.exists, paths.values()):
        raise UsageError(f"{path} exists, and may hold mended lines. Remove it, or name another.")
    for number, lines in tables.items():
        lines.write_csv(paths[number], include_bom=True)
        print(f"{paths[number]}: {lines.height:,} line(s) of delivery {number}")
    print("Mend them, then load them with `granular ingest`." if tables else "No line to mend.")
