"""The files in which runs keep results for later runs, and when those files go.

    _results/RUN/KEY               a result that the run computed
    _results/RUN/batches/KEY-N     a batch of replicates, until there is a result KEY
    _results/RUN/published.json    once the run has ended, the keys that it took from others
                                   (held.json, if a gate held it)

Nothing depends on them: whatever is missing is computed again.
"""

from __future__ import annotations

import json
from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property

from pipelines.platform import storage
from pipelines.platform.errors import GranularError
from pipelines.platform.storage import StoredFile
from pipelines.warehouse.tables import Warehouse

FOLDER = "_results"
BATCHES = "batches"
PUBLISHED, HELD = "published.json", "held.json"
KEPT_RUNS = 3

_AT_A_TIME = 16
"""Deletions, each of which is a request to an object store."""


@dataclass(frozen=True)
class KeptResults:
    """One look at the folder."""

    warehouse: Warehouse
    by_run: Mapping[str, Sequence[StoredFile]]
    """The run that wrote last comes last."""

    @classmethod
    def of(cls, warehouse: Warehouse) -> KeptResults:
        """A folder that cannot be listed counts as empty."""
        by_run, start = defaultdict[str, list[StoredFile]](list), len(warehouse.locate(FOLDER, ""))
        with suppress(GranularError):
            for file in storage.files_under(warehouse.locate(FOLDER)):
                by_run[file.location[start:].partition("/")[0]].append(file)
        return cls(warehouse, dict(sorted(by_run.items(), key=lambda own: last_written(own[1]))))

    @cached_property
    def locations(self) -> dict[str, str]:
        """By key. A result that was found damaged and computed again is there twice."""
        return {_name(file): file.location for files in self.by_run.values() for file in files}

    def used_by(self, runs: Iterable[str]) -> set[str]:
        """The keys that these runs wrote or reused."""
        keys = set[str]()
        for file in (file for run in runs for file in self.by_run[run]):
            keys.add(_name(file))
            if _name(file) in (PUBLISHED, HELD):
                with suppress(GranularError, ValueError, TypeError):
                    keys.update(json.loads(storage.read_bytes(file.location) or b""))
        return keys - {PUBLISHED, HELD}

    def published(self) -> list[str]:
        return [run for run, files in self.by_run.items() if PUBLISHED in map(_name, files)]

    def spare(self, among: Collection[str] | None = None) -> list[StoredFile]:
        """All that the last runs did not use. Only runs `among` these count."""
        runs = [run for run in self.by_run if among is None or run in among][-KEPT_RUNS:]
        used = self.used_by(runs)

        def stays(run: str, file: StoredFile) -> bool:
            if (name := _name(file)) not in used:
                return run in runs
            result, is_batch, _ = name.partition("-")
            is_done = is_batch and result in self.locations
            return self.locations[name] == file.location and not is_done

        return [file for run, own in self.by_run.items() for file in own if not stays(run, file)]

    def remove(self, files: Sequence[StoredFile]) -> bool:
        """Whole folders where it can, which takes far fewer requests."""
        left = {file.location for file in files}
        for run, own in self.by_run.items():
            top = self.warehouse.locate(FOLDER, run)
            for folder in (top, f"{top}/{BATCHES}"):
                inside = {file.location for file in own if file.location.startswith(f"{folder}/")}
                if inside and inside <= left:
                    storage.remove_folder(folder)
                    left -= inside
        with suppress(GranularError), ThreadPoolExecutor(_AT_A_TIME) as threads:
            list(threads.map(storage.remove_file, left))
        return True


def last_written(files: Iterable[StoredFile]) -> float:
    return max(file.modified for file in files)


def _name(file: StoredFile) -> str:
    return file.location.rpartition("/")[2]
