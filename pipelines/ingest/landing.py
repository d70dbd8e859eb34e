"""The landing folder: load what is new and whole, and keep saying what is not.

Files are never moved or deleted. The warehouse remembers which it has dealt with, only to save
reading them again: the ledger itself knows a delivery by its content.
"""

from __future__ import annotations

import hashlib
import json
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass

import psutil

from granular.core.findings import Finding, Severity, warning
from pipelines.ingest.sources import ENDINGS
from pipelines.platform import storage
from pipelines.platform.errors import DataRefused, UsageError
from pipelines.platform.progress import log
from pipelines.platform.storage import StoredFile
from pipelines.settings import Settings
from pipelines.settings.ingest import Mode
from pipelines.warehouse.tables import Warehouse

REFUSED = "file_refused"
ABANDONED_SECONDS = 24 * 3600
"""After this, a file with a temporary name no longer keeps a snapshot waiting."""

_UNFINISHED = (".part", ".partial", ".filepart", ".crdownload", ".tmp", ".temp")
_NO_DELIVERY = (".md", ".log", ".done", ".ok", ".md5", ".sha256", ".crc", "~")


@dataclass(frozen=True)
class Landing:
    folder: str
    warehouse: Warehouse
    settle_seconds: float
    mode: Mode

    @classmethod
    def of(cls, folder: str, settings: Settings) -> Landing:
        folder, warehouse = storage.absolute(folder), settings.open_warehouse()
        if f"{warehouse.uri}/".startswith(f"{folder}/"):
            raise UsageError(f"The landing folder {folder} holds the warehouse. Keep them apart.")
        storage.require_folder(folder)
        return cls(folder, warehouse, settings.serve.settle_seconds, settings.ingest.mode)

    def collect(self, load: Callable[[Sequence[str]], object]) -> list[Finding]:
        """Load the new files by name. One that is refused does not keep the others out."""
        files = [file for file in storage.visible_files(self.folder) if _may_be_delivery(file)]
        done, refused = self._recall()
        done &= set(map(_stamp, files))
        new = [file for file in files if _stamp(file) not in done]
        arriving = self._arriving(new)
        others = [file for file in new if file not in arriving]
        ready = [file for file in others if file.location.lower().endswith(ENDINGS)]
        passed_over = [file for file in others if file not in ready]
        findings = _about(arriving, "file_still_arriving", "is still arriving, and waits")
        findings += _about(passed_over, "file_passed_over", "is passed over for its ending")
        # A part of a snapshot must not be taken for the whole, so the others wait with it.
        for group in self._groups(ready, refused, bool(arriving)):
            try:
                load([file.location for file in group])
            except (DataRefused, UsageError) as refusal:
                refused |= set(map(_stamp, group))
                findings.append(_refusal_finding(refusal))
            else:
                # A snapshot also settles the refused ones before it, which must never replace it.
                done |= set(map(_stamp, ready if self.mode is Mode.SNAPSHOT else group))
            self._remember(done, refused & set(map(_stamp, new)) - done)
        for finding in findings:
            log.warning("%s", finding.message)
        return findings

    def _groups(
        self, ready: list[StoredFile], refused: set[str], more_to_come: bool
    ) -> Iterator[list[StoredFile]]:
        if self.mode is not Mode.SNAPSHOT:
            yield from ([file] for file in ready)
        elif ready and not more_to_come:
            # Together, so that ingest can tell the parts of one snapshot from a series.
            yield [file for file in ready if _stamp(file) not in refused] or ready

    def _arriving(self, files: list[StoredFile]) -> list[StoredFile]:
        being_written = (
            _open_for_writing() if files and not storage.is_remote(self.folder) else set()
        )

        def is_arriving(file: StoredFile) -> bool:
            unfinished = file.location.lower().endswith(_UNFINISHED)
            wait = ABANDONED_SECONDS if unfinished else self.settle_seconds
            return abs(time.time() - file.modified) < wait or file.location in being_written

        return list(filter(is_arriving, files))

    @property
    def _memory(self) -> str:
        name = hashlib.sha256(self.folder.encode(errors="replace")).hexdigest()[:16]
        return self.warehouse.locate("_landing", f"{name}.json")

    def _recall(self) -> tuple[set[str], set[str]]:
        with suppress(ValueError, KeyError):
            memory = json.loads(storage.read_bytes(self._memory) or b"")
            return set(memory["done"]), set(memory["refused"])
        return set(), set()

    def _remember(self, done: set[str], refused: set[str]) -> None:
        memory = {"done": sorted(done), "refused": sorted(refused)}
        storage.write_bytes(self._memory, json.dumps(memory).encode())


def _may_be_delivery(file: StoredFile) -> bool:
    name = file.location.rpartition("/")[2].lower()
    return not name.endswith(_NO_DELIVERY) and not name.startswith(("~$", "readme"))


def _stamp(file: StoredFile) -> str:
    return f"{file.size} {file.modified} {file.location}"


def _open_for_writing() -> set[str]:
    """By the processes of this machine that we may see. It finds a writer that has stalled."""
    processes = psutil.process_iter(["open_files"])
    files = (file for process in processes for file in process.info["open_files"] or ())
    return {file.path for file in files if getattr(file, "mode", "r") != "r"}


def _about(files: Sequence[StoredFile], code: str, what: str) -> list[Finding]:
    names = (file.location.encode(errors="backslashreplace").decode() for file in files)
    return [warning(code, f"{name} {what}. The reserves lack it.") for name in names]


def _refusal_finding(refusal: Exception) -> Finding:
    message = f"{refusal} The reserves lack it. Mend the file, or take it out of the folder."
    return Finding(Severity.ERROR, REFUSED, message)
