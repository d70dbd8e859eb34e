"""The limit on the span of dates: a mistyped year lies far before the rest of the book."""

from collections import Counter
from collections.abc import Iterable, Mapping

from pipelines.ledger.deliveries import Delivery


def origin_years(deliveries: Iterable[Delivery]) -> Counter[int]:
    years: Counter[int] = Counter()
    for delivery in deliveries:
        years.update({int(year): lines for year, lines in delivery.origin_years.items()})
    return years


def first_year_of_book(years: Mapping[int, int], max_gap: int) -> int:
    """Longer gaps cut the years into runs. The book is the last with the most lines."""
    runs: list[list[int]] = []
    for year in sorted(years):
        if not runs or year - runs[-1][-1] - 1 > max_gap:
            runs.append([])
        runs[-1].append(year)
    return max(reversed(runs), key=lambda run: sum(years[year] for year in run), default=[0])[0]
