"""One round of upkeep. Each chore leaves a whole warehouse, so a round may stop anywhere."""

from collections.abc import Iterable, Iterator
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from functools import partial

from pipelines.errors import DataRefused
from pipelines.settings import Settings
from pipelines.settings.operations import Upkeep
from pipelines.storage import FileMissing
from pipelines.upkeep import merging, retention
from pipelines.upkeep.chores import OF_LINES, Chore
from pipelines.upkeep.sweeping import Sweep
from pipelines.warehouse import LISTS, Warehouse


def upkeep(settings: Settings, dry_run: bool = False, now: datetime | None = None) -> Iterator[str]:
    """Do the chores one by one, and say so. A dry run shows those that are due as things stand."""
    warehouse = Warehouse.at(settings.warehouse)
    if warehouse.format_version() is None:
        raise DataRefused(f"There is no warehouse at {warehouse.uri}. Name one with --warehouse.")
    # Another upkeep without a grace can delete a file that this one was about to read.
    with suppress(FileMissing):
        yield from _round(warehouse, settings.upkeep, dry_run, now)
        return
    yield from _round(warehouse, settings.upkeep, dry_run, now)


def _round(
    warehouse: Warehouse, settings: Upkeep, dry_run: bool, now: datetime | None
) -> Iterator[str]:
    for chore in _chores(warehouse, settings, dry_run, now):
        is_done = dry_run or chore.do is None or chore.do()
        yield chore.description + ("" if is_done else " (put off: another process came first)")


def _chores(
    warehouse: Warehouse, settings: Upkeep, dry_run: bool, fixed: datetime | None
) -> Iterator[Chore]:
    grace = timedelta(settings.grace_days)

    def look() -> tuple[Sweep, datetime]:
        sweep = Sweep.of(warehouse, now := fixed or datetime.now(UTC))
        if not dry_run:
            sweep.remember()
        return sweep, now

    sweep, now = look()
    # Deleting comes first, since a full disk has no room for a merged file.
    steps = [
        sweep.chores(now - grace),
        retention.of_runs(warehouse, settings, now),
        retention.of_deliveries(warehouse, settings, now),
        *(merging.of_lines(warehouse, name, settings.merge_after) for name in OF_LINES),
        *(merging.of_list(warehouse, name, settings.merge_after) for name in LISTS),
    ]
    # Later looks start the grace of what was just replaced. Without a grace, they delete it.
    for _ in range(3):
        has_changed = False
        for chore in (chore for step in steps for chore in step):
            has_changed = not dry_run
            yield chore
        if not has_changed:
            break
        sweep, now = look()
        steps = [sweep.chores(now - grace)]
    yield from _checkpoints(warehouse, sweep.logs(), settings.merge_after)
    yield from sweep.waiting(now, grace)


def _checkpoints(warehouse: Warehouse, logs: Iterable[tuple[str, int]], after: int) -> list[Chore]:
    names = [name for name, commits in logs if commits >= after]
    what = f"logs: write a checkpoint for {len(names)} table(s)"
    return [Chore(what, partial(_checkpoint, warehouse, names))] if names else []


def _checkpoint(warehouse: Warehouse, names: Iterable[str]) -> bool:
    for name in names:
        warehouse.checkpoint(warehouse.create(name))
    return True
