"""Small deliveries that are easily misread, through the command line, against figures by hand.

The files lie beside the checkout. Most are one book in another form: its cumulative rows are
(1000, 1500, 1650), (2000, 3000) and (3000), so 7,650 is paid and the reserve is 300 + 1,950.
"""

import io
import shutil

import polars as pl
import pytest

from flows.cli import main
from tests.pipelines.deliveries import SNAPSHOT, first_advice
from tests.support import public_file

pytestmark = pytest.mark.system

CLEAN = (7650, 2250)


class User:
    def __init__(self, capsys):
        self.capsys = capsys

    def _command(self, *words, settings=()):
        self.capsys.readouterr()
        status = main([*words, *(f"--set={each}" for each in settings)])
        return status, "".join(self.capsys.readouterr())

    def does(self, *words, settings=()):
        status, said = self._command(*words, settings=settings)
        assert status == 0, said
        return said

    def loads(self, *files, settings=()):
        for file in files:
            self.does("ingest", file, settings=settings)

    def is_stopped(self, file, cause, settings=()):
        """Gives the settings that the message advises."""
        status, said = self._command("ingest", file, settings=settings)
        assert (status, cause in said) == (3, True), said
        return first_advice(said)

    def reserves(self, *settings, as_of="2023-12-31", methods="chain_ladder", **where):
        flags = ["--grain=year", f"--methods={methods}", "--replicates=0"]
        self.does("reserve", *flags, *([f"--as-of={as_of}"] if as_of else []), settings=settings)
        return self.figures(**where)

    def figures(self, **where):
        rows = self.table("reserves").filter(True, **where)
        return round(rows["to_date"].sum(), 2), round(rows["reserve"].sum(), 2)

    def table(self, name):
        self.capsys.readouterr()
        assert main(["show", name, "--format=csv"]) == 0
        return pl.read_csv(io.StringIO(self.capsys.readouterr().out))


@pytest.fixture
def user(client, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(shutil.copytree(public_file("../deliveries"), tmp_path / "home"))
    monkeypatch.setenv("GRANULAR_SCHEDULER", client.scheduler.address)
    return User(capsys)


@pytest.mark.parametrize(
    "files",
    [
        "split-payment/payments.csv",
        "cancelled-status/payments.csv",
        "debit-credit/payments.csv",
        "reversal-same-id/1-payments.csv reversal-same-id/2-reversal.csv",
        "half-year-labels/h-labels.csv",
        "half-year-labels/s-labels.csv",
        "triangle-long/by-age.csv",
        "triangle-long/by-valuation.csv",
        "triangle-wide/triangle.csv",
        "triangle-wide/triangle.xlsx",
    ],
)
def test_a_file_with_one_reading_needs_no_setting(user, files):
    user.loads(*files.split())
    assert user.reserves() == CLEAN


@pytest.mark.parametrize(
    ("file", "cause"),
    [
        ("several-amounts/payments.csv", "further amounts"),
        ("snapshots-as-payments/snapshots.csv", "date of a snapshot"),
        ("stray-future-payment/payments.csv", "move the valuation date"),
    ],
)
def test_a_file_with_two_readings_is_stopped_and_the_advice_holds(user, file, cause):
    user.loads(file, settings=[*user.is_stopped(file, cause), "ingest.max_bad_share=0.1"])
    assert user.reserves(as_of=None) == CLEAN


def test_two_feeds_with_the_same_ids(user):
    user.loads("two-feeds-same-ids/motor.csv", settings=["ingest.feed=motor"])
    home, feed = "two-feeds-same-ids/home.csv", ["ingest.feed=home"]
    user.loads(home, settings=[*feed, *user.is_stopped(home, "would merge", feed)])
    assert (user.reserves(segment="Motor"), user.figures(segment="Home")) == (CLEAN, (200, 20))


def test_resaved_ids(user):
    user.loads("resaved-ids/1-extract.csv")
    advice = user.is_stopped("resaved-ids/2-resaved.csv", "leading zeros")
    user.is_stopped("resaved-ids/2-resaved.csv", "repeat", advice)
    assert user.reserves() == CLEAN


def test_a_cut_snapshot(user):
    user.loads("snapshot-cut/1-whole.csv", settings=[SNAPSHOT])
    user.is_stopped("snapshot-cut/2-cut.csv", "cut short", [SNAPSHOT])
    assert user.reserves(as_of=None) == CLEAN


def test_a_snapshot_that_is_rolled_back(user):
    user.loads(*(f"snapshot-rolled-back/{name}.csv" for name in "aba"), settings=[SNAPSHOT])
    assert user.reserves() == CLEAN


def test_a_renamed_segment_column(user):
    user.loads("renamed-segment/1-first.csv")
    second = "renamed-segment/2-second.csv"
    user.loads(second, settings=user.is_stopped(second, "lacks the column `Segment`"))
    assert user.reserves(segment="Home") == (2900, 500)
    assert user.figures(segment="Motor") == (4750, 1783.33)


def test_a_reopened_claim(user):
    user.loads("reopened-status/loss-runs.csv")
    assert user.reserves(methods="rdc")[1] == 1275
    assert user.table("claim_reserves").height == 4


def test_march_valuations(user):
    user.loads("march-valuations/loss-runs.csv")
    assert user.reserves(as_of="2024-03-31") == CLEAN
    years = dict(user.table("accounts").select("year_start", "reserve").rows())
    assert [years[f"{year}-01-01"] for year in (2021, 2022, 2023)] == pytest.approx([0, 300, 1950])


def test_a_part_first_year(user):
    user.loads("part-first-year/payments.csv")
    assert user.reserves()[1] == 150
    assert "part_origin" in user.table("diagnostics")["code"]


def test_a_loss_run_with_other_headers(user):
    user.loads("loss-run-headers/loss-runs.csv")
    assert user.reserves("measures=paid,incurred", measure="paid") == CLEAN
    assert user.figures(measure="incurred")[0] == 8850


@pytest.mark.parametrize("shown", [1, 2])
def test_init_on_two_tables(user, shown):
    files = ["init-two-tables/claims.csv", "init-two-tables/payments.csv"]
    user.does("init", *files[:shown])
    user.does("ingest", *files, "--config=granular.toml")
    assert user.reserves() == CLEAN


def test_years_by_quarters(user):
    user.loads("years-by-quarters/triangle.csv")
    assert user.reserves(as_of="2023-09-30") == (1500, 300)


def test_unknown_early_cells(user):
    user.loads("early-cells-unknown/triangle.csv")
    assert user.reserves() == (9300, 2250)


def test_premium(user):
    user.loads("clean/payments.csv")
    for name in "clean", "currency-signs", "total-row", "usual-headers", "year-and-quarter":
        settings = f"exposure=premium-forms/{name}.csv", "bornhuetter_ferguson.loss_ratio=0.825"
        assert user.reserves(*settings, methods="bornhuetter_ferguson") == CLEAN, name


def test_inflation(user):
    """These two reserves are what the release gives for plain levels."""
    user.loads("clean/payments.csv")
    assert user.reserves("inflation=inflation-percentages/rates.csv")[1] == 2239.89
    for name in "clean.csv", "not-yet-published.csv", "serials.csv", "workbook.xlsx":
        assert user.reserves(f"inflation=index-forms/{name}")[1] == 2245.25, name
    day_first = "inflation=index-forms/day-first.csv", "ingest.date_order=day_first"
    assert user.reserves(*day_first)[1] == 2245.25


def test_a_discount_curve(user):
    user.loads("clean/payments.csv")
    user.reserves("accounts.discount=discount-curve/curve.csv")
    years = user.table("accounts").drop_nulls("year_start")
    assert years["discounted"].sum() == pytest.approx(2189.24, abs=0.005)
