"""CSV files, plain or gzipped: the header, the digest, and chunks that end between records."""

import codecs
import csv
import gzip
import hashlib
import re
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from io import BufferedIOBase
from pathlib import Path

from pipelines.ingest.sources.csv_records import CsvChunk, count_of, record_pattern
from pipelines.ingest.sources.source import Source, Unreadable

CHUNK_BYTES = 30 << 20
MAX_LINE_BYTES = 1 << 20
_HEAD_BYTES = 1 << 18
_LINES_TO_FIND_A_CUT = 1_000

_OTHER_FORMS = {
    (b"\xff\xfe", b"\xfe\xff"): "UTF-16 text",
    (b"PK\x03\x04",): "a zip archive or an Excel workbook",
    (b"\xd0\xcf\x11\xe0",): "an Excel workbook",
    (b"PAR1",): "gzipped Parquet",
    (b"ARROW1",): "an Arrow file",
    (b'{"', b"[{"): "JSON",
}
_CURE = "Save it as CSV in UTF-8, with commas between the fields, or as Parquet."


class CsvFile(Source):
    def __init__(self, path: Path, gzipped: bool) -> None:
        self._path, self._gzipped = path, gzipped
        with self._open() as file:
            self.header, self._first_line = _read_header(file)
            self._start = file.tell()
            file.seek(0)
            self.digest = hashlib.file_digest(file, "sha256").hexdigest()
            self.chunk_count = -(-(file.tell() - self._start) // CHUNK_BYTES)

    def head(self) -> CsvChunk:
        return next(self._chunks(_HEAD_BYTES), CsvChunk(b"", self._first_line, 0, self.header))

    def chunks(self) -> Iterator[CsvChunk]:
        return self._chunks(CHUNK_BYTES)

    def _chunks(self, size: int) -> Iterator[CsvChunk]:
        line = self._first_line
        with self._open() as file:
            file.seek(self._start)
            while block := file.read(size):
                block += self._rest_of_record(block, file)
                if not block.endswith(b"\n"):
                    block += b"\n"
                lines = count_of(b"\n", block)
                yield CsvChunk(block, line, lines, self.header)
                line += lines

    def _rest_of_record(self, block: bytes, file: BufferedIOBase) -> bytes:
        """Read on to the end of a line that is not inside quotes."""
        rest = _read_line(file)
        quotes = count_of(b'"', block) + rest.count(b'"')
        whole = re.compile(record_pattern(len(self.header)).encode())
        line = block[block.rfind(b"\n") + 1 :] + rest
        for looked_at in range(3 * _LINES_TO_FIND_A_CUT if quotes else 0):
            even, is_whole = quotes % 2 == 0, whole.match(line.rstrip(b"\r\n")) is not None
            # Both signs if possible. But one stray quote turns the count round for good, and in
            # some files every record takes several lines.
            signs = (even and is_whole, is_whole, even)
            if not line or signs[looked_at // _LINES_TO_FIND_A_CUT]:
                break
            line = _read_line(file)
            rest += line
            quotes += line.count(b'"')
        return rest

    @contextmanager
    def _open(self) -> Iterator[BufferedIOBase]:
        try:
            with gzip.open(self._path) if self._gzipped else self._path.open("rb") as file:
                yield file
        except (EOFError, zlib.error, gzip.BadGzipFile) as error:
            raise Unreadable(
                f"Its gzip stream is damaged or cut short ({error}). Have it sent again, or wait "
                "until it has been written in full."
            ) from error


def _read_line(file: BufferedIOBase) -> bytes:
    line = file.readline(MAX_LINE_BYTES)
    if len(line) == MAX_LINE_BYTES:
        raise Unreadable(f"It has a line of more than {MAX_LINE_BYTES:,} bytes. {_CURE}")
    return line


def _read_header(file: BufferedIOBase) -> tuple[list[str], int]:
    """The names of the columns, and the number of the next line."""
    line, number = _read_line(file).removeprefix(codecs.BOM_UTF8), 1
    while line and not line.strip(b", \t\r\n"):
        line, number = _read_line(file), number + 1
    if not line:
        raise Unreadable("It is empty, without even a header. Check the job that writes it.")
    for starts, form in _OTHER_FORMS.items():
        if line.startswith(starts):
            raise Unreadable(f"It is {form}. {_CURE}")
    while line.count(b'"') % 2 and len(line) < _HEAD_BYTES and (more := _read_line(file)):
        line, number = line + more, number + 1
    return _names(line.rstrip(b"\r\n")), number + 1


def _names(line: bytes) -> list[str]:
    if b"\0" in line:
        raise Unreadable(f"It is not text, or is UTF-16 text. {_CURE}")
    if b"\r" in line.replace(b"\r\n", b""):
        raise Unreadable("Its lines end in a bare carriage return. Save it with LF or CRLF.")
    for separator, name in ((b";", "semicolons"), (b"\t", "tabs"), (b"|", "bars")):
        if line.count(separator) > line.count(b","):
            raise Unreadable(f"Its fields are separated by {name}. {_CURE}")
    try:
        written = next(csv.reader([line.decode()], skipinitialspace=True, strict=True))
    except (UnicodeDecodeError, csv.Error) as error:
        raise Unreadable(f"Its header cannot be read ({error}). {_CURE}") from error
    names: list[str] = []
    for position, name in enumerate(written, 1):
        name = name.strip() or f"column {position}"
        names.append(f"{name} (column {position})" if name in names else name)
    return names
