"""Write the reference pages on commands, settings and tables: `make reference`."""

import textwrap
from argparse import Action, ArgumentParser
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

from flows.cli import build_parser
from granular.core.contracts import contract, contracts_tagged
from granular.core.resources import CONF

FOLDER = Path(__file__).with_name("reference")

COMMANDS = """\
# Commands

Look up a command and its options here. `granular COMMAND --help` prints the same. For example, this
lists the runs in a warehouse as JSON:

```sh
granular show runs --warehouse warehouse --format json
```

Results go to standard output, and progress and logs to standard error.

## Exit status

| Status | Means |
|---|---|
| 0 | Done. |
| 2 | The command or a setting is wrong. |
| 3 | Data was refused, a gate failed, or no method applies. |
| 130, 143 | The command was interrupted or terminated. |
| 1 | Any other [failure](../how-to/recover.md). |

## Shared options

Every command takes `--warehouse`, `--config` and `--set`. Its usage line shows which of the others
it takes.
"""
EVERYWHERE = "[-h]", "[--warehouse URI]", "[--config FILE]", "[--set KEY=VALUE]"

SETTINGS = """\
# Settings

Look up a setting and its default here. A setting that is commented out is unset by default.

You can give a setting in four ways. Each overrides those below it:

| Way | Example |
|---|---|
| A flag, for the [common settings](commands.md#shared-options) | `--grain year` |
| `--set` | `--set rdc.quantiles=10` |
| An environment variable | `GRANULAR_RDC__QUANTILES=10` |
| The TOML file named by `--config` or `GRANULAR_CONFIG` | `quantiles = 10` under `[rdc]` |

An unknown key is an error, and so is `true` or `false` where a number belongs. In `--set` and in
variables, the name of a feed, column or folder keeps its spelling even if it looks like a number or
a date. `scheduler` overrides `workers` wherever each is set, and `--scheduler ""` cancels the
scheduler in a file.
"""
# These files of conf/defaults come first. Each of the others holds the table of its own name.
SECTIONS = {
    "run": "The valuation",
    "ingest": "Loading",
    "formats": "File formats and databases",
    "operations": "Gates, schedule and upkeep",
}

TABLES = """\
# Tables

Look up what a table's rows and columns mean here. To print a table of the current run:

```sh
granular show reserves --format csv
```

Every published table also has the columns `run_id` and `as_of`, the valuation date.
"""
SHARED_COLUMNS = ("run_id", "as_of")
GROUPS = {
    "published": "Published tables",
    "booking": "Sign-offs",
    "input": "Input tables",
    "ledger": "The ledger's tables",
}


def pages() -> dict[str, str]:
    """The text of each page, by its file name."""
    sources = {
        "commands.md": ("flows/commands", _commands()),
        "settings.md": ("conf/defaults", _settings()),
        "tables.md": ("data_contracts", _tables()),
    }
    return {
        name: "\n".join([*lines, f"<!-- `make reference` writes this page from {source}. -->\n"])
        for name, (source, lines) in sources.items()
    }


def _commands() -> Iterator[str]:
    yield COMMANDS
    (subparsers,) = [action for action in build_parser()._actions if action.choices]
    commands = dict(subparsers.choices)
    uses = Counter(row for parser in commands.values() for row in _options(parser))
    shared = [row for row, count in uses.items() if count > 2]
    yield from _markdown_table(["Option", "Meaning"], sorted(shared))
    for name, parser in commands.items():
        yield f"## {name}\n\n{parser.description.strip()}\n\n```text\n{_usage(parser)}\n```\n"
        if own := [row for row in _options(parser) if row not in shared]:
            yield from _markdown_table(["Argument", "Meaning"], own)


def _options(parser: ArgumentParser) -> list[tuple[str, str]]:
    actions = [action for action in parser._actions if action.dest != "help"]
    return [(f"`{_spelling(action)}`", action.help or "") for action in actions]


def _spelling(action: Action) -> str:
    value = "{" + ",".join(action.choices) + "}" if action.choices else action.metavar
    return " ".join(filter(None, [*action.option_strings, value])) or action.dest


def _usage(parser: ArgumentParser) -> str:
    usage = _one_line(parser.format_usage()).removeprefix("usage: ")
    for option in EVERYWHERE:
        usage = usage.replace(f" {option}", "")
    # Lines break only before an option.
    usage = usage.replace(" ", "\0").replace("\0[", " [")
    return textwrap.fill(usage, 80, subsequent_indent="    ", break_on_hyphens=False).replace(
        "\0", " "
    )


def _settings() -> Iterator[str]:
    yield SETTINGS
    others = sorted({file.stem for file in (CONF / "defaults").glob("*.toml")} - SECTIONS.keys())
    for name in *SECTIONS, *others:
        text = (CONF / "defaults" / f"{name}.toml").read_text(encoding="utf-8").strip()
        yield f"## {SECTIONS.get(name, name)}\n\n```toml\n{text}\n```\n"


def _tables() -> Iterator[str]:
    yield TABLES
    for tag, title in GROUPS.items():
        yield f"## {title}\n"
        for name in contracts_tagged(tag):
            yield from _table(name, SHARED_COLUMNS if tag == "published" else ())


def _table(name: str, left_out: tuple[str, ...]) -> Iterator[str]:
    document = contract(name).document
    rows = document["schema"][0].get("dataGranularityDescription", "")
    yield f"### {name}\n\n{_one_line(document['description']['purpose'] + ' ' + rows)}\n"
    columns = [
        (f"`{field['name']}`", field["physicalType"], field.get("description", ""))
        for field in contract(name).fields
        if field["name"] not in left_out
    ]
    yield from _markdown_table(["Column", "Type", "Meaning"], columns)


def _markdown_table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> Iterator[str]:
    for row in header, ["---"] * len(header), *rows:
        yield "| " + " | ".join(_one_line(cell).replace("|", "\\|") for cell in row) + " |"
    yield ""


def _one_line(text: str) -> str:
    return " ".join(text.split())


if __name__ == "__main__":
    for name, text in pages().items():
        (FOLDER / name).write_text(text, encoding="utf-8")
