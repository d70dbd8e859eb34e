"""BICH's short cuts against `forecast`, on books built claim by claim from the same draws."""

import gc
from dataclasses import dataclass, replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from granular.adjustments.tails import TailCurve
from granular.bich import refit
from granular.bich.draws import Draws
from granular.claims.lives import Lives
from granular.core.dated_amounts import DatedAmounts
from granular.methods.chain_ladder import ChainLadder
from granular.methods.rdc import RDC, ranking
from tests.granular.plain_rdc import Claim, book_from, plain_rdc, random_claims

GRID = [RDC(1, 1), RDC(2, 3), RDC(5, 1), RDC(7, 2), RDC(300, 9)]


def draws_from(history, n, rng, replicates=3, mean=1.0, block=10):
    """In blocks of at most so many claims with one delay, in any order."""
    blocks = [[c for c in history if c.W == W] for W in sorted({c.W for c in history})]
    blocks = [own[at : at + block] for own in blocks for at in range(0, len(own), block)]
    blocks = [blocks[at] for at in rng.permutation(len(blocks))]
    history = [c for own in blocks for c in own]
    entries = [[(c.W - 1 + h, paid) for h, paid in enumerate(c.paid) if paid] for c in history]
    period, amount = zip(*(entry for own in entries for entry in own), strict=True)
    moves = DatedAmounts.from_sizes(
        np.array([len(own) for own in entries]), np.array(period, np.int32), np.array(amount, float)
    )
    delay, life = np.array([(c.W - 1, c.L) for c in history], np.int32).T.copy()
    sizes = np.array([len(own) for own in blocks])
    counts = rng.poisson(sizes[:, None] * mean / n, (replicates, len(blocks), n)).astype(np.int32)
    seeds = rng.integers(0, 2**64, counts.shape[:2], np.uint64)
    edges = np.append(0, np.cumsum(sizes))
    return history, Draws(Lives(delay, delay, life, moves), edges, counts, seeds)


def claims_of(history, draws, replicate):
    drawn = zip(*draws.claims(replicate), strict=True)
    return [replace(history[k], i=int(origin) + 1) for k, origin in drawn]


def short_cuts(methods, draws, shape):
    return refit.short_cuts(methods, draws, shape)[1]


def shape_of(n):
    return book_from([Claim(1, 1, [1.0])], n).triangle


def assert_equal_forecasts(methods, history, draws, shape):
    found = short_cuts(methods, draws, shape)
    for replicate in range(len(draws)):
        book = book_from(claims_of(history, draws, replicate), shape.developments)
        triangle = replace(book.triangle, unknown_periods=shape.unknown_periods)
        for method, own in zip(methods, found, strict=True):
            expected = method.forecast(replace(book, triangle=triangle)).reserves
            assert_allclose(own[replicate], expected, rtol=1e-9, atol=1e-8, err_msg=repr(method))


@pytest.mark.parametrize("seed", range(45))
def test_short_cuts_equal_forecasts(seed, monkeypatch):
    """With ties, reversals, thin cells, and lives and delays that outlast the book."""
    monkeypatch.setattr(ranking, "FEWEST_UNPAID", [1, 1, 10, 500][seed % 4])
    monkeypatch.setattr(ranking, "UNPAID_AGES", [2, 24, 24, 24, 24][seed % 5])
    rng = np.random.default_rng(seed)
    n, longest, latest = rng.integers(2, 12), rng.integers(1, 14), rng.integers(1, 6)
    amounts = [[0, 0.1, 0.2, 0.3], [0, 0, 5, -5, 12.5], rng.lognormal(3, 1, 99).round(2)][seed % 3]
    history = random_claims(rng, rng.integers(20, 120), [1], longest, amounts, latest)
    history, draws = draws_from([*history, *[Claim(1, 1, [7.0])] * 10], n, rng, mean=1 + seed % 2)
    assert_equal_forecasts([*GRID[:2], ChainLadder(), *GRID[2:]], history, draws, shape_of(n))


@pytest.mark.parametrize("amounts", [[0, 0, 0, 5, -5], [0, 0, 0, 0, 0, 3, 8], [0] * 60 + [1]])
def test_adding_the_unpaid_claims_in_one_step_changes_no_digit(amounts, monkeypatch):
    """With more delays than are added so, and with a history that has next to no payments."""
    rng, n = np.random.default_rng(1), 12
    history = random_claims(rng, 600, [1], 14, amounts, ranking.UNPAID_DELAYS + 3)
    _, draws = draws_from(history, n, rng)
    found = []
    for fewest in 1, len(history) + 1:
        monkeypatch.setattr(ranking, "FEWEST_UNPAID", fewest)
        assert bool(len(ranking.Ranking.of(draws.lives, n).unpaid)) == (fewest == 1)
        found.append(short_cuts(GRID, replace(draws, lives=replace(draws.lives)), shape_of(n)))
    assert_array_equal(*found)


@pytest.fixture
def sample():
    rng = np.random.default_rng(0)
    return rng, random_claims(rng, 80, [1], 7, [0, 10, 25.5, -4, 300])


def test_the_short_cut_equals_the_plain_twin(sample):
    rng, history = sample
    history, draws = draws_from(history, 6, rng)
    (found,) = short_cuts([RDC(4, 2)], draws, shape_of(6))
    for replicate, own in enumerate(found):
        rbns, ibnr, _ = plain_rdc(claims_of(history, draws, replicate), 6, 4, 2)
        assert_allclose(own, (rbns + ibnr).sum(axis=1), atol=1e-8)


@pytest.mark.parametrize(
    ("room", "books"), [(1, 3), (3500, 19), (ranking.ROOM, ranking.LANES), (ranking.ROOM, 67)]
)
def test_any_number_of_books_in_a_sweep(sample, monkeypatch, room, books):
    rng, history = sample
    monkeypatch.setattr(ranking, "ROOM", room)
    history, draws = draws_from(history, 6, rng, replicates=books)
    assert_equal_forecasts([RDC(4, 2)], history, draws, shape_of(6))


@pytest.mark.parametrize("block", [10, 64, 150])
def test_squares_and_copies_equal_plain_counts_of_the_claims_drawn(block):
    rng, n = np.random.default_rng(block), 9
    history = random_claims(rng, 400, [1], 12, [0, 10, 25.5, -4], 2)
    history, draws = draws_from(history, n, rng, replicates=19, block=block)
    ranked = ranking.Ranking.of(draws.lives, n)
    copies = ranking.Copies.none(ranked, len(draws), 1)
    found = draws.squares(count_into=(ranked, copies))

    amounts, seen = np.zeros((len(draws), n, n + 1)), np.zeros((ranked.rows, len(draws)))
    for replicate in range(len(draws)):
        for k, origin in zip(*draws.claims(replicate), strict=True):
            for h, paid in enumerate(history[k].paid):
                development = history[k].W - 1 + h
                amounts[replicate, origin, min(development, n)] += paid
                if origin + development < n:
                    seen[ranked.claims["row"][k] + h, replicate] += 1
    assert_array_equal(found, amounts)
    assert_array_equal(draws.squares(), amounts)
    assert_array_equal(copies.seen, np.pad(seen.ravel(), (0, ranking.LANES)))


def test_more_copies_of_a_claim_than_a_byte_holds(sample):
    rng, history = sample
    history, draws = draws_from(history[:20], 6, rng, replicates=2, mean=400)
    assert np.bincount(draws.claims(0)[0]).max() > 255
    assert_equal_forecasts([RDC(4, 2)], history, draws, shape_of(6))


def test_periods_between_loss_runs(sample):
    rng, history = sample
    history, draws = draws_from(history, 6, rng)
    shape = replace(shape_of(6), unknown_periods=frozenset({2}))
    assert_equal_forecasts([ChainLadder(), RDC(4, 2)], history, draws, shape)


def test_other_settings_change_no_digit(sample):
    rng, history = sample
    _, draws = draws_from(history, 6, rng)
    for method, together in zip(GRID, short_cuts(GRID, draws, shape_of(6)), strict=True):
        assert_array_equal(short_cuts([method], draws, shape_of(6))[0], together)


def test_a_variant_of_a_method_has_no_short_cut(sample):
    @dataclass(frozen=True)
    class Variant(RDC):
        pass

    rng, history = sample
    _, draws = draws_from(history, 6, rng)
    tails = [ChainLadder(tail=tail) for tail in (1.05, *TailCurve) if tail != TailCurve.NONE]
    assert short_cuts([Variant(4, 2), *tails], draws, shape_of(6)) == [None] * (1 + len(tails))


def test_a_ranking_goes_with_its_history(sample):
    rng, history = sample
    _, draws = draws_from(history, 6, rng)
    gc.collect()
    before = len(refit._RANKINGS)
    short_cuts([RDC(4, 2)], draws, shape_of(6))
    assert len(refit._RANKINGS) == before + 1
    del draws
    gc.collect()
    assert len(refit._RANKINGS) == before
