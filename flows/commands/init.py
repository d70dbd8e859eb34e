"""Look at some files and write a commented configuration for them.

The configuration says what was inferred or guessed. At a terminal, the command asks about the
rest; otherwise it writes the questions down. Nothing is loaded.
"""

from __future__ import annotations

import shlex
import sys
from argparse import ArgumentParser, Namespace
from pathlib import Path
from typing import TYPE_CHECKING

from flows.arguments import settings_from
from flows.terminal import cell_text
from pipelines.platform.errors import UsageError

if TYPE_CHECKING:
    from pipelines.ingest.drafting import Question, SettingsDraft


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument(
        "files", metavar="FILE", nargs="+", help="a typical delivery of each kind, or sql:NAME"
    )
    parser.add_argument(
        "--out",
        metavar="FILE",
        default="granular.toml",
        help="where to write (default: granular.toml; - for standard output)",
    )


def execute(arguments: Namespace) -> None:
    out = Path(arguments.out)
    if arguments.out != "-" and out.exists():
        raise UsageError(f"{out} exists already. Delete it, or name another file with --out.")
    draft = _draft(arguments, [])
    if arguments.out == "-":
        print(draft.text, end="")
        return
    if sys.stdin.isatty() and sys.stdout.isatty():
        draft = _answered(draft, arguments)
    try:
        out.write_text(draft.text, encoding="utf-8")
    except OSError as error:
        raise UsageError(
            f"Cannot write {out}: {error.strerror}. Name another with --out."
        ) from None
    print(f"Wrote {out}.")
    for line in *draft.notes, *(f"To settle: {question.text}" for question in draft.questions):
        print(f"  {cell_text(line)}")
    trial = ["granular", "ingest", *arguments.files, "--config", str(out), "--dry-run"]
    print(f"Look it over, then try: {shlex.join(trial)}")


def _draft(arguments: Namespace, answers: list[str]) -> SettingsDraft:
    from pipelines.ingest.drafting import draft_settings

    answered = Namespace(**vars(arguments) | {"set": [*arguments.set, *answers]})
    return draft_settings(arguments.files, settings_from(answered))


def _answered(draft: SettingsDraft, arguments: Namespace) -> SettingsDraft:
    """Each answer is tried at once, since it may settle other questions or raise new ones."""
    answers: list[str] = []
    skipped: set[str] = set()
    while question := next((each for each in draft.questions if each.text not in skipped), None):
        try:
            if not (new := _ask(question)):
                skipped.add(question.text)
                continue
            draft = _draft(arguments, [*answers, *new])
            answers += new
        except UsageError as mistake:
            print(mistake)
        except EOFError:
            break
    return draft


def _ask(question: Question) -> list[str]:
    print(f"\n{cell_text(question.text)}")
    choices = {str(number): choice for number, choice in enumerate(question.choices, 1)}
    for number, choice in choices.items():
        examples = question.choices[choice]
        print(cell_text(f"  {number:>2}  {choice}" + (f"  ({examples})" if examples else "")))
    answer = input("Type one or more numbers, or setting=value, or nothing to leave it open: ")
    if "=" in answer:
        return [answer]
    numbers = answer.replace(",", " ").split()
    for wrong in (number for number in numbers if number not in choices):
        raise UsageError(f"There is no choice `{wrong}`.")
    return [choices[number] for number in numbers]
