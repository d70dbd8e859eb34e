"""Write settings and comments as TOML, whatever a delivery's names hold."""

import json
import re
import textwrap
from collections.abc import Iterator, Mapping
from typing import Any

_CONTROL = re.compile(r"[\x00-\x1f\x7f]")


def on_one_line(text: str) -> str:
    return _CONTROL.sub(" ", text)


def comment(*sentences: str) -> Iterator[str]:
    for sentence in sentences:
        yield from (f"# {line}" for line in textwrap.wrap(on_one_line(sentence), 98))


def pairs(table: Mapping[str, Any]) -> Iterator[str]:
    return (f"{key} = {toml(value)}" for key, value in table.items())


def toml(value: Any) -> str:
    if isinstance(value, Mapping):
        return "{" + ", ".join(f"{toml(k)} = {toml(v)}" for k, v in value.items()) + "}"
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")
