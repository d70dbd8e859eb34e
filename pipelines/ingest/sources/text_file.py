"""Text of any usual encoding and line ending, as UTF-8 lines that end in a line feed."""

import codecs
import hashlib
import re
from collections.abc import Iterator
from dataclasses import dataclass
from io import BufferedIOBase
from pathlib import Path

from pipelines.ingest.sources.limits import refuse_long_line
from pipelines.ingest.sources.source import Unreadable
from pipelines.ingest.sources.unpacking import BLOCK_BYTES, Scratch, blocks_of

_UTF8, _WINDOWS = "utf-8", "cp1252"
_MARKS = {
    codecs.BOM_UTF8: _UTF8,
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_START_BYTES = 1 << 16
_RUN = re.compile(rb"[\x80-\xff]{4,}")
# Windows text seldom forms a UTF-8 character by chance. With more of them it is damaged UTF-8.
_STRAYS_FOR_EACH_CHARACTER = 20


@dataclass(frozen=True)
class TextFile:
    path: Path
    start: int
    """Where the text starts, after any byte-order mark."""
    digest: str
    notes: list[str]

    @classmethod
    def of(cls, path: Path, setting: str, scratch: Scratch) -> "TextFile":
        """UTF-8 with line feeds is read where it lies. Anything else is written anew."""
        with path.open("rb") as file:
            start = file.read(_START_BYTES)
        encoding = _declared_encoding(start, setting)
        sample = start.decode(encoding or _UTF8, errors="replace")
        if sample.count("\0") > len(sample) // 20:
            raise Unreadable(
                "It is not text, nor another format that can be loaded. Save it as CSV or Parquet."
            )
        bare_returns = bool(re.search(r"\r[^\n]", re.sub(r'"[^"]*"', '"', sample)))
        survey = _Survey.of(path, ends=b"\r" if bare_returns else b"\n")
        notes = [f"Encoding: {encoding}."] if encoding not in (None, _UTF8) else []
        if encoding is None and survey.is_windows_text():
            encoding = _WINDOWS
            notes = ["It is not UTF-8, and was read as Windows-1252 (see `ingest.encoding`)."]
        if encoding not in (None, _UTF8) or bare_returns:
            path = _rewritten(path, encoding or _UTF8, bare_returns, scratch.new_file())
        with path.open("rb") as file:
            return cls(path, 3 if file.read(3) == codecs.BOM_UTF8 else 0, survey.digest, notes)

    def blocks(self, size: int) -> Iterator[bytes]:
        """Whole lines, each with its line feed."""
        with self.path.open("rb") as file:
            file.seek(self.start)
            while block := whole_lines(file, size):
                yield block if block.endswith(b"\n") else block + b"\n"


def whole_lines(file: BufferedIOBase, size: int) -> bytes:
    """So many bytes and the rest of their last line, in one read, which spares a copy."""
    start = file.tell()
    file.seek(start + size)
    size += len(file.readline())
    file.seek(start)
    return file.read(size)


def _declared_encoding(start: bytes, setting: str) -> str | None:
    """A byte-order mark beats the setting, which a whole folder shares."""
    for mark, encoding in _MARKS.items():
        if start.startswith(mark):
            return encoding
    if setting != "auto":
        return setting
    even, odd = (start[at::2].count(0) for at in (0, 1))
    if max(even, odd) > len(start) // 4 > 10 * min(even, odd):
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


@dataclass
class _Survey:
    """One pass over the bytes, which also holds the lines to their limit."""

    digest: str = ""
    characters: int = 0
    """Of UTF-8, other than ASCII."""
    strays: int = 0
    """Bytes that are not UTF-8."""
    in_runs: int = 0
    """Bytes of whole words without ASCII, in the blocks that have strays."""

    @classmethod
    def of(cls, path: Path, ends: bytes) -> "_Survey":
        survey, digest, unended = cls(), hashlib.sha256(), 0
        decoder = codecs.getincrementaldecoder(_UTF8)("surrogateescape")
        with path.open("rb") as file:
            for block in blocks_of(file):
                digest.update(block)
                # A line within one block is below the limit, so only those across blocks count.
                first = block.find(ends)
                refuse_long_line(unended + (len(block) if first < 0 else first))
                unended = unended + len(block) if first < 0 else len(block) - block.rfind(ends) - 1
                if not block.isascii() or decoder.getstate()[0]:
                    survey._count(block, decoder.decode(block, final=len(block) < BLOCK_BYTES))
        survey.digest = digest.hexdigest()
        return survey

    def _count(self, block: bytes, text: str) -> None:
        foreign = len(text) - len(text.encode("ascii", "ignore"))
        strays = len(text.encode(errors="replace")) - len(text.encode(errors="ignore"))
        self.strays += strays
        self.characters += foreign - strays
        if strays:
            self.in_runs += sum(map(len, _RUN.findall(block)))

    def is_windows_text(self) -> bool:
        """Western languages have an accent here and there. Other scripts have little else."""
        if self.strays > self.characters and 2 * self.in_runs > self.strays:
            raise Unreadable(
                "It is not UTF-8, and does not look like Windows-1252. Name its code page in "
                "`ingest.encoding`, such as cp1251, gbk or cp932, or save it as UTF-8."
            )
        return self.strays > _STRAYS_FOR_EACH_CHARACTER * self.characters


def _rewritten(path: Path, encoding: str, bare_returns: bool, target: Path) -> Path:
    """Bytes that the encoding lacks stay as they are, so that their lines are quarantined."""
    errors, newline = "surrogateescape", None if bare_returns else ""
    try:
        with (
            path.open(encoding=encoding, errors=errors, newline=newline) as text,
            target.open("w", encoding=_UTF8, errors=errors, newline="") as copy,
        ):
            while block := text.read(BLOCK_BYTES):
                copy.write(block)
    except UnicodeError as error:
        raise Unreadable(
            f"It is damaged or cut short, or is not {encoding} ({error}). Have it sent again, or "
            "set `ingest.encoding`."
        ) from error
    return target
