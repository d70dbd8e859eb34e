"""The movement by cause, year and claim, and the roll-forward, on tables written by hand."""

from dataclasses import replace
from datetime import date

import polars as pl
import pytest

from granular.accounts.movement import shown_steps
from granular.accounts.movement.by_claim import Standing, active_since, largest_changes
from granular.accounts.movement.by_year import movement_by_year
from granular.accounts.movement.causes import RESTATED, STEPS, in_units, movement
from granular.accounts.movement.positions import Position, Positions
from granular.accounts.movement.roll_forward import STEPS as ROLLED
from granular.accounts.movement.roll_forward import roll_forward
from granular.accounts.options import AccountsOptions
from granular.core.periods import day_number
from tests.support import histories_of, lines_of

THEN, NOW = date(2022, 12, 31), date(2023, 12, 31)
LABELS = {"measure": pl.lit("paid"), "method": pl.lit("selected")}


def table(columns, *rows):
    frame = pl.DataFrame(rows, columns.split(), orient="row", infer_schema_length=None)
    frame = frame.with_columns(pl.selectors.integer().cast(pl.Float64), **LABELS)
    return frame if "segment" in frame else frame.with_columns(segment=pl.lit("all"))


def year(number):
    return date(number, 1, 1), date(number, 12, 31)


def position(as_of, reserves, books=None, **tables):
    reserves = reserves.with_columns(ultimate=pl.col("to_date") + pl.col("reserve"))
    names = pl.DataFrame({"segment": books or reserves["segment"].unique()})
    tables["reserves"] = reserves
    return Position.of(as_of, names.with_columns(measure=pl.lit("paid")), tables)


def by_year(as_of, *rows, **tables):
    """Each row is a year, paid to date, the reserve and the judgement in it."""
    columns = "origin_start origin_end to_date reserve judgement"
    return position(as_of, table(columns, *((*year(y), *rest) for y, *rest in rows)), **tables)


def between(opening, closing, on_new, bridge=None):
    paid = table("year_start on_new", (date(2023, 1, 1), on_new)).drop("method")
    return Positions(opening, opening, bridge or closing, closing, paid)


def test_each_step_by_hand():
    day = [date(2024, 1, 1 + number) for number in range(20)]

    def reserves(last, **segments):
        rows = ((name, day[0], last, *pair) for name, pair in segments.items())
        return table("segment origin_start origin_end to_date reserve", *rows)

    then = reserves(day[7], kept=(10, 50), ceased=(5, 7), gone=(3, 4))
    flows = then.with_columns(period_start=day[8], period_end=day[15], amount="reserve")
    opening = position(day[7], then, ["kept", "ceased", "gone", "began"], cashflows=flows)
    now, names = reserves(day[9], kept=(30, 70), began=(1, 9), new=(2, 8)), "kept ceased began new"
    bridge = position(day[9], now, names.split())
    closing = position(day[9], now.with_columns(pl.col("reserve") + 1), names.split())
    on_new = bridge.books.with_columns(year_start=day[0], on_new=2.0)
    positions = Positions(opening, opening, bridge, closing, on_new)
    # `ceased` has no reserve, so there is no row for the whole book.
    assert movement(positions).drop("measure", "method", "judgement", *RESTATED).rows() == [
        ("began", 0, 0, 0, 0, 9, 1, 10, 0, 0),
        ("ceased", 7, 0, 0, 0, -7, 0, 0, 0, 0),
        ("gone", 4, -3, 0, -7, 0, 0, 0, 1, -3),
        ("kept", 50, 20, 20, 20, 0, 1, 71, 12.5, 18),
        ("new", 0, 2, 2, 8, 0, 1, 9, 0, 0),
    ]
    again = position(day[7], reserves(day[7], kept=(12, 55), new=(1, 3)), names.split())
    assert movement(replace(positions, restated=again)).select(RESTATED).rows() == [
        *[(0, 0), (0, 0)],
        *[(-3, -7), (2, 7), (1, 4)],
    ]
    covered = replace(positions, closing=replace(closing, books=now))
    assert movement(covered).row(-1)[3:10] == (61, 19, 22, 21, 2, 3, 90)
    assert movement(replace(covered, mixes_money=True))["segment"].null_count() == 0


def test_a_load_that_runs_off_and_one_that_is_made_are_judgement_alone():
    opening = by_year(THEN, (2022, 100, 250, 50))
    closing = by_year(NOW, (2022, 180, 160, 30), (2023, 90, 217, 7))
    rows = movement_by_year(between(opening, closing, 90))
    assert rows.select(*STEPS, "judgement").rows() == [
        (250, 80, 0, 10, 0, -20, 160, -20),
        (0, 90, 300, 0, 0, 7, 217, 7),
        (250, 170, 300, 10, 0, -13, 377, -13),
    ]
    shown = [(step.name, step.amount) for step in shown_steps(rows.row(-1, named=True))]
    assert shown == [
        ("payments", -170),
        ("new_origins", 300),
        ("experience", 10),
        ("judgement", -13),
    ]


def test_a_run_without_the_column_has_its_judgement_in_its_overrides():
    loads = table(
        "origin_start origin_end reserve_before reserve", (date(2021, 1, 1), THEN, 200, 300)
    )
    opening = by_year(THEN, (2021, 10, 75, None), (2022, 10, 225, None), overrides=loads)
    closing = by_year(THEN, (2021, 10, 50, None), (2022, 10, 150, None))
    rows = movement_by_year(between(opening, closing, 0))
    assert rows.select("experience", "judgement").rows() == [(0, -25), (0, -75), (0, -100)]


def test_years_that_the_earlier_run_did_not_have_are_split_by_days():
    accounts = table("year_start to_date reserve", (date(2022, 1, 1), 365, 730))
    opening = by_year(THEN, (2022, 365, 730, 0), accounts=accounts)
    rows = movement_by_year(replace(between(opening, opening, 0), year_end=6))
    assert rows["year_end"].to_list() == [date(2022, 6, 30), date(2023, 6, 30), None]
    assert rows["opening"].to_list() == [2 * 181, 2 * 184, 730]
    assert rows["expected_on_old"].to_list() == [None, None, 0]


def with_flows(as_of, paid, flows, risk):
    """`flows` gives each accident year's amounts by the year in which they are paid."""
    rows = [(year(y)[0], *year(due), a, 0) for y in flows for due, a in flows[y].items()]
    yearly = table("year_start period_start period_end amount judgement", *rows)
    return by_year(
        as_of,
        *((y, paid[y], sum(flows[y].values()), 0) for y in flows),
        cashflows=yearly,
        cashflows_by_year=yearly,
        accounts=table("risk_adjustment", (risk,)),
    )


@pytest.fixture
def a_year_later():
    """600 is expected in 2023 and 400 in 2024. 650 comes, and 380 is left."""
    opening = with_flows(THEN, {2022: 0}, {2022: {2023: 600, 2024: 400}}, 90)
    flows = {2022: {2024: 380}, 2023: {2024: 500, 2025: 300}}
    return between(opening, with_flows(NOW, {2022: 650, 2023: 200}, flows, 120), 200)


def rolled(positions, then, now):
    rows = roll_forward(positions, AccountsOptions(then), AccountsOptions(now))
    return [dict(zip(ROLLED, row, strict=True)) for row in rows.select(ROLLED).rows()]


def test_the_roll_forward_by_hand(a_year_later):
    # The middles of 2023 and 2024 from the first date, and of 2024 and 2025 from the second.
    a, b, c, d = (days / 365.25 for days in (182.5, 365 + 183, 183, 366 + 182.5))
    opening = 600 / 1.04**a + 400 / 1.04**b
    unwinding = 600 + 400 / 1.04**c - opening
    on_new, on_old = 500 / 1.06**c + 300 / 1.06**d, 380 / 1.06**c
    rates = on_old - 380 / 1.04**c
    discounted, risk = rolled(a_year_later, 0.04, 0.06)
    by_hand = {
        "opening": opening,
        "new_claims": 200 + on_new,
        "past_service": (650 - 600) + (380 - 400) / 1.04**c,
        "payments": 850,
        "unwinding": unwinding,
        "changed_rates": rates,
        "scope": 0,
        "closing": on_new + on_old,
    }
    assert discounted == pytest.approx(by_hand, abs=5e-6)
    share = 120 / (on_new + on_old)
    by_hand = {
        "opening": 90,
        "new_claims": share * on_new,
        "past_service": share * 380 / 1.04**c - 90 * (1 + unwinding / opening),
        "payments": 0,
        "unwinding": 90 * unwinding / opening,
        "changed_rates": share * rates,
        "scope": 0,
        "closing": 120,
    }
    assert risk == pytest.approx(by_hand, abs=5e-6)


def test_without_discount_it_is_the_movement_and_an_unchanged_curve_changes_no_rate(a_year_later):
    assert [*rolled(a_year_later, 0.0, 0.0)[0].values()] == [1000, 1000, 30, 850, 0, 0, 0, 1180]
    curve = {0.5: 0.01, 2.0: 0.05}
    assert [row["changed_rates"] for row in rolled(a_year_later, curve, curve)] == [0, 0]


def test_a_dropped_method_is_rolled_forward_and_then_leaves(a_year_later):
    nothing = Position.of(NOW, a_year_later.closing.books, {})
    discounted, risk = rolled(replace(a_year_later, closing=nothing), 0.0, 0.0)
    assert [*discounted.values()] == [1000, 1000, 30, 850, 0, 0, -1180, 0]
    assert [*risk.values()] == [90, 0, 0, 0, 0, 0, -90, 0]


def named(then, now):
    rows = in_units(largest_changes(then, now, day_number(THEN)))
    return rows.select("claim_id", "status", "change").rows()


def test_claims_are_named_with_what_became_of_them():
    def line(claim, amount, paid="2022-06-01", closed="", reported="2022-02-01"):
        return f"{claim},2022-01-01,{reported},{closed},{paid},{amount},"

    def standing(day, lines, **reserves):
        estimates = pl.DataFrame(
            {"claim_id": [*reserves], "reserve": [*map(float, reserves.values())]}
        )
        return Standing(histories_of(lines_of(*lines), day), estimates)

    shut = "2022-07-01"
    same = [line("quiet", 5, closed=shut), line("late", 1, closed=shut), line("open", 10)]
    then = [*same, line("gone", 300, closed=shut), line("back", 1, closed=shut), line("done", 10)]
    now = [
        *same,
        *(line("late", 900, closed=shut), line("back", 1), line("done", 10, closed="2023-05-01")),
        *(line("missed", 200, closed=shut), line("new", 50, "2023-03-01", reported="2023-02-01")),
    ]
    found = named(
        standing(THEN, then, open=40, done=500), standing(NOW, now, open=45, back=70, new=60)
    )
    assert found == [
        ("late", "still_closed", 900),
        ("done", "closed", -500),
        ("gone", "removed", -300),
        ("missed", "added", 200),
        ("new", "new", 110),
        ("back", "reopened", 70),
        ("open", "still_open", 5),
        (None, "other_claims", 0),
    ]


def test_ten_claims_are_named_and_one_book_tells_as_much_as_two():
    lines = lines_of(
        *(f"c{n},2022-01-01,2022-02-01,,2023-06-01,{n}," for n in range(1, 15)),
        "old,2022-01-01,2022-02-01,2022-03-01,2022-03-01,999,",
        "after,2022-01-01,2022-02-01,2022-03-01,2023-03-01,-20,",
    )
    then, now = histories_of(lines, THEN), histories_of(lines, NOW)
    found = named(Standing(then), Standing(now))
    assert [change for *_, change in found] == [-20, *range(14, 5, -1), 1 + 2 + 3 + 4 + 5]
    assert named(*map(Standing, active_since(now, day_number(THEN)))) == found
