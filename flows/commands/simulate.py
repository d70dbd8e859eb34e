"""Write a simulated book of claims, with its future."""

from __future__ import annotations

import re
import shlex
from argparse import ArgumentParser, Namespace
from dataclasses import replace
from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING

from pipelines.platform.errors import UsageError, suggestion

if TYPE_CHECKING:
    from granular.simulation import Handlers, Happening, SimulatedBook


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument(
        "book",
        metavar="BOOK",
        help="realistic, injuries, or example1 to example4 of Rosenlund (2012)",
    )
    parser.add_argument(
        "--out", metavar="FILE", required=True, help="a .csv, .csv.gz or .parquet file to write"
    )
    parser.add_argument("--claims", metavar="N", help="how many claims (default: the book's own)")
    parser.add_argument(
        "--seed", metavar="SEED", default="1", help="the same seed gives the same book (default: 1)"
    )
    parser.add_argument(
        "--inflation", metavar="RATE", help="yearly, such as 0.05; for the realistic book only"
    )
    parser.add_argument(
        "--handlers",
        metavar="KIND[:DATE:CHANGE]",
        help="add case reserves: steady, flat, by_age, level_at_once or level_on_review",
    )
    parser.add_argument(
        "--happening",
        metavar="KIND[:DATE][:STRENGTH]",
        action="append",
        default=[],
        help="add a happening, such as storm:2024-11-30:0.5 or migration; may be repeated",
    )


def execute(arguments: Namespace) -> None:
    from granular.simulation import eventful_book
    from pipelines.export.simulated_book import write_book

    happenings = [*map(_happening, arguments.happening)]
    handlers = None if arguments.handlers is None else _handlers(arguments.handlers)
    book = eventful_book(_book(arguments.book, arguments.inflation), happenings, handlers)
    claims = book.claims
    if arguments.claims is not None:
        claims = _whole_number("--claims", arguments.claims, least=1)
    seed = _whole_number("--seed", arguments.seed, least=0)
    if "://" in arguments.out:
        raise UsageError(f"--out must be a local file, not {arguments.out}. Copy it there after.")
    out = Path(arguments.out).expanduser()
    lines = write_book(book, out, claims, seed)
    print(book.about)
    for happening in happenings:
        on, strength = happening.completed(book.as_of)
        print(f"With {happening.kind} on {on}, of strength {strength:g}.")
    print(f"Wrote {lines:,} line(s) of {claims:,} claim(s) to {out}, future included.")
    print(f"Value it with:\n  {_run_command(book, out)}")


def _book(name: str, inflation: str | None) -> SimulatedBook:
    from granular.simulation import BOOKS, SEGMENTS, realistic_book

    if name not in BOOKS:
        raise UsageError(f"There is no simulated book `{name}`. {suggestion(name, BOOKS)}")
    if inflation is None:
        return BOOKS[name]
    if name != "realistic":
        raise UsageError(f"`{name}` has no inflation. Leave out --inflation, or use `realistic`.")
    try:
        return realistic_book([replace(model, inflation=float(inflation)) for model in SEGMENTS])
    except ValueError:
        raise UsageError(
            f"--inflation must be a yearly rate from -0.5 to 0.5, not `{inflation}`. "
            "For 5%, write 0.05."
        ) from None


def _happening(text: str) -> Happening:
    from granular.simulation import Happening

    try:
        return Happening(*_kind_date_and_number(text))
    except ValueError as error:
        raise UsageError(f"--happening {text}: {error}") from None


def _handlers(text: str) -> Handlers:
    from granular.simulation import Handlers

    try:
        return Handlers(*_kind_date_and_number(text))
    except ValueError as error:
        raise UsageError(f"--handlers {text}: {error}") from None


def _kind_date_and_number(text: str) -> tuple[str, date | None, float | None]:
    found = re.fullmatch(r"(\w+)(?::(\d{4}-\d\d-\d\d))?(?::([-+]?\d*\.?\d+))?", text)
    if found is None:
        raise ValueError(
            "Write the kind, and then any date and number, as in KIND:2024-11-30:0.5. For 50%, "
            "write 0.5."
        )
    kind, day, number = found.groups()
    try:
        on = date.fromisoformat(day) if day else None
    except ValueError:
        raise ValueError(f"There is no day {day}. Write it as YYYY-MM-DD.") from None
    return kind, on, float(number) if number else None


def _whole_number(flag: str, text: str, least: int) -> int:
    if not text.replace("_", "").isdecimal() or int(text.replace("_", "")) < least:
        raise UsageError(f"{flag} must be a whole number in digits, {least} or more, not `{text}`.")
    return int(text.replace("_", ""))


def _run_command(book: SimulatedBook, out: Path) -> str:
    words = ["granular", "run", str(out), "--as-of", str(book.as_of), "--grain", book.grain]
    if book.first_origin:
        words += ["--set", f"first_origin={book.first_origin}"]
    if book.history_until:
        words += ["--set", f"bich.history_until={book.history_until}"]
    return shlex.join(words)
