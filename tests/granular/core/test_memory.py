"""A book that cannot fit is refused before it takes memory, and no other book is."""

import tracemalloc
from datetime import date, timedelta

import polars as pl
import pytest

import granular
from granular.core import memory
from tests.support import lines_of

AS_OF = date(2024, 12, 31)


def spanning(days):
    """100 claims."""
    dates = [AS_OF - timedelta((days - 1) * claim // 99) for claim in range(100)]
    return lines_of(*(f"{n},{day},{day},{day},{day},100,motor" for n, day in enumerate(dates)))


def by_day(days, limit, **options):
    lines, token = spanning(days), memory.allowed.set(limit)
    try:
        methods = ["chain_ladder"]
        return granular.reserve(
            lines, as_of=AS_OF, grain="day", methods=methods, replicates=0, **options
        ).table("triangles")
    finally:
        memory.allowed.reset(token)


@pytest.fixture
def peak():
    by_day(100, None)  # Imports are no part of it.
    tracemalloc.start()
    yield lambda: tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()


def test_a_century_by_day_is_refused_with_what_it_needs(peak):
    with pytest.raises(MemoryError, match=r"36,525 origins.* 32\.0 GB .* may use 16\.0 GB"):
        by_day(36_525, 16 * 10**9)
    assert peak() < 50e6


def test_a_later_first_origin_makes_it_fit():
    assert by_day(36_525, 10**8, first_origin=date(2023, 1, 1)).height == 2


def test_a_book_that_fits_is_not_refused(peak):
    by_day(600, None)
    assert by_day(600, peak()).height == 100


def test_a_book_that_may_not_fit_says_so_at_once(peak, caplog):
    by_day(600, 10**9)
    assert not caplog.text
    by_day(600, peak() - 1)
    assert "600 origins, and its triangles need 9 MB to 22 MB" in caplog.text


def test_a_triangle_alone_is_held_to_its_own_need(peak, monkeypatch):
    monkeypatch.setattr(memory, "available", lambda: 10**7)
    with pytest.raises(MemoryError, match=r"36,525 origins.* 10\.7 GB .* may use 10 MB"):
        granular.Triangle.from_lines(spanning(36_525), grain="day")
    cells = pl.DataFrame({"origin_start": [date(1925, 1, 1), AS_OF], "development": 0, "value": 1})
    with pytest.raises(MemoryError, match="36,525 origins"):
        granular.Triangle.from_frame(cells, cumulative=False, grain="day")
    assert peak() < 50e6
    by_year = granular.Triangle.from_lines(spanning(3653), grain="year", development_grain="month")
    assert by_year.to_numpy().shape == (10, 120)
    with pytest.raises(MemoryError, match=r"1,000 origins.* 16 MB"):
        granular.Triangle.from_lines(spanning(1000), grain="day").to_numpy()
