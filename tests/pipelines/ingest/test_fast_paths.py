from datetime import date

import polars as pl
import pytest

from pipelines.ingest.parsing.dates import ISO, read_dates
from pipelines.ingest.sources import csv_records
from pipelines.ingest.sources.csv_records import CsvChunk

TEXT = "a b,c\nd,e f\r\n"


@pytest.mark.parametrize("at", [0, 3, 4, 5, 6, 7, 8, 11])
def test_a_single_padding_space_is_found_wherever_it_stands(at, monkeypatch):
    monkeypatch.setattr(csv_records, "_IN_CACHE", 4)
    chunk = CsvChunk(f"{TEXT[:at]} {TEXT[at:]}".encode(), 2, 2, ["x", "y"], ",")
    assert chunk.records().rows.rows() == [(2, "a b", "c"), (3, "d", "e f")]


@pytest.mark.parametrize(
    ("text", "day"),
    [
        ("2024-02-29", date(2024, 2, 29)),
        ("2023-02-29", None),
        ("2024-13-01", None),
        ("2024-2-3", date(2024, 2, 3)),
        ("2024-02-03 10:00", date(2024, 2, 3)),
        (None, None),
    ],
)
def test_a_long_column_of_dates_reads_like_a_short_one(text, day):
    for others in 1, 60_000:
        days = read_dates(pl.Series("d", [*["2020-01-31"] * others, text]), ISO)
        assert days.tail(2).to_list() == [date(2020, 1, 31), day]
