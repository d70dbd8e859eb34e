import pytest

from pipelines.ingest.sources import csv_records
from pipelines.ingest.sources.csv_records import CsvChunk

TEXT = "a b,c\nd,e f\r\n"


@pytest.mark.parametrize("at", [0, 3, 4, 5, 6, 7, 8, 11])
def test_a_single_padding_space_is_found_wherever_it_stands(at, monkeypatch):
    monkeypatch.setattr(csv_records, "_IN_CACHE", 4)
    chunk = CsvChunk(f"{TEXT[:at]} {TEXT[at:]}".encode(), 2, 2, ["x", "y"], ",")
    assert chunk.records().rows.rows() == [(2, "a b", "c"), (3, "d", "e f")]
