"""Compare a delivery with what its feed has sent before: columns, rows, money and segments.

Each change is a sentence. Any of them stops the load, unless the user accepts it.
"""

from collections.abc import Iterator
from itertools import chain, islice

from pipelines.ingest.changes import amounts, columns, rows, segments
from pipelines.ingest.changes.comparison import Comparison
from pipelines.settings.ingest import Mode

__all__ = ["Comparison", "changes_in"]

_OF_ANY = (columns.lost, columns.gained, columns.other_currency, segments.relabelled)
_OF_ADDED = (amounts.other_unit, rows.few_lines, rows.missing_claims, amounts.falling_totals)
_OF_SNAPSHOTS = (
    *(rows.lost_lines, rows.lost_days, rows.lost_claims, segments.shrunk),
    *(amounts.other_unit, amounts.restated, amounts.lost_money, rows.spoilt_lines),
)


def changes_in(delivery: Comparison) -> Iterator[str]:
    if [each.digest for each in delivery.feed.deliveries] == [delivery.new.digest]:
        return  # The source is as it was, and the user has changed how it is read.
    is_snapshot = delivery.new.mode is Mode.SNAPSHOT
    if not delivery.alike:
        yield from amounts.lost_money(delivery) if is_snapshot else ()
        return
    yield from chain.from_iterable(check(delivery) for check in _OF_ANY)
    # One cause, such as a cut, shows in several of these, and the first says it best.
    checks = _OF_SNAPSHOTS if is_snapshot else _OF_ADDED
    yield from islice(chain.from_iterable(check(delivery) for check in checks), 1)
