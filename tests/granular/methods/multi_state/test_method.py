"""Late reports, and the chain of states."""

from datetime import date

import polars as pl
import pytest

from granular.adjustments.frequency import delay_groups, late_reports
from granular.core.findings import NotApplicable
from granular.core.histories import Measure
from granular.core.periods import Grain
from granular.core.triangle import Triangle
from granular.methods.chain_ladder import ChainLadder
from granular.methods.multi_state import MultiState
from granular.methods.rdc import RDC
from granular.selected import Selected
from granular.simulation import BOOKS, true_reserves
from tests.granular.known_futures import END, outcome, simulated
from tests.support import book_of, lines_of, public_lines, steady_lines


def test_an_origin_with_no_report_yet_gets_its_neighbours_claims():
    rows = [[0, 0, 200, 100, 0, 0, 0, 0][: 8 - origin] for origin in range(8)]
    reports = Triangle.from_rows(rows)
    late = late_reports(reports, delay_groups(reports)).sum(axis=1)
    assert late == pytest.approx([0, 0, 0, 0, 0, 100, 300, 300], abs=1e-6)


def test_multi_state_is_exact_where_every_claim_is_alike():
    lines = steady_lines(date(2015, 1, 1), END, (0, 366, 732)).filter(
        pl.col("occurrence_date").dt.month() == 6
    )
    forecast = MultiState().forecast(book_of(pl.concat(_copies(lines, 5)), END, Grain.YEAR))
    assert forecast.cashflows[:3] == pytest.approx([30_000, 15_000, 0], abs=1e-6)


def _copies(lines, count):
    return [lines.with_columns(pl.col("claim_id") + f"/{copy}") for copy in range(count)]


def test_multi_state_values_the_tail_of_a_young_book():
    """With one payment after an exponential time, claims do go on as the oldest ones have."""
    memoryless = {"settlement_shape": 1, "settlement_by_cost": 0, "interim_payments": 0}
    lines = simulated(40_000, 2, cost_spread=0.3, **memoryless)
    book = book_of(lines, END)
    assert ChainLadder().forecast(book).reserve < 0.7 * outcome(lines)
    assert MultiState().forecast(book).reserve == pytest.approx(outcome(lines), rel=0.05)


def test_multi_state_meets_the_papers_third_example():
    """The paper's root MSEP is 0.6% for chain ladder, with 12 times these claims."""
    source = BOOKS["example3"]
    lines = source.lines(80_000)
    book = book_of(lines, source.as_of, source.grain)
    truth = true_reserves(lines, source.as_of)["outcome"].sum()
    assert MultiState().forecast(book).reserve == pytest.approx(truth, rel=3 * 0.006 * 12**0.5)


def test_an_origin_with_no_report_yet_shares_its_neighbours_wave():
    claims = [100] * 30 + [400] * 10
    reports = Triangle.from_rows([[0, size, *[0] * 38] for size in claims])
    assert late_reports(reports, delay_groups(reports))[-1].sum() == pytest.approx(400, rel=0.1)


def yearly_claims(*payments):
    """200 claims a year. Each pays (years later, amount), and closes with the first payment."""
    return lines_of(
        *(
            f"{y}/{k},{y}-03-01,{y}-03-01,{y + payments[0][0]}-06-01,{y + later}-06-01,{amount},x"
            for y in range(2015, 2025)
            for k in range(200)
            for later, amount in payments
        )
    )


def test_payments_after_the_closing_are_reserved():
    forecast = MultiState().forecast(book_of(yearly_claims((1, 10), (3, 4)), END, Grain.YEAR))
    assert forecast.cashflows[:4] == pytest.approx([2800, 800, 800, 0], abs=1e-6)


def test_claims_that_are_never_closed_are_not_paid_for_ever():
    lines = simulated(5000, cost_spread=0.5)
    is_stale = pl.col("occurrence_date").dt.day() < 8
    stale = lines.with_columns(close_date=pl.when(~is_stale).then("close_date"))
    clean, messy = (MultiState().forecast(book_of(each, END)).reserve for each in (lines, stale))
    assert messy == pytest.approx(clean, rel=0.05)


def test_a_segment_that_has_stopped_expects_no_claims_from_later_years():
    rows = [[60, 15, *[0] * 10] if origin < 6 else [0] * 12 for origin in range(12)]
    reports = Triangle.from_rows([row[: 12 - origin] for origin, row in enumerate(rows)])
    assert not late_reports(reports, delay_groups(reports)).any()


def test_a_quiet_season_is_not_the_end_of_business():
    lines = steady_lines(date(2020, 1, 1), END).filter(pl.col("occurrence_date").dt.month() < 7)
    late = pl.col("occurrence_date") + pl.duration(days=100)
    lines = lines.with_columns(report_date=late, payment_date=None, amount=None)
    reports = book_of(lines.cast({"payment_date": pl.Date, "amount": pl.Float64}), END).counts
    assert late_reports(reports, delay_groups(reports))[-1].sum() > 1


def test_late_reports_do_not_run_away_where_early_ones_are_missing():
    """The file holds 22,036 claims in all, its future included."""
    reports = book_of(public_lines("ausautobi").filter(segment="legal_yes"), date(1996, 12, 31))
    assert late_reports(reports.counts, delay_groups(reports.counts)).sum() < 10 * 22_036


def test_one_period_does_not_show_that_no_report_is_late():
    book = book_of(steady_lines(date(2024, 1, 1), END), END, Grain.YEAR, Measure.COUNT)
    with pytest.raises(NotApplicable, match="one period"):
        MultiState().forecast(book)


def test_a_book_without_closings_is_flagged():
    lines = simulated(1000).with_columns(close_date=pl.lit(None, pl.Date))
    findings = MultiState().forecast(book_of(lines, END, Grain.YEAR)).findings
    assert "multi_state_without_closings" in [finding.code for finding in findings]


def test_a_first_delay_that_older_origins_lack_gives_no_runaway():
    reports = Triangle.from_rows([[0, 1], [2]])
    assert late_reports(reports, delay_groups(reports))[-1].sum() == pytest.approx(1, rel=0.2)


def test_a_book_that_pays_only_after_closing_gets_no_silent_zero():
    lines = steady_lines(date(2020, 1, 1), END, (200,)).with_columns(close_date="report_date")
    book = book_of(lines, END)
    assert MultiState().forecast(book).reserve == pytest.approx(200 * 100, rel=0.03)
    assert "rdc_amounts_after_closing" in [f.code for f in RDC().forecast(book).findings]
    assert Selected().forecast(book).reserve == pytest.approx(200 * 100, rel=0.03)
