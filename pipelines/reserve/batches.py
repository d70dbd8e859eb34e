"""Finished replicate batches, kept in the warehouse until their run is published.

They are plain arrays under a key of all that decides them. A batch that is missing or damaged is
computed again, and one that cannot be stored is only not reused.
"""

from __future__ import annotations

import hashlib
import io
import json
import time
from contextlib import suppress
from dataclasses import dataclass, fields
from typing import TYPE_CHECKING, Any
from zipfile import BadZipFile

import numpy as np

from granular.valuation.steps import Plan
from pipelines.platform import release, storage
from pipelines.platform.errors import GranularError
from pipelines.reserve.histories import LedgerSource
from pipelines.warehouse.tables import Warehouse

if TYPE_CHECKING:
    from granular.bich.bootstrap import Batch, Replicates

FOLDER = "_replicates"
KEPT_SECONDS = 7 * 24 * 3600

_LAYOUT = "layout"
_RUNNING = ("warehouse", "workers", "scheduler", "gates", "serve", "upkeep", "export")


@dataclass(frozen=True)
class BatchStore:
    warehouse: Warehouse
    key: str

    @classmethod
    def of(cls, source: LedgerSource, plan: Plan, record: dict[str, Any]) -> BatchStore:
        """`record` holds the settings, with the valuation date and the segments settled."""
        ledger = source.ledger
        settings = {key: value for key, value in record.items() if key not in _RUNNING}
        exposure = None if plan.exposure is None else plan.exposure.rows.write_csv()
        key = _digest(repr(ledger.deliveries), ledger.version, settings, exposure, release.CODE)
        return cls(ledger.warehouse, key)

    def load(self, book: str, batch: Batch) -> Replicates | None:
        from granular.bich.bootstrap import Replicates

        with suppress(GranularError, BadZipFile, EOFError, OSError, LookupError, ValueError):
            if content := storage.read_bytes(self._location(book, batch)):
                with np.load(io.BytesIO(content), allow_pickle=False) as arrays:
                    layout = json.loads(arrays[_LAYOUT].item())
                    values = {name: _unpacked(at, arrays) for name, at in layout.items()}
                return Replicates(batch=batch, **values)
        return None

    def save(self, book: str, replicates: Replicates) -> None:
        arrays: dict[str, Any] = {}
        names = [field.name for field in fields(replicates) if field.name != "batch"]
        layout = {name: _packed(getattr(replicates, name), arrays) for name in names}
        content = io.BytesIO()
        np.savez(content, allow_pickle=False, **arrays, **{_LAYOUT: np.array(json.dumps(layout))})
        with suppress(GranularError):
            storage.write_bytes(self._location(book, replicates.batch), content.getbuffer())

    def clear(self) -> None:
        """Also removes what runs that were never finished left a week ago."""
        storage.remove_folder(self.warehouse.locate(FOLDER, self.key))
        with suppress(GranularError):
            files = storage.files_under(self.warehouse.locate(FOLDER))
            old = [file for file in files if file.modified < time.time() - KEPT_SECONDS]
            for folder in {file.location.rpartition("/")[0] for file in old}:
                storage.remove_folder(folder)

    def _location(self, book: str, batch: Batch) -> str:
        # The code again, since here it is the worker's.
        name = _digest(book, repr(batch), release.CODE)
        return self.warehouse.locate(FOLDER, self.key, f"{name}.npz")


def _digest(*parts: Any) -> str:
    return hashlib.sha256(json.dumps(parts, sort_keys=True).encode()).hexdigest()[:32]


def _packed(value: Any, arrays: dict[str, Any]) -> Any:
    """The value with the name of each array in its place."""
    if isinstance(value, tuple | list):
        return [_packed(each, arrays) for each in value]
    if value is None:
        return None
    name = str(len(arrays))
    arrays[name] = np.asarray(value)
    return name


def _unpacked(layout: Any, arrays: Any) -> Any:
    if isinstance(layout, list):
        return tuple(_unpacked(each, arrays) for each in layout)
    return None if layout is None else arrays[layout][()]
