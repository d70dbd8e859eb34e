"""Public files as their authors saved them, against sums made with the standard library."""

import csv
import gzip
from collections import Counter
from decimal import Decimal

import polars as pl
import pytest

from granular.claims.lines import build_histories
from granular.core.histories import Measure
from pipelines.ingest import ingest
from pipelines.ledger import Ledger
from pipelines.settings import load_settings
from pipelines.warehouse.tables import Warehouse
from tests.support import ROOT, VALUED_AT, public_file


def rows_of(name):
    with gzip.open(public_file(name), "rt", newline="") as file:
        return list(csv.DictReader(file))


def load(folder, example, *names, assignments=()):
    config = ROOT / "conf" / "examples" / f"{example}.toml"
    settings = load_settings(config, assignments, {"warehouse": str(folder)})
    loads = ingest([str(public_file(name)) for name in names], settings)
    return loads, Ledger.open(Warehouse.at(str(folder))).read(0, 1, [])


def total(lines, as_of, measure):
    return build_histories(lines, as_of).histories["all"].amounts(measure).amount.sum()


def test_dengue(tmp_path):
    _, lines = load(tmp_path, "dengue", "raw/dengue.csv.gz")
    weeks = lines.select(pl.col("occurrence_date", "report_date").cast(pl.String))
    assert Counter(weeks.rows()) == Counter(tuple(r.values()) for r in rows_of("raw/dengue.csv.gz"))
    assert total(lines, lines["report_date"].max(), Measure.COUNT) == 52_987


def test_tsa(tmp_path):
    sheet = pl.read_excel(public_file("raw/tsa_2015.xlsx"), infer_schema_length=0)
    cells = sheet.select("Incident Date", "Date Received", "Close Amount").rows()
    good = [cell for cell in cells if "1920" < cell[0][:10] <= cell[1][:10]]
    (counted,), lines = load(tmp_path / "counts", "tsa", "raw/tsa_2015.xlsx")
    assert (counted.read.lines, counted.accepted.lines) == (8_667, len(good))
    assert total(lines, lines["report_date"].max(), Measure.COUNT) == len(good)
    as_loss_run = [
        "ingest.shape=loss_run",
        "ingest.evaluation_date=2016-12-31",
        "columns.paid_to_date=Close Amount",
    ]
    _, lines = load(tmp_path / "money", "tsa", "raw/tsa_2015.xlsx", assignments=as_loss_run)
    assert lines["amount"].sum() == sum(Decimal(cell[2]) for cell in good if cell[2] != "-")


def test_lossdb(tmp_path):
    (loaded,), lines = load(tmp_path, "lossdb", "raw/lossdb.csv.gz")
    assert loaded.accepted.lines == 11_104
    rows = rows_of("raw/lossdb.csv.gz")
    for day in lines["payment_date"].unique():
        run = [row for row in rows if row["evaluation_date"] == day.isoformat()]
        for measure, column in (
            (Measure.PAID, "payment_amount"),
            (Measure.INCURRED, "reserve_amount"),
        ):
            expected = sum(float(row[column]) for row in run)
            assert total(lines, day, measure) == pytest.approx(expected, abs=0.005)
    assert float(lines["amount"].sum()) == pytest.approx(18_243_144.26, abs=0.005)


@pytest.mark.parametrize(("book", "paid"), [("splice_1", 367_836_420.87), ("tychobra", 37_208_716)])
def test_case_reserves(tmp_path, book, paid):
    reserves, as_of = f"books/{book}_case_reserves.csv.gz", VALUED_AT[book]
    loads, lines = load(tmp_path, "case_reserves", reserves, f"books/{book}.csv.gz")
    assert not any(each.quarantined.lines for each in loads)
    known = [row for row in rows_of(reserves) if row["date"] <= as_of.isoformat()]
    latest = {
        r["claim_id"]: float(r["case_reserve"]) for r in sorted(known, key=lambda r: r["date"])
    }
    expected = paid + sum(latest.values())
    assert total(lines, as_of, Measure.INCURRED) == pytest.approx(expected, abs=0.005)
