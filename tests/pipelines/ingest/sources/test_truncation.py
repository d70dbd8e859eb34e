"""Files that break off, and whole ones that only look so."""

import json

import polars as pl
import pytest

from pipelines.ingest.drafting import draft_settings
from pipelines.ingest.sources.source import Unreadable
from pipelines.ingest.sources.truncation import check_end
from pipelines.platform.errors import DataRefused
from tests.pipelines.deliveries import LENIENT, SNAPSHOT, Desk, paid
from tests.support import HEADER, lines_of

LINES = [paid(f"C{n}", f"{n * 37}.50", segment=["motor", "home"][n % 2]) for n in range(41)]


def end_of(folder, last_values, last_line):
    path = folder / "text.csv"
    path.write_text("".join(f"C{n},x,{value}\n" for n, value in enumerate(last_values)) + last_line)
    return check_end(path, 0, ",", 3)


@pytest.mark.parametrize(
    ("values", "last"),
    [
        (["motor", "home"] * 20, "C99,2020-01-01,motor"),
        ([f"{n * 37}.50" for n in range(40)], "C99,2020-01-01,1234.25"),
        ([f"2020-01-{n:02}" for n in range(1, 30)], "C99,y,2021-11-12"),
        (["a", "b"], 'C99,"b, c","two\nlines, or ""three"""'),
    ],
)
def test_a_cut_anywhere_in_the_last_record_is_refused(tmp_path, values, last):
    for length in range(1, len(last)):
        # What is left may be a whole record by chance, or end between lines.
        if not last[:length].endswith(("\n", 'c",', 'or "', 'three"')):
            with pytest.raises(Unreadable, match="cut short"):
                end_of(tmp_path, values, last[:length])
    end_of(tmp_path, values, last)
    assert end_of(tmp_path, values, last + "\n") == []


@pytest.mark.parametrize(
    "last",
    ["Total,12", ",Total", "TRAILER,40", "(40 rows affected)", "Row count: 40", "\x1a", "a,b,c,d"],
)
def test_a_trailer_or_a_long_line_is_no_cut(tmp_path, last):
    assert end_of(tmp_path, ["motor"] * 40, last) == []


def test_a_value_of_no_regular_form_leaves_a_note(tmp_path):
    (note,) = end_of(tmp_path, [n * 37.5 if n % 2 else n for n in range(40)], "C99,y,123")
    assert "no line end" in note


@pytest.mark.parametrize("form", ["csv", "json"])
def test_half_a_snapshot_replaces_nothing(tmp_path, form):
    desk, text = Desk(tmp_path), "\n".join([HEADER, *LINES])
    if form == "json":
        rows = (dict(zip(HEADER.split(","), line.split(","), strict=True)) for line in LINES)
        text = "\n".join(map(json.dumps, rows))
    desk.load(text.encode(), SNAPSHOT)
    with pytest.raises(DataRefused, match="cut short"):
        desk.load(text[: text.index("C30") + 9].encode(), SNAPSHOT, LENIENT)
    assert desk.lines().height == len(LINES)


@pytest.mark.parametrize("write", [pl.DataFrame.write_parquet, pl.DataFrame.write_ipc])
@pytest.mark.parametrize(
    ("kind", "beyond"), [(pl.Date, 2**31 - 1), (pl.Datetime("us", "UTC"), -(2**63) + 1)]
)
def test_a_date_beyond_any_calendar_is_quarantined(tmp_path, write, kind, beyond):
    lines = lines_of(*LINES[:3]).cast({"payment_date": kind})
    damaged = lines["payment_date"].to_physical().scatter(1, beyond).cast(kind)
    write(lines.with_columns(damaged), file := tmp_path / "lines")
    desk = Desk(tmp_path)
    assert desk.load_file(file, LENIENT).accepted.lines == 2
    assert [line[:2] for line in desk.quarantine()] == [(2, "payment_date_invalid")]
    assert "is unreadable" in draft_settings([str(file)], desk.settings()).questions[0].text


@pytest.mark.parametrize(
    ("kind", "beyond"),
    [(pl.List(pl.Date), [2**31 - 1]), (pl.List(pl.Date), [4_000_000]), (pl.Duration("ms"), 2**62)],
)
def test_another_value_beyond_any_calendar_is_refused(tmp_path, kind, beyond):
    lines = lines_of(LINES[0]).with_columns(other=pl.Series([beyond]).cast(kind))
    lines.write_parquet(file := tmp_path / "lines")
    with pytest.raises(DataRefused, match="is damaged"):
        Desk(tmp_path).load_file(file)
