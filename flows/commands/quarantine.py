"""Export quarantined lines, to mend them and load them again.

Mend the file in any editor, and give it to `granular ingest`. Each line is taken once only, however
often the file is loaded.
"""

from argparse import ArgumentParser, Namespace
from pathlib import Path

from flows.arguments import settings_from
from pipelines.platform import storage
from pipelines.platform.errors import UsageError


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--out",
        required=True,
        metavar="FILE",
        help="a new CSV file; with several deliveries, each one's number is added to the name",
    )
    parser.add_argument("--delivery", type=int, metavar="N", help="only this delivery's lines")


def execute(arguments: Namespace) -> None:
    from pipelines.ingest.resubmission import exports

    tables = exports(settings_from(arguments).open_warehouse(), arguments.delivery)
    out: str = arguments.out
    path = Path(storage.absolute(out))
    if not storage.is_remote(out) and (path.is_dir() or not path.parent.is_dir()):
        raise UsageError(f"Cannot write {out}. Give --out a file in a folder that exists.")
    stem = out.removesuffix(path.suffix)
    names = {n: f"{stem}_{n}{path.suffix}" if len(tables) > 1 else out for n in tables}
    for name in names.values():
        if storage.exists(storage.absolute(name)):
            raise UsageError(
                f"{name} exists, and may hold mended lines. Remove it, or name another."
            )
    for number, lines in tables.items():
        content = lines.write_csv(include_bom=True).encode()
        storage.write_bytes(storage.absolute(names[number]), content)
        print(f"{names[number]}: {lines.height:,} line(s) of delivery {number}")
    print("Mend them, then load them with `granular ingest`." if tables else "No line to mend.")
