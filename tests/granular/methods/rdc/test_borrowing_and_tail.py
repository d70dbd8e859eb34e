"""RDC's borrowing and tail, against plain twins and a hand calculation."""

from collections import defaultdict

import numpy as np
import pytest

from granular.bich.refit import has_short_cut
from granular.core.histories import Measure
from granular.methods.rdc import RDC
from tests.granular.plain_rdc import Claim, book_from, cells, expected_payments, random_claims

N = 6


def claims_of(seed):
    rng = np.random.default_rng(seed)
    claims = random_claims(rng, 90, range(1, N + 1), 7, [0, 0, 10, 25, 70, -5])
    return [claim for claim in claims if claim.age(N) >= 1]


def plainly_borrowed(claims, t, q0, w0, credibility):
    """For each claim in the pool at age t, the reserve of its cell mixed with its wide cell's."""
    reserves = defaultdict(float)
    wide = {
        id(claim): sum(expected_payments(cell, N, t).values())
        for cell in cells(claims, N, t, max(round(q0 / 3), 1), 1).values()
        for claim in cell
    }
    for cell in cells(claims, N, t, q0, w0).values():
        own, closed = sum(expected_payments(cell, N, t).values()), sum(c.closed(N) for c in cell)
        for claim in cell:
            mixed = closed * own + credibility * wide[id(claim)]
            reserves[id(claim)] = mixed / (closed + credibility)
    return reserves


@pytest.mark.parametrize(("seed", "q0", "w0"), [(0, 6, 3), (1, 1, 2), (2, 5, 1)])
def test_borrowing_against_its_plain_twin(seed, q0, w0):
    claims = claims_of(seed)
    book, by_age = book_from(claims, N), [plainly_borrowed(claims, t, q0, w0, 4) for t in range(N)]
    forecast = RDC(q0, w0, credibility=4).forecast(book)
    expected = [by_age[c.age(N)][id(c)] if c.age(N) < N else 0 for c in claims if not c.closed(N)]
    assert forecast.claim_reserves == pytest.approx(expected)
    assert forecast.rbns_reserves.sum() == pytest.approx(sum(expected))
    late = RDC(1, 1).forecast(book_from(claims, N, Measure.COUNT)).amounts
    cost = {c.W: by_age[0][id(c)] for c in claims}
    ibnr = sum(late[i, h] * cost[N - i + h + 1] for i, h in zip(*np.nonzero(late), strict=True))
    assert forecast.ibnr.sum() == pytest.approx(ibnr)


def test_claims_open_at_the_oldest_age_share_their_origins_tail():
    closed = [Claim(origin, 1, [100]) for origin in (1, 2, 3)]
    book = book_from([*closed, Claim(1, 1, [50, 0, 0, 9]), Claim(1, 1, [250, 0, 0, 9])], 3)
    forecast = RDC(tail=1.1).forecast(book)
    assert forecast.claim_reserves == pytest.approx([20, 20])
    assert forecast.rbns_reserves == pytest.approx([40, 0, 0])
    assert forecast.ibnr_reserves == pytest.approx([0, 10, 10])
    codes = {finding.code for finding in forecast.findings}
    assert "rdc_oldest_share_tail" in codes
    assert "rdc_open_at_oldest_age" not in codes


@pytest.mark.parametrize("measure", [Measure.PAID, Measure.COUNT])
@pytest.mark.parametrize("credibility", [0, 10])
def test_a_tail_replaces_what_falls_past_the_triangle(measure, credibility):
    book = book_from(claims_of(3), N, measure)
    plain, tailed = (RDC(3, 2, credibility, tail=tail).forecast(book) for tail in ("none", 1.2))
    within = plain.reserves - plain.beyond(book.triangle).sum(axis=1)
    to_date, origin = book.triangle.to_date, book.claims.occurred[book.claims.is_open]
    assert to_date + tailed.reserves == pytest.approx(1.2 * (to_date + within))
    assert np.bincount(origin, tailed.claim_reserves, N) == pytest.approx(tailed.rbns_reserves)
    assert tailed.claim_reserves.any() == (measure is Measure.PAID)


def test_bich_takes_the_general_path_with_either_option():
    methods = RDC(), RDC(credibility=50), RDC(tail=1.05)
    assert [has_short_cut(method) for method in methods] == [True, False, False]


@pytest.mark.parametrize("wrong", [-1, np.nan, np.inf])
def test_a_wrong_credibility(wrong):
    with pytest.raises(ValueError, match="number of claims"):
        RDC(credibility=wrong)
