"""JSON Lines: one object a line. Numbers keep the digits that were written."""

import json
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import polars as pl

from pipelines.ingest.sources.limits import refuse_many_columns
from pipelines.ingest.sources.source import MALFORMED, Records, Source, Unreadable, trimmed
from pipelines.ingest.sources.text_file import TextFile
from pipelines.ingest.sources.truncation import cut_short, tail_of
from pipelines.ledger.layout import source_column

CHUNK_BYTES = 16 << 20
_HEAD_BYTES = 1 << 19
_FIRST_BYTES = 1 << 10
_MOST_PLAIN_KEYS = 100
_STRING = r'"[^"\\\x00-\x1f\x{fffd}]*"'
_NUMBER = r"-?(?:0|[1-9][0-9]*)(?:\.[0-9]+)?(?:[eE][-+]?[0-9]+)?"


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


def _key(name: str) -> str:
    return pl.escape_regex(json.dumps(name, ensure_ascii=False)) + " ?: ?"


def _split(block: bytes, keys: list[str]) -> tuple[pl.DataFrame, Iterator[tuple[int, bytes]]]:
    """The plain lines (`at`, `text`), and the others with their places.

    A plain line has just these keys in this order, and no escapes or nested values. Polars reads
    those, and Python the rest.
    """
    lines = pl.Series("text", [block.decode(errors="replace")]).str.split("\n")[0].head(-1)
    is_plain = pl.repeat(False, len(lines), eager=True)
    if 0 < len(keys) <= _MOST_PLAIN_KEYS and '"' not in "".join(keys):
        pairs = ", ?".join(f"{_key(name)}(?:{_STRING}|{_NUMBER}|null)" for name in keys)
        is_plain = lines.str.contains(rf"^\{{{pairs}\}}\r?$")
    plain = lines.alias("text").to_frame().with_row_index("at").filter(is_plain)
    written = block.split(b"\n") if not is_plain.all() else []
    return plain, ((at, written[at]) for at in (~is_plain).arg_true())


@dataclass(frozen=True)
class JsonChunk:
    block: bytes
    first_line: int
    header: list[str]

    def records(self) -> Records:
        plain, others = _split(self.block, self.header)
        numbers, objects, malformed = [], [], []
        for at, line in others:
            if found := _object(line):
                numbers.append(self.first_line + at)
                objects.append(found)
            elif found is None and line.strip():
                malformed.append((self.first_line + at, "not_json"))
        columns = [
            pl.Series(source_column(name), [_text(each.get(name)) for each in objects], pl.String)
            for name in self.header
        ]
        rows = pl.DataFrame([pl.Series("line", numbers, pl.Int64), *columns])
        if plain.height:
            rows = pl.concat([rows, self._plain_rows(plain)]).sort("line")
        return Records(
            rows.with_columns(trimmed(pl.exclude("line")).name.keep()),
            pl.DataFrame(malformed, MALFORMED, orient="row"),
            self.block.count(b"\n") - rows.height - len(malformed),
            self._text_of,
        )

    def _plain_rows(self, plain: pl.DataFrame) -> pl.DataFrame:
        """Without escapes, the quotes of a line cut it into keys, strings and what lies between."""
        pieces = plain["text"].str.split('"')
        columns, key = [], pl.repeat(1, plain.height, dtype=pl.Int64, eager=True)
        for name in self.header:
            bare = pieces.list.get(key + 1).str.strip_chars(":, }\r")
            is_string = bare == ""
            string = pieces.list.get(key + 2, null_on_oob=True)
            number = bare.str.strip_suffix(".0").set(bare == "null", None)
            columns.append(string.zip_with(is_string, number).alias(source_column(name)))
            key = key + 2 + 2 * is_string.cast(pl.Int64)
        lines = plain["at"].cast(pl.Int64) + self.first_line
        return pl.DataFrame([lines.alias("line"), *columns])

    def _text_of(self, numbers: pl.Series) -> pl.Series:
        lines = self.block.split(b"\n")
        written = (lines[at].rstrip(b"\r") for at in numbers - self.first_line)
        return pl.Series([line.decode(errors="backslashreplace") for line in written])


class JsonLines(Source):
    def __init__(self, text: TextFile) -> None:
        """All lines are searched for keys, since writers leave out those that are empty."""
        self._text, self.digest, self.notes = text, text.digest, text.notes
        self.header = []
        self._quoted: set[str] = set()
        self.chunk_count = -(-text.path.stat().st_size // CHUNK_BYTES)
        self._survey(next(text.blocks(_FIRST_BYTES)))
        for block in text.blocks(CHUNK_BYTES):
            self._survey(block)
        if not self.header:
            raise Unreadable("It is JSON, but not one object a line. Save it as JSON Lines.")
        last = tail_of(text.path, text.start).rpartition(b"\n")[2].strip()
        if last.startswith(b"{") and _object(last) is None:
            raise cut_short("is no whole object")

    def _survey(self, block: bytes) -> None:
        plain, others = _split(block, self.header)
        for name in set(self.header) - self._quoted if plain.height else ():
            if plain["text"].str.contains(f'{_key(name)}"').any():
                self._quoted.add(name)
        keys = dict.fromkeys(self.header)
        for found in filter(None, (_object(line) for _, line in others)):
            if not found.keys() <= keys.keys():
                keys |= dict.fromkeys(found)
                refuse_many_columns(len(keys))
            self._quoted.update(key for key, value in found.items() if type(value) is str)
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
