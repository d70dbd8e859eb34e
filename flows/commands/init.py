"""Look at a file and write a commented configuration for it.

The configuration says what was inferred, and asks about the rest. Nothing is loaded.
"""

import shlex
from argparse import ArgumentParser, Namespace
from pathlib import Path

from flows.arguments import settings_from
from pipelines.platform.errors import UsageError


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("file", metavar="FILE", help="a typical delivery, or sql:NAME")
    parser.add_argument(
        "--out",
        metavar="FILE",
        default="granular.toml",
        help="where to write (default: granular.toml; - for standard output)",
    )


def execute(arguments: Namespace) -> None:
    from pipelines.ingest.settings_draft import draft_settings

    out = Path(arguments.out)
    if arguments.out != "-" and out.exists():
        raise UsageError(f"{out} exists already. Delete it, or name another file with --out.")
    draft = draft_settings(arguments.file, settings_from(arguments))
    if arguments.out == "-":
        print(draft.text, end="")
        return
    try:
        out.write_text(draft.text, encoding="utf-8")
    except OSError as error:
        raise UsageError(
            f"Cannot write {out}: {error.strerror}. Name another with --out."
        ) from None
    print(f"Wrote {out}.")
    for question in draft.questions:
        print(f"  To settle: {question}")
    trial = ["granular", "ingest", arguments.file, "--config", str(out), "--dry-run"]
    print(f"Look it over, then try: {shlex.join(trial)}")
