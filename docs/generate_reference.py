"""Write docs/reference.md from conf/defaults and data_contracts: `make reference`."""

from collections.abc import Iterator
from pathlib import Path

from granular.core.contracts import contract, contracts_tagged
from granular.core.resources import CONF

TARGET = Path(__file__).with_name("reference.md")
FIRST = ("run", "ingest", "formats", "operations")
SHARED_COLUMNS = ("run_id", "as_of")
GROUPS = {
    "published": "Published tables",
    "input": "Input tables",
    "ledger": "The ledger's tables",
}


def reference() -> str:
    return "\n".join(_lines()) + "\n"


def _lines() -> Iterator[str]:
    yield "# Reference\n"
    yield "`make reference` writes this page from conf/defaults and data_contracts.\n"
    yield "## Settings\n\nValues are the defaults. A setting in a comment is unset by default.\n"
    files = sorted((CONF / "defaults").glob("*.toml"))
    for file in sorted(files, key=lambda file: (*FIRST, file.stem).index(file.stem)):
        yield f"```toml\n{file.read_text(encoding='utf-8').strip()}\n```\n"
    for tag, title in GROUPS.items():
        yield f"## {title}\n"
        if tag == "published":
            yield "Each also has `run_id`, and `as_of` for the valuation date.\n"
        for name in contracts_tagged(tag):
            yield from _table(name, SHARED_COLUMNS if tag == "published" else ())


def _table(name: str, left_out: tuple[str, ...]) -> Iterator[str]:
    document = contract(name).document
    rows = document["schema"][0].get("dataGranularityDescription", "")
    yield f"### {name}\n\n{_one_line(document['description']['purpose'] + ' ' + rows)}\n"
    yield "| column | type | meaning |\n|---|---|---|"
    for field in contract(name).fields:
        if field["name"] not in left_out:
            meaning = _one_line(field.get("description", "")).replace("|", "\\|")
            yield f"| `{field['name']}` | {field['physicalType']} | {meaning} |"
    yield ""


def _one_line(text: str) -> str:
    return " ".join(text.split())


if __name__ == "__main__":
    TARGET.write_text(reference(), encoding="utf-8")
