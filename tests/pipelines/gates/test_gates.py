"""Gates, reruns, backfills and reproductions, on a real cluster."""

from datetime import date, timedelta
from pathlib import Path

import numpy as np
import polars as pl
import pytest

from flows.cli import main
from flows.summary import summary
from granular.claims.lines import build_histories
from granular.core.histories import Measure
from granular.core.periods import Grain
from pipelines.gates import movement, reconciliation
from pipelines.ingest import ingest
from pipelines.platform.errors import GateFailed, UsageError
from pipelines.reserve.backfill import period_ends
from pipelines.reserve.histories import LedgerSource
from pipelines.reserve.reproduce import across_releases, compare, reproduce
from pipelines.reserve.run import reserve
from pipelines.warehouse.publishing import (
    Output,
    PendingRun,
    PublishedRun,
    read_held_runs,
    read_runs,
)
from pipelines.warehouse.tables import Warehouse
from tests.support import cut_at, lines_of, steady_lines

AS_OF = date(2020, 12, 31)
LINES = cut_at(AS_OF, steady_lines(date(2015, 1, 1), AS_OF, segment="A"))


@pytest.fixture
def settings(settings_with, tmp_path):
    """A steady book that ends on `AS_OF`, loaded. `settings("key=value")` values it quickly."""
    LINES.write_csv(tmp_path / "first.csv")
    ingest([str(tmp_path / "first.csv")], settings_with())
    return lambda *more: settings_with("grain=year", "methods=chain_ladder", "replicates=0", *more)


def deliver_twice_as_much_again(settings, tmp_path):
    more = LINES.with_columns(pl.col("amount") * 2, claim_id="more-" + pl.col("claim_id"))
    more.write_csv(tmp_path / "second.csv")
    ingest([str(tmp_path / "second.csv")], settings())


def held(settings):
    warehouse = Warehouse.at(settings().warehouse)
    return PublishedRun.open(warehouse, read_held_runs(warehouse)["run_id"][-1])


def test_a_jump_is_held_until_it_is_overridden(settings, client, tmp_path, capsys):
    good = reserve(settings(), client)
    deliver_twice_as_much_again(settings, tmp_path)
    place = [f"--warehouse={good.warehouse.uri}"]
    same = [*place, "--grain=year", "--methods=chain_ladder", "--replicates=0"]
    same.append(f"--scheduler={client.scheduler.address}")
    assert main(["reserve", *same]) == 3
    assert "moved by 200.0%" in capsys.readouterr().err
    assert PublishedRun.open(good.warehouse) == good
    assert main(["show", "gates", "--run", held(settings).run_id, "--format=csv", *place]) == 0
    assert "movement,false" in capsys.readouterr().out
    assert held(settings).table("reserves")["reserve"].sum() == pytest.approx(
        3 * good.table("reserves")["reserve"].sum()
    )

    assert main(["reserve", *same, "--override", " "]) == 2
    assert main(["reserve", *same, "--override", "We bought a book"]) == 0
    assert "We bought a book" in capsys.readouterr().out
    assert read_runs(good.warehouse)["override"].to_list() == [None, "We bought a book"]


def test_defaults_hold_no_past_date_and_no_other_settings(settings, client, tmp_path):
    reserve(settings(), client)
    deliver_twice_as_much_again(settings, tmp_path)
    other = reserve(settings("segments=[]"), client).table("gates").filter(gate="movement")
    assert other.select("value", "bound").rows() == [(pytest.approx(2), None)]
    with pytest.raises(GateFailed, match=r"allows 150\.0%"):
        reserve(settings(f"as_of={AS_OF}", "gates.max_move=1.5"), client)
    past = reserve(settings(f"as_of={AS_OF}"), client).table("gates").filter(gate="movement")
    assert past.select("value", "bound").row(0) == (pytest.approx(2), None)
    assert movement.bound_of(settings(f"as_of={date.today() - timedelta(1)}")) == 0.5
    assert movement.bound_of(settings("gates.max_move=none")) is None


def test_stale_data_is_held(settings, client):
    with pytest.raises(GateFailed, match="latest event is of 2020-12-31"):
        reserve(settings("gates.max_stale_days=4"), client)
    assert held(settings).table("runs")["failed_gates"].item() == "staleness"
    run = reserve(settings("gates.max_stale_days=4", "as_of=2021-01-04"), client)
    assert run.table("gates").filter(gate="staleness")["value"].item() == 4


def test_a_claim_that_the_histories_lose_fails_the_reconciliation(settings, client, monkeypatch):
    class Leaky(LedgerSource):
        def histories_of(self, reading):
            lines = reading.lines.filter(pl.col("claim_id") != "A-2017-05-05")
            return build_histories(lines, self.as_of)

    monkeypatch.setattr("pipelines.reserve.run.LedgerSource", Leaky)
    with pytest.raises(GateFailed):
        reserve(settings("measures=paid,count", "first_origin=2016-01-01"), client)
    failed = held(settings).table("gates").filter(~pl.col("passed"))
    assert dict(failed.select("measure", "value").iter_rows()) == {"paid": -400, "count": -1}


def test_a_claim_in_the_wrong_segment_fails_though_the_total_is_right(
    settings, client, monkeypatch
):
    class Muddled(LedgerSource):
        def histories_of(self, reading):
            segment = pl.when(claim_id="A-2017-05-05").then(pl.lit("Z")).otherwise("segment")
            lines = reading.lines.cast({"segment": pl.String}).with_columns(segment=segment)
            return build_histories(lines, self.as_of)

    monkeypatch.setattr("pipelines.reserve.run.LedgerSource", Muddled)
    with pytest.raises(GateFailed):
        reserve(settings(), client)
    failed = held(settings).table("gates").filter(~pl.col("passed"))
    assert failed.select("segment", "value").sort("segment").rows() == [("A", -400), ("Z", 400)]


def test_the_ledgers_totals_by_hand():
    days = [date(2020, 2, 1), date(2021, 2, 1), *(date(2020, m, 1) for m in (3, 4, 5)), None]
    lines = lines_of(
        "1,2020-01-01,2020-01-02,,2020-02-01,10,x",
        "1,2020-01-01,2020-01-02,,2021-02-01,1000,x",
        "1,2020-01-01,2020-01-02,,,,x",
        "1,2020-01-01,2020-01-02,,,,x",
        "2,2020-01-01,2021-01-02,,,,x",
        "3,2020-01-01,2021-01-02,,2020-03-01,5,x",
    ).with_columns(
        delivery=1,
        claim_key=0,
        reserve_date=pl.Series(days),
        case_reserve=pl.Series([90.0, 0, 70, None, 500, None]),
        case_change=pl.Series([None, None, None, -20.0, None, None]),
    )
    totals = reconciliation.ledger_totals(AS_OF, list(Measure), lines)
    assert totals.by_segment.select("paid", "count", "incurred").rows() == [(15, 2, 15 + 70 - 20)]


def test_reserves_that_do_not_add_up_fail():
    reserves = {"method": "rdc", "to_date": 9.0, "reserve": 5.0, "rbns": 3.0, "ibnr": 1.0}
    reserves |= {"segment": "A", "measure": "paid"}
    rows = {
        "reserves": pl.DataFrame(reserves),
        "cashflows": pl.DataFrame({"amount": [4.0, 1.02]}),
        "claim_reserves": pl.DataFrame({"reserve": [np.nan]}),
    }
    assert [c.passed for c in reconciliation.triangle_to_reserves(10, rows)] == [False] * 4
    del rows["claim_reserves"]
    *_, without_claims = reconciliation.triangle_to_reserves(10, rows)
    assert (without_claims.passed, without_claims.value) == (False, -3)


def test_a_nan_is_found_in_a_table_that_a_worker_wrote(tmp_path, monkeypatch):
    monkeypatch.setattr("pipelines.warehouse.publishing.ROWS_WORTH_A_FILE", 1)
    cells = {"segment": "A", "measure": "paid", "origin_start": AS_OF, "development": 0}
    cells = pl.DataFrame(cells | {"value": [1.0, None, np.nan]})
    _, staged = PendingRun.begin(Warehouse.at(str(tmp_path)), AS_OF).stage({"triangles": cells})
    assert staged.parts
    flows = pl.DataFrame({"segment": ["A", "B", "B"], "amount": [1.0, np.inf, -np.inf]})
    counts = Output.join([staged, Output({"cashflows": flows})]).not_finite()
    assert counts == {"triangles": {"A": 1}, "cashflows": {"B": 2}}


def test_reproduce_outlasts_deliveries_and_finds_a_changed_number(settings, client, tmp_path):
    exposure = tmp_path / "premium.csv"
    exposure.write_text("segment,year,premium\n" + "".join(f"A,{y},9\n" for y in range(2015, 2021)))
    run = reserve(settings("methods=cape_cod", f"exposure={exposure}"), client, backtest=True)
    exposure.unlink()
    deliver_twice_as_much_again(settings, tmp_path)
    again = reproduce(run, settings("grain=month"), client)
    assert all(each.agrees for each in again)
    assert {"reserves", "backtests", "exposures"} <= {each.table for each in again}

    (file,) = Path(run.warehouse.locate("reserves")).rglob("*.parquet")
    pl.read_parquet(file.read_bytes()).with_columns(pl.col("reserve") + 0.01).write_parquet(file)
    place = [f"--warehouse={run.warehouse.uri}", f"--scheduler={client.scheduler.address}"]
    assert main(["reproduce", run.run_id, *place]) == 3
    rows = run.table("cashflows")
    assert compare("cashflows", rows, rows.with_columns(pl.col("amount") * (1 + 1e-12))).agrees


def test_a_backfill_or_back_test_does_not_become_current(settings, client, capsys):
    current = reserve(settings(), client)
    flags = ["--from=2014-06-01", "--to=2016-12-31", "--grain=half", "--every=year"]
    flags += ["--methods=chain_ladder", "--replicates=0", f"--warehouse={current.warehouse.uri}"]
    assert main(["backfill", *flags, f"--scheduler={client.scheduler.address}"]) == 3
    out, errors = capsys.readouterr()
    assert [line.split()[0] for line in out.splitlines()] == ["2015-12-31", "2016-12-31"]
    assert "1 of 3 date(s) have no run" in errors
    tested = reserve(settings(), client, backtest=True)
    assert PublishedRun.open(current.warehouse) == current
    assert PublishedRun.open(current.warehouse, table="backtests") == tested

    slow = current.table("runs").drop("run_id", "as_of").row(0, named=True) | {"ledger_version": 0}
    PendingRun.begin(current.warehouse, AS_OF).publish(slow)
    assert PublishedRun.open(current.warehouse) == current


def test_a_backfill_takes_fiscal_period_ends():
    ends = period_ends(date(2019, 6, 30), date(2021, 6, 29), Grain.YEAR, year_end=6)
    assert ends == [date(2019, 6, 30), date(2020, 6, 30)]
    with pytest.raises(UsageError, match="earlier date first"):
        period_ends(date(2021, 1, 1), date(2020, 1, 1), Grain.YEAR, 12)


def test_currencies_are_never_added(settings_with, client, tmp_path):
    books = [
        LINES.with_columns(segment=pl.lit(c), currency=pl.lit(c), claim_id=c + pl.col("claim_id"))
        for c in ("EUR", "JPY")
    ]
    pl.concat(books).write_csv(tmp_path / "lines.csv")
    given = settings_with("grain=year", "methods=chain_ladder", "replicates=0")
    ingest([str(tmp_path / "lines.csv")], given)
    run = reserve(given, client)
    assert run.table("uncertainty")["segment"].n_unique() == 2
    assert "whole book" not in summary(run)


@pytest.mark.parametrize(("now", "agrees"), [([1.0, 5.0], True), ([3.0, 5.0], False)])
def test_only_selected_may_differ_in_a_later_release(now, agrees):
    then = pl.DataFrame({"method": ["rdc", "selected"], "reserve": [1.0, 2.0]})
    found = across_releases("reserves", then, then.with_columns(reserve=pl.Series(now)))
    assert (found.agrees, found.is_improved) == (agrees, agrees)


def test_a_later_release_may_add_an_estimator_but_not_lose_one():
    """`mixed` is that of a book in which only some segments have BICH."""
    estimators = ["mack", "bich", "mixed", "one_year"]
    now = pl.DataFrame({"method": "chain_ladder", "estimator": estimators, "rmsep": 1.0})
    assert across_releases("uncertainty", now.head(2), now).agrees
    assert not across_releases("uncertainty", now, now.head(2)).agrees
