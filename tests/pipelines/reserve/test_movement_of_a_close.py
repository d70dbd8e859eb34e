"""The movement of a reporting period, through whole runs on a book with case reserves."""

import io
from datetime import date
from decimal import Decimal
from types import SimpleNamespace

import polars as pl
import pytest

from flows.cli import main
from granular.accounts.movement import shown_steps
from granular.accounts.movement.causes import AMOUNTS
from granular.accounts.movement.positions import KEY
from granular.accounts.movement.roll_forward import STEPS as ROLLED
from granular.simulation import Handlers, SegmentModel, eventful_book, realistic_book
from pipelines.reserve.movement import movement_tables, movement_to_report
from pipelines.reserve.reproduce import reproduce
from pipelines.reserve.run import reserve
from pipelines.warehouse.booking import sign_off
from pipelines.warehouse.movements import DETAILS, stored_movement
from pipelines.warehouse.publishing import PublishedRun, Purpose
from tests.fixtures.store_warehouse import unpack
from tests.pipelines.deliveries import Desk
from tests.support import HEADER

JUNE, SEPTEMBER, A_NIGHT = date(2024, 6, 30), date(2024, 9, 30), date(2024, 11, 17)
LATE, LOAD = 42_000, 50_000
ON_2023 = f"{{segment='a', origin=2023, add={LOAD}, as_of={JUNE}, reason='A ruling.'}}"
SELECTED = {"measure": "paid", "method": "selected"}
OF_ALL_YEARS = pl.col("year_start").is_null()


@pytest.fixture(scope="module")
def close(tmp_path_factory, client):
    """June is booked with a load. A payment of May comes late, and both dates are run twice."""
    desk = Desk(tmp_path_factory.mktemp("close"))
    models = [
        SegmentModel(name=name, report_days=30, cost=5000, settlement_days=400) for name in "ab"
    ]
    lines = eventful_book(realistic_book(models, claims=900, years=4), (), Handlers()).lines()
    desk.load(lines.write_csv().encode())

    def value(as_of, *overrides, rate=0.03, replicates=0, purpose=Purpose.VALUATION):
        settings = desk.settings(
            *(f"as_of={as_of}", f"replicates={replicates}", f"accounts.discount={rate}"),
            *("methods=selected,chain_ladder", "measures=paid,incurred"),
            f"selected.overrides=[{','.join(overrides)}]",
        )
        return reserve(settings, client, purpose=purpose)

    booked = value(JUNE, ON_2023, replicates=32)
    sign_off(booked, "Chief actuary", "Second quarter")
    settled = lines.filter(pl.col("close_date") < date(2023, 1, 1), segment="a").head(1)
    late = settled.with_columns(payment_date=date(2024, 5, 2), amount=LATE).select(
        HEADER.split(",")
    )
    desk.load(late.write_csv().encode(), accept="One payment was missed.")
    value(JUNE, ON_2023)
    first = value(SEPTEMBER, ON_2023)
    again = value(SEPTEMBER, ON_2023, rate=0.05, replicates=32)
    return SimpleNamespace(**locals())


def exactly(rows, name):
    return sum(Decimal(repr(amount)) for amount in rows[name])


def assert_all_adds_up(tables):
    totals, years = tables["movement"], tables["movement_by_year"]
    for row in [*totals.to_dicts(), *years.to_dicts(), *tables["roll_forward"].to_dicts()]:
        steps = sum(Decimal(repr(step.amount)) for step in shown_steps(row))
        assert Decimal(repr(row["opening"])) + steps == Decimal(repr(row["closing"]))
    assert years.filter(OF_ALL_YEARS).select(totals.columns).equals(totals)
    for own in years.partition_by(KEY):
        for name in (name for name in AMOUNTS if not own[name].has_nulls()):
            assert exactly(own.head(-1), name) == exactly(own.tail(1), name)
    for claims in tables["movement_by_claim"].partition_by(KEY):
        moved = totals.join(claims, KEY, "semi")
        opening, closing, paid = (exactly(moved, n) for n in ("opening", "closing", "payments"))
        assert exactly(claims, "change") == closing - opening + paid


def assert_is_tied_to_the_accounts(tables, **ends):
    for end, run in ends.items():
        accounts = run.table("accounts")
        years = accounts.join(tables["movement_by_year"], [*KEY, "year_start"], nulls_equal=True)
        assert years.height == accounts.height
        assert years[end].to_list() == pytest.approx(years["reserve"].to_list(), abs=1e-4)
        rolled = tables["roll_forward"].join(accounts.filter(OF_ALL_YEARS), KEY, nulls_equal=True)
        assert rolled.height == (tables["roll_forward"][end] != 0).sum() > 0
        for row in rolled.to_dicts():
            assert row[end] == pytest.approx(row[row["component"]], abs=1e-4)


def test_reruns_leave_the_quarters_movement_whole(close):
    assert close.again.table("movement")["from_run"].unique().to_list() == [close.first.run_id]
    tables, since = stored_movement(close.again), close.again.table("movement_since_booked")
    assert tables["movement"].equals(since)
    assert since["from_run"].unique().to_list() == [close.booked.run_id]
    assert_all_adds_up(tables)
    assert_is_tied_to_the_accounts(tables, opening=close.booked, closing=close.again)
    whole = since.filter(**SELECTED).row(-1, named=True)
    in_quarter = pl.col("payment_date").is_between(JUNE, SEPTEMBER, closed="right")
    assert whole["restated_payments"] == LATE
    assert whole["payments"] == pytest.approx(close.lines.filter(in_quarter)["amount"].sum() + LATE)


def test_each_year_has_its_own_payments_and_what_was_expected_of_it(close):
    years = close.again.table("movement_by_year").filter(~OF_ALL_YEARS, segment="b", **SELECTED)
    in_quarter = pl.col("payment_date").is_between(JUNE, SEPTEMBER, closed="right")
    on_old = close.lines.filter(in_quarter, pl.col("occurrence_date") <= JUNE, segment="b")
    for row in years.to_dicts():
        own = on_old.filter(pl.col("occurrence_date").dt.year() == row["year_start"].year)
        assert row["actual_on_old"] == pytest.approx(own["amount"].sum(), abs=1e-4)
        assert 0 < row["expected_on_old"] < row["opening"]
    assert (years["new_origins"] > 0).to_list() == [False, False, False, True]


def test_the_late_payment_is_named_and_the_others_have_their_own_figures(close):
    claims = close.again.table("movement_by_claim").filter(segment="a")
    late = claims.filter(claim_id=close.late["claim_id"].cast(str).item()).row(0, named=True)
    assert (late["status"], late["change"], late["basis"]) == (
        "still_closed",
        LATE,
        "claim_estimates",
    )
    for suffix, run in {"_then": close.booked, "": close.again}.items():
        both = claims.join(run.table("claim_estimates"), "claim_id")
        assert both.height
        for name in "paid", "case_reserve", "reserve":
            assert both[name + suffix].to_list() == pytest.approx(both[f"{name}_right"], abs=1e-6)


def test_the_roll_forward_has_both_components_and_the_change_of_rates(close):
    rows = close.again.table("roll_forward").filter(**SELECTED)
    assert rows["component"].to_list() == ["discounted", "risk_adjustment"] * 3
    discounted = rows.filter(component="discounted")
    assert [exactly(discounted[:2], n) for n in ROLLED] == [
        exactly(discounted[2:], n) for n in ROLLED
    ]
    whole = discounted.row(-1, named=True)
    assert whole["unwinding"] / whole["opening"] == pytest.approx(1.03**0.25 - 1, rel=0.15)
    assert whole["changed_rates"] < 0
    assert not close.first.table("roll_forward")["changed_rates"].abs().sum()


def test_judgement_is_never_experience_in_any_year_though_periods_straddle(close, client):
    lines = close.lines.filter(pl.col("close_date") > A_NIGHT, segment="b")
    straddles = pl.col("occurrence_date").is_between(date(2024, 1, 1), date(2024, 2, 17))
    claim = lines.filter(straddles, pl.col("report_date") < JUNE)["claim_id"][0]
    on_claim = f"{{claim_id='{claim}', add=1e6, as_of={A_NIGHT}, reason='A verdict.'}}"
    plain, loaded = (
        close.value(A_NIGHT, *own, purpose=Purpose.DRAFT) for own in ([], [ON_2023, on_claim])
    )
    without, found = stored_movement(plain), stored_movement(loaded)
    assert_all_adds_up(found)
    assert_is_tied_to_the_accounts(found, opening=close.booked, closing=loaded)
    names = "payments", "new_origins", "experience", "restated_experience"
    years, others = found["movement_by_year"], without["movement_by_year"]
    assert years.select(names).to_numpy() == pytest.approx(
        others.select(names).to_numpy(), abs=1e-4
    )
    assert years["changed_settings"].to_list() == years["judgement"].to_list()
    lapsed = others.filter(segment="a", **SELECTED)["judgement"]
    assert lapsed.to_list() == pytest.approx([0, 0, 0, -LOAD, 0, -LOAD], abs=1e-4)
    made = years.filter(pl.col("judgement").abs() > 1e-4, segment="b")
    assert made["year_start"].to_list() == [date(2024, 1, 1), None] * 2
    assert made["judgement"].to_list() == pytest.approx([1e6] * 4, abs=1e-4)
    assert found["movement_by_claim"].filter(segment="b")["claim_id"][0] == str(claim)

    undone = movement_tables(loaded, plain, close.desk.settings(), client)
    assert_all_adds_up(undone)
    assert undone["movement_by_year"].select(names).to_numpy() == pytest.approx(0, abs=1e-4)


def test_every_table_of_the_movement_is_reproduced(close, client):
    found = {own.table: own.agrees for own in reproduce(close.first, close.desk.settings(), client)}
    assert {"movement", "movement_since_booked", *DETAILS} <= found.keys()
    assert all(found.values()), found


def test_the_command_starts_from_the_booked_run_unless_told(close, client, capsys):
    def command(*words):
        place = ["--warehouse", close.desk.warehouse.uri, "--scheduler", client.scheduler.address]
        return main(["movement", *words, *place]), capsys.readouterr().out

    def ends(*words):
        rows = pl.read_csv(io.StringIO(command(*words, "--format=csv")[1]))
        return rows.select("from_run", "run_id").unique().rows()

    booked, first, again = (run.run_id for run in (close.booked, close.first, close.again))
    assert ends() == ends("--view=claims") == [(booked, again)]
    assert ends(first) == ends("--from", first) == [(first, again)]
    assert ends("--run", first) == ends("--from", booked, first) == [(booked, first)]
    assert "judgement" in command("--view=years")[1]
    assert "unwinding" in command("--view=roll-forward")[1]
    assert command(booked, first, "--from", booked)[0] == 2


@pytest.mark.parametrize("stored_format", [1, 2])
def test_a_run_of_an_earlier_release_serves_as_the_start(stored_format, tmp_path, client):
    unpack(stored_format, tmp_path)
    desk = Desk(tmp_path)
    old = PublishedRun.open(desk.warehouse)
    desk.load(["N1,2023-03-01,2023-04-01,,2023-05-01,1000,motor"])
    same = "grain=year", "segments=[]", "first_origin=2019-01-01", "gates.max_move=none"
    settings = desk.settings(*same, "as_of=2024-03-31", "methods=chain_ladder", "replicates=0")
    run = reserve(settings, client, override="The book has had no news.")
    assert "movement_failed" not in run.table("diagnostics")["code"]
    tables = movement_to_report(run, None, settings)
    assert tables["movement"]["from_run"].unique().to_list() == [old.run_id]
    assert_all_adds_up(tables)
    assert_is_tied_to_the_accounts(tables, opening=old, closing=run)
    assert tables["movement_by_year"].filter(~OF_ALL_YEARS)["expected_on_old"].count() == 0
    assert ("N1", "added", 1000) in tables["movement_by_claim"]["claim_id", "status", "paid"].rows()
