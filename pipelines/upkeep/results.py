"""Delete the results that runs have kept for reuse, once those runs are gone. They name claims."""

from collections.abc import Iterator
from datetime import datetime, timedelta
from functools import partial

from pipelines.platform import storage
from pipelines.upkeep.tasks import UpkeepTask
from pipelines.warehouse.kept_results import FOLDER, KeptResults, last_written
from pipelines.warehouse.publishing import LISTS_OF_RUNS
from pipelines.warehouse.tables import Warehouse

_OF_EARLIER_RELEASES = "_replicates"
_THEIR_TIME = timedelta(days=7)


def of_unlisted_runs(warehouse: Warehouse, now: datetime, grace: timedelta) -> Iterator[UpkeepTask]:
    """A run that is unlisted may still be under way, or be repeated, so it has the grace."""
    kept, cutoff = KeptResults.of(warehouse), (now - grace).timestamp()
    if runs := {run for run, files in kept.by_run.items() if last_written(files) <= cutoff}:
        runs -= {run for name in LISTS_OF_RUNS for run in warehouse.read(name)["run_id"]}
    if spare := kept.spare(among=kept.by_run.keys() - runs):
        size = sum(file.size for file in spare) / 1e6
        what = f"{FOLDER}: delete {len(spare):,} file(s) of {size:,.1f} MB"
        yield UpkeepTask(what, partial(kept.remove, spare))
    old = storage.files_under(folder := warehouse.locate(_OF_EARLIER_RELEASES))
    if old and last_written(old) < (now - _THEIR_TIME).timestamp():
        yield UpkeepTask(f"{_OF_EARLIER_RELEASES}: delete the folder", partial(_remove, folder))


def _remove(folder: str) -> bool:
    storage.remove_folder(folder)
    return True
