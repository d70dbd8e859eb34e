"""The guide to a close, run as it is printed."""

import re
import shlex
import sqlite3
from contextlib import chdir, closing
from datetime import date
from pathlib import Path

import polars as pl
import pytest

from flows.cli import main
from pipelines.settings import load_settings
from pipelines.warehouse.publishing import PublishedRun, read_runs
from tests.support import ROOT

GUIDE = ROOT / "docs" / "how-to" / "close-a-quarter.md"
SEPTEMBER, DECEMBER = date(2024, 9, 30), date(2024, 12, 31)
SELECTED = {"measure": "paid", "method": "selected"}

pytestmark = pytest.mark.system


def follow(guide, patch):
    blocks = re.findall(r'^```(\w+)(?: title="([^",]+)[^\n]*)?\n(.*?)^```', guide, re.M | re.S)
    for language, name, text in blocks:
        if language != "sh":
            with Path(name).open("a") as file:
                file.write(text)
            continue
        for line in text.replace("\\\n", " ").splitlines():
            program, *words = shlex.split(line, comments=True)
            if program == "export":
                patch.setenv(*words[0].split("="))
            else:
                assert main(words) == (3 if line.endswith("# held") else 0), line


@pytest.fixture(scope="module")
def folder(client, tmp_path_factory):
    folder = tmp_path_factory.mktemp("close")
    with chdir(folder), pytest.MonkeyPatch.context() as patch:
        patch.setenv("GRANULAR_SCHEDULER", client.scheduler.address)
        follow(GUIDE.read_text(), patch)
    return folder


@pytest.fixture(scope="module")
def runs(folder):
    warehouse = load_settings(flags={"warehouse": str(folder / "warehouse")}).open_warehouse()
    return [PublishedRun(warehouse, run_id) for run_id in read_runs(warehouse)["run_id"]]


def total(run, table, column, **where):
    return run.table(table).filter(**where)[column].sum()


def whole_book(run, table):
    rows = run.table(table).filter(pl.col("segment").is_null(), **SELECTED)
    return rows.row(0, named=True)


def test_every_movement_adds_up(runs):
    steps = {
        "movement": "new_origins experience scope changed_settings",
        "movement_since_booked": "new_origins experience scope changed_settings",
        "movement_by_year": "new_origins experience scope changed_settings",
        "roll_forward": "new_claims past_service unwinding changed_rates scope",
    }
    for table, names in steps.items():
        rows = pl.concat(run.table(table) for run in runs)
        closing = pl.col("opening") - pl.col("payments") + pl.sum_horizontal(names.split())
        assert rows.select((closing - pl.col("closing")).abs().max()).item() < 1e-5, table


def test_the_quarter_runs_from_booked_to_booked_with_the_late_payment(folder, runs):
    *_, september, _, december = runs
    moved = whole_book(december, "movement_since_booked")
    assert moved["from_run"] == september.run_id
    assert moved["opening"] == pytest.approx(total(september, "reserves", "reserve", **SELECTED))
    assert moved["closing"] == pytest.approx(total(december, "reserves", "reserve", **SELECTED))
    lines = pl.read_csv(folder / "claims.csv", try_parse_dates=True, infer_schema_length=None)
    paid = lines.filter(pl.col("payment_date").is_between(SEPTEMBER, DECEMBER, "right"))["amount"]
    assert moved["payments"] == pytest.approx(paid.sum() + 400_000)
    years = december.table("movement_by_year").filter(pl.col("segment").is_null(), **SELECTED)
    assert years.drop_nulls("year_start")["experience"].sum() == pytest.approx(moved["experience"])
    drivers = december.table("movement_by_claim").filter(segment="Household", rank=1)
    assert drivers["claim_id"].unique().to_list() == ["L1"]


def test_judgements_run_off_and_are_no_experience(runs):
    plain, draft, september, _, december = runs
    for run in runs:
        assert "movement_failed" not in run.table("diagnostics")["code"]
    before, after = (total(run, "reserves", "judgement", **SELECTED) for run in runs[2::2])
    with_it, without = (total(run, "reserves", "reserve", **SELECTED) for run in (draft, plain))
    assert with_it - without == pytest.approx(before)
    assert whole_book(september, "movement")["experience"] == pytest.approx(0, abs=1e-5)
    moved = whole_book(december, "movement_since_booked")
    assert moved["judgement"] == moved["changed_settings"] == pytest.approx(after - before)
    load = december.table("overrides").filter(measure="paid", basis="add").row(0, named=True)
    assert load["status"] == "running_off"
    assert 0 < load["reserve"] - load["reserve_before"] < 200_000


def test_the_chosen_ratio_is_left_out(runs):
    rows = runs[-1].table("link_ratios").filter(segment="Motor injury", development=2)
    recent = rows.filter(pl.col("origin_start") >= date(2020, 1, 1), ~pl.col("used"))
    assert set(recent["origin_start"]) == {date(2021, 4, 1)}


def test_finance_gets_the_booked_run_gross_and_net(folder, runs):
    with closing(sqlite3.connect(folder / "finance.db")) as database:
        query = "SELECT view, reserve FROM booked_net_accounts WHERE coalesce(segment, year_start)"
        views = dict(database.execute(f"{query} IS NULL"))
        sent = {run_id for (run_id,) in database.execute("SELECT run_id FROM runs")}
    december = runs[-1]
    assert views["gross"] == pytest.approx(total(december, "reserves", "reserve", **SELECTED))
    assert views["ceded"] == pytest.approx(total(december, "ceded", "reserve"))
    assert 0 < views["net"] == pytest.approx(views["gross"] - views["ceded"])
    assert runs[1].run_id not in sent
    page = (folder / "december.html").read_text(encoding="utf-8")
    assert "Year-end reserving committee" in page and f"{views['net']:,.0f}" in page
