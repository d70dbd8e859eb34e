"""Value a range of past dates."""

from collections.abc import Iterator, Sequence
from datetime import date
from functools import partial

from distributed import Client

from granular.core.periods import Calendar, Grain
from pipelines.platform.errors import DataRefused, UsageError
from pipelines.reserve.run import reserve
from pipelines.settings import Settings
from pipelines.warehouse.publishing import PublishedRun, Purpose


def period_ends(first: date, last: date, every: Grain, year_end: int) -> list[date]:
    if last > date.today():
        raise UsageError(f"{last} is in the future. End the range today or earlier.")
    calendar = Calendar.fiscal(every, year_end)
    periods = range(calendar.period_of(first), calendar.period_of(last) + 1)
    if not (ends := [end for end in map(calendar.end, periods) if end <= last]):
        raise UsageError(
            f"No {every} ends from {first} to {last}. Give the earlier date first, widen the "
            "range, or choose a finer --every."
        )
    return ends


def backfill(
    settings: Settings,
    dates: list[date],
    client: Client,
    override: str | None = None,
    known_at: str | None = None,
    gates: Sequence[str] = (),
) -> Iterator[tuple[date, PublishedRun | DataRefused]]:
    """Each date's run, or why it has none. No run replaces the current valuation."""
    value = partial(
        reserve, purpose=Purpose.BACKFILL, override=override, known_at=known_at, gates=gates
    )
    for as_of in dates:
        try:
            yield as_of, value(settings.model_copy(update={"as_of": as_of}), client)
        except DataRefused as refusal:
            yield as_of, refusal
