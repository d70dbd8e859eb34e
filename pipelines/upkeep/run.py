"""One run of upkeep. Each task leaves a whole warehouse, so a run may stop anywhere."""

from collections.abc import Iterable, Iterator
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from functools import partial

from pipelines.ledger.layout import DELIVERED_TABLES
from pipelines.ledger.upgrade import upgrade, upgrade_steps
from pipelines.platform.errors import DataRefused
from pipelines.platform.storage import FileMissing
from pipelines.settings import Settings
from pipelines.settings.operations import Upkeep
from pipelines.upkeep import compaction, results, retention
from pipelines.upkeep.tasks import UpkeepTask
from pipelines.upkeep.vacuum import Vacuum
from pipelines.warehouse.tables import LISTS, Warehouse


def upkeep(settings: Settings, dry_run: bool = False, now: datetime | None = None) -> Iterator[str]:
    """Do the tasks one by one, and say so. A dry run shows those that are due as things stand."""
    warehouse = settings.open_warehouse()
    if warehouse.format_version() is None:
        raise DataRefused(f"There is no warehouse at {warehouse.uri}. Name one with --warehouse.")
    if dry_run and (steps := upgrade_steps(warehouse)):
        yield from ("First upgrade the warehouse, after which more may be due.", *steps)
        return
    upgrade(warehouse)
    # Another upkeep without a grace can delete a file that this one was about to read.
    with suppress(FileMissing):
        yield from _run_tasks(warehouse, settings.upkeep, dry_run, now)
        return
    yield from _run_tasks(warehouse, settings.upkeep, dry_run, now)


def _run_tasks(
    warehouse: Warehouse, settings: Upkeep, dry_run: bool, now: datetime | None
) -> Iterator[str]:
    for task in _tasks(warehouse, settings, dry_run, now):
        is_done = dry_run or task.do is None or task.do()
        yield task.description + ("" if is_done else " (put off: another process came first)")


def _tasks(
    warehouse: Warehouse, settings: Upkeep, dry_run: bool, fixed: datetime | None
) -> Iterator[UpkeepTask]:
    grace = timedelta(settings.grace_days)

    def look() -> tuple[Vacuum, datetime]:
        vacuum = Vacuum.of(warehouse, now := fixed or datetime.now(UTC))
        if not dry_run:
            vacuum.remember()
        return vacuum, now

    vacuum, now = look()
    vacuum.refuse_changed_lines()
    # Deleting comes first, since a full disk has no room for a merged file.
    steps = [
        vacuum.tasks(now - grace),
        retention.of_runs(warehouse, settings, now),
        results.of_unlisted_runs(warehouse, now, grace),
        retention.of_deliveries(warehouse, settings, now),
        *(compaction.of_lines(warehouse, name, settings.merge_after) for name in DELIVERED_TABLES),
        *(compaction.of_list(warehouse, name, settings.merge_after) for name in LISTS),
    ]
    # Later looks start the grace of what was just replaced. Without a grace, they delete it.
    for _ in range(3):
        has_changed = False
        for task in (task for step in steps for task in step):
            has_changed = not dry_run
            yield task
        if not has_changed:
            break
        vacuum, now = look()
        steps = [vacuum.tasks(now - grace)]
    if names := [name for name, commits in vacuum.logs() if commits >= settings.merge_after]:
        what = f"logs: write a checkpoint for {len(names)} table(s)"
        yield UpkeepTask(what, partial(_checkpoint, warehouse, names))
    yield from vacuum.waiting(now, grace)


def _checkpoint(warehouse: Warehouse, names: Iterable[str]) -> bool:
    for name in names:
        warehouse.checkpoint(warehouse.create(name))
    return True
