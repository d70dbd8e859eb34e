"""Tell by its content what a file is, and open it."""

import re
import zipfile
from pathlib import Path

from pipelines.ingest.sources.arrow_file import FILE_MARK, STREAM_MARK, ArrowFile
from pipelines.ingest.sources.csv_file import CsvFile
from pipelines.ingest.sources.json_lines import JsonLines
from pipelines.ingest.sources.parquet_file import ParquetFile
from pipelines.ingest.sources.source import Source, Unreadable
from pipelines.ingest.sources.text_file import TextFile
from pipelines.ingest.sources.unpacking import Scratch, gunzip, refusing_bad_archive, unzip
from pipelines.settings.formats import FormatSettings

ENDINGS = (
    *(".csv", ".tsv", ".gz", ".zip", ".jsonl", ".ndjson"),
    *(".parquet", ".pq", ".arrow", ".arrows", ".feather", ".ipc", ".xlsx", ".xlsm", ".xls"),
)
"""Of the files that are taken from a folder."""

_GZIP, _ZIP, _OLD_EXCEL = b"\x1f\x8b", (b"PK\x03\x04", b"PK\x05\x06"), b"\xd0\xcf\x11\xe0"
_JSON_LINE = re.compile(rb'\s*((#|//).*\s+){0,3}\{\s*["}]')
_MAX_WRAPPINGS = 2
_AS_CSV = "Save its table as CSV or Parquet."
_OTHER_FORMATS = {
    (b"BZh9", b"\xfd7zXZ", b"\x28\xb5\x2f\xfd", b"7z\xbc\xaf"): (
        "It is packed with bzip2, xz, Zstandard or 7-Zip. Unpack it, or use gzip or zip."
    ),
    (b"SQLite format 3",): "It is a SQLite database. Name it in `ingest.sql.NAME.url`.",
    (b"%PDF",): f"It is a PDF document. {_AS_CSV}",
    (b"<?xml", b"<html", b"<!DOCTYPE", b"<table"): f"It is XML or HTML. {_AS_CSV}",
}


def open_file(path: Path, settings: FormatSettings, scratch: Scratch) -> Source:
    """`scratch` must outlive the source."""
    packed = path.stat().st_size
    for _ in range(_MAX_WRAPPINGS + 1):
        with path.open("rb") as file:
            start = file.read(512)
        if start.startswith(_GZIP):
            gunzip(path, path := scratch.new_file(), packed)
        elif start.startswith(_ZIP) and not _is_workbook(path):
            unzip(path, path := scratch.new_file(), packed, (*ENDINGS, ".txt"))
        else:
            return _open_unpacked(path, start, settings, scratch)
    raise Unreadable("It is an archive within archives. Unpack it first.")


def _is_workbook(path: Path) -> bool:
    with refusing_bad_archive("zip archive or workbook"), zipfile.ZipFile(path) as archive:
        return "[Content_Types].xml" in archive.namelist()


def _open_unpacked(path: Path, start: bytes, settings: FormatSettings, scratch: Scratch) -> Source:
    if start.startswith(b"PAR1"):
        return ParquetFile(path)
    if start.startswith((FILE_MARK, STREAM_MARK)):
        return ArrowFile(path)
    if start.startswith((*_ZIP, _OLD_EXCEL)):
        from pipelines.ingest.sources.workbook import Workbook

        return Workbook(path, settings)
    for starts, refusal in _OTHER_FORMATS.items():
        if start.startswith(starts):
            raise Unreadable(refusal)
    if start[257:262] == b"ustar":
        raise Unreadable("It is a tar archive. Unpack it and load the folder.")
    text = TextFile.of(path, settings.encoding, scratch)
    first = next(text.blocks(512), b"")
    if re.match(rb"\s*\[\s*\{", first):
        raise Unreadable("It is a JSON array. Save it as JSON Lines, with one object a line.")
    return JsonLines(text) if _JSON_LINE.match(first) else CsvFile(text, settings)
