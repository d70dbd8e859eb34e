import tomllib
from dataclasses import asdict, replace
from functools import cache

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from granular.core.book import Book
from granular.core.findings import NotApplicable
from granular.core.histories import Measure
from granular.core.periods import Grain
from granular.core.triangle import Triangle
from granular.methods.chain_ladder import ChainLadder
from granular.methods.rdc import RDC, fit
from tests.granular.plain_rdc import Claim, book_from, plain_rdc, random_claims
from tests.support import ROOT, VALUED_AT, book_of, public_book, public_lines

public = cache(public_book)


def values(forecast):
    return {finding.code: finding.value for finding in forecast.findings}


@pytest.mark.parametrize(
    ("name", "quantiles", "delay_cap", "rbns", "ibnr"),
    [
        ("splice_1", 1, 1, 226_533_379.93, 13_670_661.32),
        ("splice_1", 10, 3, 219_795_082.53, 13_807_261.60),
        ("splice_2", 10, 3, 258_425_979.23, 27_099_158.94),
        ("tychobra", 10, 3, 6_380_623.68, 341_309.99),
        ("prism", 10, 3, 83_116_440, 264_012_068),
    ],
)
def test_figures_of_an_independent_implementation(name, quantiles, delay_cap, rbns, ibnr):
    forecast = RDC(quantiles, delay_cap).forecast(public(name))
    assert forecast.rbns_reserves.sum() == pytest.approx(rbns, rel=1e-6)
    assert forecast.ibnr_reserves.sum() == pytest.approx(ibnr, rel=1e-6)
    assert forecast.claim_reserves.sum() == pytest.approx(rbns, rel=1e-6)
    assert forecast.cashflows.sum() == pytest.approx(rbns + ibnr, rel=1e-6)


@pytest.mark.parametrize("seed", range(60))
def test_equals_the_plain_twin(seed):
    rng = np.random.default_rng(seed)
    n, q0, w0 = int(rng.integers(2, 9)), int(rng.integers(1, 8)), int(rng.integers(1, 5))
    amounts = [[0, 0.1, 0.2, 0.3], [0, 0, 5, -5, 12.5], rng.lognormal(3, 1, 99).round(2)][seed % 3]
    claims = random_claims(rng, rng.integers(5, 70), range(1, n + 1), rng.integers(1, 11), amounts)
    claims += [Claim(1, 1, [1.0]), Claim(n, 1, [2.0, 1.0])]
    rbns, ibnr, by_claim = plain_rdc(claims, n, q0, w0)
    forecast = RDC(q0, w0).forecast(book_from(claims, n))
    padding = ((0, 0), (0, 2 * n - forecast.amounts.shape[1]))
    assert_allclose(np.pad(forecast.ibnr, padding), ibnr, atol=1e-8)
    assert_allclose(np.pad(forecast.amounts, padding), rbns + ibnr, atol=1e-8)
    assert_allclose(forecast.claim_reserves, by_claim, atol=1e-8)


def test_equal_money_shares_an_interval():
    # As floats 0.1 + 0.2 is above 0.3, which would put the open claim with the cheap one alone.
    claims = [Claim(1, 1, [0.1, 0.2, 90]), Claim(1, 1, [0.3, 0, 10]), Claim(2, 1, [0.3, 0, 1])]
    assert RDC(3, 1).forecast(book_from(claims, 3)).reserve == pytest.approx(50)


def test_the_order_of_claims_changes_no_digit():
    book = public("splice_1")
    order = np.random.default_rng(0).permutation(len(book.claims))
    shuffled = replace(book, histories=book.claims.take(order))
    assert_array_equal(RDC().forecast(shuffled).amounts, RDC().forecast(book).amounts)


def test_little_room_for_tables_changes_no_digit(monkeypatch):
    expected = RDC(10, 3).forecast(public("splice_1")).amounts
    monkeypatch.setattr(fit, "TABLE_ENTRIES", 1)
    assert_array_equal(RDC(10, 3).forecast(public("splice_1")).amounts, expected)


def test_counts_are_those_of_chain_ladder():
    claims = random_claims(np.random.default_rng(1), 500, range(1, 9), 4, [1.0, 7.0])
    book = book_from(claims, 8, Measure.COUNT)
    assert_allclose(RDC().forecast(book).amounts, ChainLadder().forecast(book).amounts, atol=1e-9)


def test_open_claims_without_a_reserve_are_counted():
    claims = [Claim(1, 1, [5, 0, 0, 9]), Claim(2, 1, [5, 5, 5]), Claim(1, 1, [5])]
    forecast = RDC(1, 1).forecast(book_from(claims, 3))
    assert_array_equal(forecast.claim_reserves, [0, 0])
    assert values(forecast)["rdc_open_at_oldest_age"] == 1
    assert values(forecast)["rdc_nothing_to_learn_from"] == 1


def test_late_reports_without_a_closed_peer_are_counted():
    book = book_from([Claim(1, 1, [5]), Claim(1, 2, [0, 9]), *[Claim(2, 1, [5])] * 3], 2)
    assert values(RDC(1, 2).forecast(book))["rdc_ibnr_no_closed_peer"] == 3
    assert "rdc_ibnr_no_closed_peer" not in values(RDC(1, 1).forecast(book))


def test_auto_grows_with_the_book_and_is_reported():
    small, large = (values(RDC().forecast(public(name))) for name in ("tychobra", "prism"))
    assert small["rdc_quantiles"] < large["rdc_quantiles"]
    assert small["rdc_delay_cap"] < large["rdc_delay_cap"]


@pytest.mark.parametrize(
    ("claims", "periods", "cause"),
    [
        ([Claim(1, 1, [5, 5])], 3, "only one"),
        ([Claim(1, 1, [5]), Claim(1, 1, [5, 5])], 1, "one period"),
        ([Claim(1, 1, [5] * 4), Claim(2, 1, [5] * 4)], 3, "none has closed"),
        ([Claim(1, 1, [0]), Claim(2, 1, [0] * 4)], 3, "nothing to project"),
    ],
)
def test_says_why_it_does_not_apply(claims, periods, cause):
    with pytest.raises(NotApplicable, match=cause):
        RDC().forecast(book_from(claims, periods))


def test_needs_claims():
    with pytest.raises(NotApplicable, match="individual claims"):
        RDC().forecast(Book(Triangle.from_rows([[1, 2], [3]])))


def test_too_fine_a_grain_names_one_that_works():
    lines, as_of = public_lines("splice_1"), VALUED_AT["splice_1"]
    with pytest.raises(NotApplicable, match="Use the grain `month`"):
        RDC().forecast(book_of(lines, as_of, Grain.WEEK))
    monthly = RDC().forecast(book_of(lines, as_of, Grain.MONTH))
    assert monthly.reserve == pytest.approx(243_605_595, rel=0.15)


@pytest.mark.parametrize("wrong", [{"quantiles": 0}, {"delay_cap": 1.5}, {"quantiles": 10**9}])
def test_wrong_settings_are_refused(wrong):
    with pytest.raises(ValueError, match=next(iter(wrong))):
        RDC(**wrong)


def test_default_settings_are_those_of_the_class():
    written = tomllib.loads((ROOT / "conf/defaults/rdc.toml").read_text())["rdc"]
    assert written | {"tail": "none", "tail_years": 100} == asdict(RDC())
