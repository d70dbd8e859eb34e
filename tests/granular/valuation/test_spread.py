"""A segment that is spread gives every table that it gives whole."""

from contextvars import copy_context
from dataclasses import replace
from datetime import date
from itertools import pairwise

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

from granular.api.frames import exposure_of
from granular.claims.lines import build_histories
from granular.core import memory, pieces
from granular.core.condensed import Condensed
from granular.methods.rdc import RDC
from granular.settings.model import ValuationSettings
from granular.simulation import Handlers, Happening, true_reserves
from granular.validation.options import BacktestOptions
from granular.valuation.executor import InProcess
from granular.valuation.run import Valuation
from granular.valuation.spread import Scattered, Spread
from tests.granular.known_futures import END, eventful, reserve_of, selected

A_NIGHT = date(2024, 11, 17)
LINES = eventful(handlers=Handlers(), claims=2_400)
CLOSED_CLAIM = LINES.filter(pl.col("close_date") < date(2020, 1, 1))["claim_id"][0]
JUDGED = {"segment": "x", "as_of": date(2024, 8, 9), "reason": "To try it."}
OVERRIDES = [
    JUDGED | {"origin": 2023, "ultimate": 2e6},
    JUDGED | {"origin": 2022, "weights": {"chain_ladder:incurred": 0.5, "selected": 0.5}},
    JUDGED | {"claim_id": f"{CLOSED_CLAIM} ", "add": 7_000},
]
NAMED = {"methods": ["chain_ladder", "rdc"], "measures": ["paid", "incurred", "count"]}


@pytest.fixture(autouse=True)
def small_pieces(monkeypatch):
    monkeypatch.setattr(pieces, "MOST_ROWS", 4_000)
    monkeypatch.setattr(pieces, "ROWS_IN_PIECE", 5_000)


def valued(lines, as_of, runs, exposure=None, backtest=False, **given):
    """With the claims in so many runs of uneven size, or else whole."""
    settings = ValuationSettings.of({"replicates": 0} | given)
    daily = build_histories(lines, as_of, settings.origin).histories["x"]
    if runs:
        cuts = (np.linspace(0, 1, runs + 1) ** 2 * len(daily)).astype(int)
        daily = Scattered([daily.part(*span) for span in pairwise(cuts.tolist())])
    valuation = Valuation(settings.plan(as_of, exposure))
    valuation.add_books(valuation.open_books(valuation.gathered({"x": daily})))
    books = list(valuation.books.values())
    valuation.fit_methods()
    if backtest:
        valuation.backtest(BacktestOptions())
    valuation.bootstrap()
    return valuation.tables(), books


def assert_same_spread(lines, as_of, runs=7, is_condensed=True, **given):
    (whole, _), (spread, books) = (valued(lines, as_of, own, **given) for own in (0, runs))
    assert {isinstance(book.daily, Condensed) for book in books} == {is_condensed}
    assert spread.keys() == whole.keys()
    for name, rows in whole.items():
        assert_frame_equal(spread[name], rows, check_row_order=False, rel_tol=1e-12, abs_tol=1e-7)
    return spread


@pytest.mark.parametrize(
    "given",
    [
        {"rdc": {"quantiles": 9, "delay_cap": 2}},
        {"grain": "month", "first_origin": date(2019, 2, 10), "year_end": 3},
        {"grain": "year", "tail": 1.05, "rdc": {"quantiles": 40, "credibility": 20}},
        {"grain": "year", "origin": "report"},
    ],
    ids=["quarters", "from a later origin", "tail and credibility", "by report date"],
)
def test_chain_ladder_and_rdc(given):
    tables = assert_same_spread(LINES, A_NIGHT, **NAMED | given)
    assert tables["reserves"].select("measure", "method").n_unique() == 6


def test_given_prices_need_no_large_worker():
    def spread():
        memory.allowed.set(100_000)
        return valued(LINES, END, 3, **given)[0]["reserves"]

    given = NAMED | {"grain": "year", "inflation": 0.04}
    whole = valued(LINES, END, 0, **given)[0]["reserves"]
    assert_frame_equal(copy_context().run(spread), whole, rel_tol=1e-9)


def test_a_loss_run_in_one_partition_leaves_amounts_undated_in_every_piece():
    daily = build_histories(LINES, END).histories["x"]
    span = frozenset({(date(2021, 3, 1), date(2022, 6, 30))})
    runs = [replace(daily.part(0, 9), undated=span), daily.part(9, len(daily))]
    spread = Spread.of(Scattered(runs), InProcess(), ValuationSettings().plan(END), "x")
    assert [piece.undated for piece in spread.pieces] == [span] * 4


@pytest.mark.parametrize(("costs", "freaks"), [([4e6, 4e6, 4e6], 0), ([6e7, 8e7], 2)])
def test_a_freak_claim_is_one_of_the_segment_and_not_of_its_piece(costs, freaks):
    daily = build_histories(LINES, END).histories["x"]
    paid = daily.payments.totals()
    usual = np.flatnonzero(paid > 3_000)
    chosen = usual[np.linspace(0, len(usual) - 1, len(costs)).astype(int)]
    scales = dict(zip(daily.claim_id[chosen], costs / paid[chosen], strict=True))
    lines = LINES.with_columns(
        pl.col("amount") * pl.col("claim_id").replace_strict(scales, default=1)
    )
    tables = assert_same_spread(lines, END, methods=["selected"], grain="year")
    told = tables["diagnostics"].filter(code="selected_freak_claim", severity="warning")["message"]
    assert len(told) == freaks
    assert sum(told.str.contains(name).any() for name in scales) == freaks


def test_rdc_where_many_claims_have_paid_the_same():
    lines = LINES.with_columns((pl.col("amount") / 2_000).round() * 2_000)
    assert_same_spread(lines, END, methods=["rdc"], rdc={"quantiles": 25})


def test_selected_with_its_range_and_overrides():
    given = {"methods": ["selected"], "measures": ["incurred", "paid"], "replicates": 16}
    tables = assert_same_spread(LINES, A_NIGHT, selected={"overrides": OVERRIDES}, **given)
    assert tables["overrides"].filter(measure="paid").height == len(OVERRIDES)
    assert tables["selection"].filter(measure="paid")["weight"].sum() == pytest.approx(1)


def test_methods_on_premium():
    years = pl.DataFrame({"year": range(2015, 2025), "premium": 2e6, "segment": "x"})
    methods = ["bornhuetter_ferguson", "cape_cod", "benktander", "expected_loss_ratio", "selected"]
    ratios = {name: {"loss_ratio": 0.7} for name in (methods[0], *methods[2:4])}
    given = {
        "methods": methods,
        "grain": "year",
        "exposure": exposure_of(years, ["segment"], 12),
        **ratios,
    }
    assert assert_same_spread(LINES, END, **given)["reserves"]["method"].n_unique() == len(methods)


def test_an_extract_that_lacks_its_early_history_is_still_warned_of():
    lines = eventful(claims=6_000).filter(pl.col("close_date") >= date(2019, 1, 1))
    tables = assert_same_spread(lines, END, methods=["chain_ladder"], grain="year")
    assert "early_history_missing" in tables["diagnostics"]["code"]


@pytest.mark.parametrize(
    "given",
    [
        {"methods": ["ppcf", "chain_ladder"]},
        {"methods": ["rdc"], "large_claims": 20_000},
        {"methods": ["rdc"], "replicates": 8},
        {"methods": ["rdc"], "backtest": True},
        {"methods": ["selected"], "selected": {"overrides": [JUDGED | {"method": "rdc"}]}},
    ],
    ids=["another method", "large claims", "BICH", "back-test", "an override by RDC"],
)
def test_what_needs_all_claims_gets_them(given):
    assert_same_spread(LINES, END, grain="year", **given)


def test_reinsurance_needs_the_whole_segment():
    treaty = {"name": "Layer", "kind": "excess", "retention": 20_000, "limit": 50_000}
    given = {"methods": ["selected"], "grain": "year", "reinsurance": [treaty]}
    assert assert_same_spread(LINES, END, is_condensed=False, **given)["ceded"].height


def test_a_worker_that_is_too_small_for_the_whole_says_so():
    def on_a_small_worker(**given):
        memory.allowed.set(100_000)
        return valued(LINES, END, 3, grain="year", **given)[0]

    with pytest.raises(memory.TooLarge, match=r"`x` is very large, and `ppcf`.* at least \d+ MB"):
        copy_context().run(on_a_small_worker, methods=["ppcf"])
    tables = copy_context().run(on_a_small_worker, methods=["rdc"], replicates=8)
    (message,) = tables["diagnostics"].filter(code="bich_not_applicable")["message"]
    assert "BICH needs all its claims on one worker" in message
    assert tables["reserves"]["reserve"].sum() > 0


def test_a_piece_that_cannot_be_reserved_costs_only_that_method():
    lines = LINES.with_columns(close_date=pl.lit(None, pl.Date))
    tables = assert_same_spread(lines, END, grain="year", methods=["chain_ladder", "rdc"])
    assert "none has closed" in "".join(tables["diagnostics"]["message"])


def test_no_method_takes_sums_for_claims():
    _, (book,) = valued(LINES, END, 3, methods=["chain_ladder"])
    assert len(book.claims) < LINES["claim_id"].n_unique()
    with pytest.raises(TypeError, match="only their sums"):
        RDC().forecast(book)


def test_the_blend_of_pieces_finds_a_catastrophe_and_the_outcome(monkeypatch):
    monkeypatch.setattr(pieces, "ROWS_IN_PIECE", 40_000)
    lines = eventful(Happening("storm"), claims=30_000)
    results = selected(lines)
    (message,) = results.table("diagnostics").filter(code="break_catastrophe")["message"]
    assert "So in 3 of 3 pieces" in message
    assert reserve_of(results) == pytest.approx(true_reserves(lines, END)["outcome"][0], rel=0.1)
