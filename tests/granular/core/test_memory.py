"""A book that cannot fit is refused before it takes memory, and no other book is."""

import tracemalloc
from datetime import date, timedelta

import pytest

import granular
from granular.core import memory
from tests.support import lines_of

AS_OF = date(2024, 12, 31)


def by_day(days, limit, **options):
    """Value 100 claims that span so many days."""
    dates = [AS_OF - timedelta((days - 1) * claim // 99) for claim in range(100)]
    lines = lines_of(*(f"{n},{day},{day},{day},{day},100,motor" for n, day in enumerate(dates)))
    token = memory.allowed.set(limit)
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
