"""JSON Lines: one object a line. Numbers keep the digits that were written."""

import json
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import polars as pl

from pipelines.ingest.sources.limits import refuse_many_columns
from pipelines.ingest.sources.source import MALFORMED, Records, Source, Unreadable, trimmed
from pipelines.ingest.sources.text_file import TextFile
from pipelines.ledger.layout import source_column

CHUNK_BYTES = 16 << 20
_HEAD_BYTES = 1 << 19


class _Number(str):
    """Text that stood outside quotes."""


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    if len(found := dict(pairs)) < len(pairs):
        raise ValueError("A key is repeated.")
    return found


_DECODER = json.JSONDecoder(
    object_pairs_hook=_without_repeats,
    parse_int=_Number,
    parse_float=lambda text: _Number(text.removesuffix(".0")),
    parse_constant=lambda word: None if word == "NaN" else word,
)


def _object(line: bytes) -> dict[str, Any] | None:
    try:
        found = _DECODER.decode(line.decode())
        if b"\\ud" in line or b"\\uD" in line:  # Half a character cannot be stored.
            json.dumps(found, ensure_ascii=False).encode()
    except (ValueError, RecursionError):
        return None
    return found if isinstance(found, dict) else None


def _text(value: Any) -> str | None:
    if value is None or isinstance(value, str):
        return value
    return json.dumps(value, ensure_ascii=False)


@dataclass(frozen=True)
class JsonChunk:
    block: bytes
    first_line: int
    header: list[str]

    def records(self) -> Records:
        lines = self.block.split(b"\n")[:-1]
        numbers, objects, malformed = [], [], []
        for number, line in enumerate(lines, self.first_line):
            if found := _object(line):
                numbers.append(number)
                objects.append(found)
            elif found is None and line.strip():
                malformed.append((number, "not_json"))
        columns = [
            pl.Series(source_column(name), [_text(each.get(name)) for each in objects], pl.String)
            for name in self.header
        ]
        rows = pl.DataFrame([pl.Series("line", numbers, pl.Int64), *columns])

        def text_of(numbers: pl.Series) -> pl.Series:
            written = (lines[at].rstrip(b"\r") for at in numbers - self.first_line)
            return pl.Series([line.decode(errors="backslashreplace") for line in written])

        return Records(
            rows.with_columns(trimmed(pl.exclude("line")).name.keep()),
            pl.DataFrame(malformed, MALFORMED, orient="row"),
            len(lines) - len(objects) - len(malformed),
            text_of,
        )


class JsonLines(Source):
    def __init__(self, text: TextFile) -> None:
        """All lines are searched for keys, since writers leave out those that are empty."""
        self._text, self.digest, self.notes = text, text.digest, text.notes
        keys: dict[str, None] = {}
        self._quoted: set[str] = set()
        self.chunk_count = 0
        for block in text.blocks(CHUNK_BYTES):
            self.chunk_count += 1
            for found in filter(None, map(_object, block.split(b"\n"))):
                if not found.keys() <= keys.keys():
                    keys |= dict.fromkeys(found)
                    refuse_many_columns(len(keys))
                self._quoted.update(key for key, value in found.items() if type(value) is str)
        if not keys:
            raise Unreadable("It is JSON, but not one object a line. Save it as JSON Lines.")
        self.header = list(keys)

    def head(self) -> JsonChunk:
        return JsonChunk(next(self._text.blocks(_HEAD_BYTES)), 1, self.header)

    def chunks(self) -> Iterator[JsonChunk]:
        line = 1
        # Keys that few lines have would otherwise fill memory with empty cells.
        for block in self._text.blocks(min(CHUNK_BYTES, 50 * CHUNK_BYTES // len(self.header))):
            yield JsonChunk(block, line, self.header)
            line += block.count(b"\n")

    def is_numeric(self, column: str) -> bool:
        return column not in self._quoted
