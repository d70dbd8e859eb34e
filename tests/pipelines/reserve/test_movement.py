"""The movement between runs. The steady book pays 100 on days 0, 40, 200 and 500 of each claim."""

import json
from datetime import date
from decimal import Decimal
from pathlib import Path

import polars as pl
import pytest

from flows.cli import main
from granular.accounts.movement.causes import STEPS
from granular.simulation import injury_book
from pipelines.ingest import ingest
from pipelines.platform.errors import UsageError
from pipelines.report import report_location, store_report
from pipelines.reserve import movement as gathering
from pipelines.reserve.fan_out import FanOut
from pipelines.reserve.reproduce import reproduce
from pipelines.reserve.run import reserve
from pipelines.warehouse.movements import stored_movement
from tests.pipelines.deliveries import Desk
from tests.support import steady_lines

THEN, NOW = date(2023, 12, 31), date(2024, 5, 17)
DAYS = (NOW - THEN).days


@pytest.fixture
def value(tmp_path, settings_with, client):
    lines = [steady_lines(date(2020, 1, 1), NOW, segment=name) for name in "ab"]
    pl.concat(lines).write_csv(tmp_path / "lines.csv")
    ingest([str(tmp_path / "lines.csv")], settings_with())

    def run(as_of, *assignments, **flags):
        flags = {"as_of": as_of, "replicates": 0, "methods": "chain_ladder"} | flags
        return reserve(settings_with(*assignments, **flags), client)

    return run


def assert_adds_up(rows):
    for row in rows.iter_rows(named=True):
        opening, payments, *others, closing = (Decimal(repr(row[name])) for name in STEPS)
        assert opening - payments + sum(others) == closing


def test_a_steady_book_moves_as_expected(value, monkeypatch, settings_with, client, capsys):
    first = value(THEN, "measures=paid,count")
    assert first.table("movement").is_empty()
    fits, fit = [], FanOut.fit_methods
    monkeypatch.setattr(FanOut, "fit_methods", lambda self: fits.append(fit(self)))
    second = value(NOW, "measures=paid,count", seed=5)
    assert len(fits) == 1
    rows = second.table("movement")
    assert_adds_up(rows)
    assert rows["segment"].to_list() == ["a", "a", "b", "b", None, None]
    paid = rows.filter(segment="a", measure="paid").row(0, named=True)
    assert (paid["from_run"], paid["from_as_of"]) == (first.run_id, THEN)
    assert paid["payments"] == 400 * DAYS
    assert paid["actual_on_old"] == 100 * (40 + DAYS + DAYS)
    assert paid["expected_on_old"] == pytest.approx(paid["actual_on_old"], rel=0.02)
    assert paid["new_origins"] == pytest.approx(400 * DAYS, rel=0.02)
    assert abs(paid["experience"]) < 0.02 * paid["opening"]
    assert paid["changed_settings"] == paid["scope"] == 0
    count = rows.filter(segment="a", measure="count").row(0, named=True)
    assert [count[name] for name in STEPS] == [0, DAYS, DAYS, 0, 0, 0, 0]

    assert main(["movement", "--warehouse", second.warehouse.uri, "--format", "json"]) == 0
    assert [row["closing"] for row in json.loads(capsys.readouterr().out)] == [*rows["closing"]]
    assert value(date(2024, 1, 31)).table("movement").is_empty()
    with pytest.raises(UsageError, match="earlier run first"):
        gathering.movement_between(second, first, settings_with(), client)


def test_changed_settings_are_told_from_the_data(value, settings_with, client):
    first, same = value(THEN), value(NOW)
    with_tail = value(NOW, "tail=1.1", methods="chain_ladder,rdc")
    rows = gathering.movement_between(first, with_tail, settings_with(), client)
    assert_adds_up(rows)
    own, unchanged = rows.filter(method="chain_ladder"), same.table("movement")
    assert own.select(STEPS[:5]).equals(unchanged.select(STEPS[:5]))
    ultimate = same.table("reserves")["ultimate"].sum()
    assert own["changed_settings"][-1] == pytest.approx(0.1 * ultimate)
    added = rows.filter(method="rdc")
    assert added["changed_settings"].to_list() == added["closing"].to_list()

    pooled = value(NOW, "segments=[]", grain="half")
    rows = pooled.table("movement")
    assert_adds_up(rows)
    assert not rows.select("payments", "new_origins", "experience", "scope").to_numpy().any()
    whole = rows.filter(pl.col("segment").is_null(), method="chain_ladder").row(0, named=True)
    assert whole["opening"] == own["closing"][-1]
    assert whole["closing"] == pytest.approx(pooled.table("reserves")["reserve"].sum())
    compared = {each.table: each.agrees for each in reproduce(pooled, settings_with(), client)}
    assert compared["movement"]
    assert all(compared.values())


def test_a_tail_that_is_taken_away_is_a_changed_setting(value):
    value(THEN, "tail=1.1")
    run = value(NOW)
    whole = run.table("movement").filter(pl.col("segment").is_null())
    ultimate = run.table("reserves")["ultimate"].sum()
    assert whole["changed_settings"].item() == pytest.approx(-0.1 * ultimate)


def test_a_sign_off_renews_the_stored_report(value):
    store_report(run := value(THEN))
    place = f"--warehouse={run.warehouse.uri}"
    assert main(["sign-off", "--by=Chief actuary", "--reason=Agreed in committee", place]) == 0
    assert "Agreed in committee" in Path(report_location(run)).read_text(encoding="utf-8")


def test_without_a_sign_off_the_period_starts_at_the_last_earlier_date(value):
    first = value(THEN)
    value(date(2022, 12, 31))
    value(NOW)
    rerun = value(NOW)
    assert not rerun.table("movement")["payments"].abs().sum()
    assert rerun.table("movement_since_booked").is_empty()
    whole = stored_movement(rerun)["movement"].row(-1, named=True)
    assert (whole["from_run"], whole["payments"]) == (first.run_id, 2 * 400 * DAYS)


def test_a_failed_movement_does_not_fail_the_night(value, monkeypatch):
    value(THEN)
    monkeypatch.setattr(gathering.tables, "movement", lambda *_: 1 / 0)
    run = value(NOW)
    assert run.table("movement").is_empty()
    assert "movement_failed" in run.table("diagnostics")["code"]


def test_describing_claims_by_an_attribute_is_a_changed_setting(tmp_path, client):
    desk = Desk(tmp_path)
    desk.load(injury_book().lines(1500).drop("noise").write_csv().encode(), "attributes=['injury']")
    same = f"as_of={THEN}", "segments=[]", "grain=year", "methods=selected", "replicates=0"
    reserve(desk.settings(*same), client)
    row = reserve(desk.settings(*same, "attributes=['injury']"), client).table("movement")
    assert row["experience"].item() == 0 != row["changed_settings"].item()


def test_a_claim_with_a_reopening_date_is_named_as_reopened(tmp_path, client):
    desk = Desk(tmp_path)
    lines = steady_lines(date(2022, 1, 1), NOW)
    is_back = pl.col("occurrence_date") == date(2022, 1, 1)
    lines = lines.with_columns(reopen_date=pl.when(is_back).then(date(2024, 2, 1)))
    again = lines.head(1).with_columns(payment_date=date(2024, 3, 1), amount=900.0)
    desk.load(pl.concat([lines, again]).write_csv().encode())
    for as_of in THEN, NOW:
        run = reserve(
            desk.settings(f"as_of={as_of}", "methods=chain_ladder", "replicates=0"), client
        )
    first = run.table("movement_by_claim").select("status", "paid_then", "paid", "basis").row(0)
    assert first == ("reopened", 400, 1300, "none")
