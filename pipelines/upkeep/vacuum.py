"""Delete what nothing uses, once it has been so for the grace period.

The grace is for readers. Writers do not depend on any clock: before a file that might still be
committed is deleted, a commit of upkeep's own makes sure that it never can be. Delta's vacuum has
no such guard, and does not know the rows of a run that never finished.
"""

from __future__ import annotations

import json
import re
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime, timedelta
from functools import cached_property, partial

from deltalake import DeltaTable

from granular.core.contracts import contracts_tagged
from pipelines.ledger import Ledger, watermarks
from pipelines.ledger.cells import cell_rows
from pipelines.ledger.deliveries import Delivery, deliveries_in, in_force, refuse_lost_deliveries
from pipelines.ledger.layout import DELIVERED_TABLES, merged_span
from pipelines.platform import storage
from pipelines.platform.errors import DataRefused
from pipelines.upkeep.tasks import UpkeepTask
from pipelines.warehouse.damage import damaged
from pipelines.warehouse.parts import MERGED, OWN_FILE, Part, files_of, owner_of
from pipelines.warehouse.publishing import LISTS_OF_RUNS
from pipelines.warehouse.tables import LISTS, LOG, Warehouse

MEMORY = "_upkeep.json"

_OF_OTHERS = re.compile(r"(\w+=[^/]+/|\w\w/)?part-[\w.-]+\.parquet")
_GRACE_FOR_OTHERS = timedelta(days=7)
"""Nothing can bar another engine from committing its file, so it has Delta's usual time."""
_DRAFT = re.compile(rf"(\w+=[\w-]+/)?\.[0-9a-f]{{32}}\.tmp|{LOG}/[^/]+(#\d+|\.tmp)")
_DELETABLE = OWN_FILE, _DRAFT, _OF_OTHERS
"""What a writer of tables leaves behind. Any other file is someone's own, and stays."""


@dataclass(frozen=True)
class _UnusedFile:
    table: str
    path: str
    size: int
    committed: Part | None
    """Set if the table's log holds it, but no list names its load or run."""

    @property
    def key(self) -> str:
        """It changes when the file leaves the log, which starts the grace anew."""
        return f"{self.table}/{self.path}{' committed' if self.committed else ''}"

    @property
    def is_of_others(self) -> bool:
        return not self.committed and _OF_OTHERS.fullmatch(self.path) is not None

    @property
    def owner(self) -> str | None:
        if self.committed:
            return _owner(self.committed)
        if found := watermarks.FILE.fullmatch(self.path):
            return found["batch"]
        return owner_of(self.path) if OWN_FILE.fullmatch(self.path) else None


@dataclass(frozen=True)
class _TableGroup:
    """Some lists, and the tables whose rows count through them, as they were at one look."""

    warehouse: Warehouse
    lists: Sequence[str]
    stored: Mapping[str, Mapping[str, int]]
    """For each table, the size of each file in storage."""
    tables: Mapping[str, DeltaTable]

    @classmethod
    def of(cls, warehouse: Warehouse, lists: Sequence[str], members: Sequence[str]) -> _TableGroup:
        """Another upkeep at work can make one look seem inconsistent. Damage stays."""
        for _ in range(2):
            with suppress(DataRefused):
                return cls._checked(warehouse, lists, members)
        return cls._checked(warehouse, lists, members)

    @classmethod
    def _checked(
        cls, warehouse: Warehouse, lists: Sequence[str], members: Sequence[str]
    ) -> _TableGroup:
        """The order matters: whatever a list names has all its files in the tables opened later."""
        stored = {name: _files_in(warehouse, name) for name in (*lists, *members)}
        names = (name for name in stored if name != watermarks.FOLDER)
        tables = {name: table for name in names if (table := warehouse.table(name))}
        group = cls(warehouse, lists, stored, tables)
        group._refuse_damage()
        return group

    @cached_property
    def live(self) -> dict[str, dict[str, Part]]:
        return {name: {p.path: p for p in files_of(table)} for name, table in self.tables.items()}

    @cached_property
    def listed(self) -> set[str]:
        lists = {name: list(self.live.get(name, {}).values()) for name in self.lists}
        rows = (self.warehouse.rows_of(name, parts)[LISTS[name]] for name, parts in lists.items())
        return {MERGED}.union(*rows)

    @cached_property
    def deliveries(self) -> list[Delivery]:
        return deliveries_in(self.warehouse, self.tables.get("deliveries"))

    def unused(self) -> Iterator[_UnusedFile]:
        """Without its main list, a group has nothing to tell used from unused."""
        for name, files in self.stored.items() if self.lists[0] in self.tables else ():
            live = self.live.get(name, {})
            for path, size in files.items():
                if path not in live and any(kind.fullmatch(path) for kind in _DELETABLE):
                    yield _UnusedFile(name, path, size, None)
            for path, part in live.items():
                if _owner(part) not in self.listed:
                    yield _UnusedFile(name, path, part.size, part)
            if name == watermarks.FOLDER:
                needed = watermarks.needed_batches(self.deliveries)
                for path, size in files.items():
                    if (found := watermarks.FILE.fullmatch(path)) and found["batch"] not in needed:
                        yield _UnusedFile(name, path, size, None)

    def _refuse_damage(self) -> None:
        for name, files in self.stored.items():
            live = self.live.get(name, {})
            owners = {owner_of(path) for path in files if OWN_FILE.fullmatch(path)}
            if name not in self.tables and owners & self.listed:
                raise damaged(self.warehouse, f"`{name}` has lost its log")
            is_of_runs = name not in (*LISTS, *DELIVERED_TABLES)
            if is_of_runs and owners & self.listed - set(map(_owner, live.values())):
                raise damaged(self.warehouse, f"the log of `{name}` has lost a run")
            for path in live.keys() - files.keys():
                # It may only be newer than the listing.
                location = self.warehouse.locate(name, path)
                if _owner(live[path]) in self.listed and not storage.exists(location):
                    raise damaged(self.warehouse, f"{location} is missing")
        if "deliveries" in self.lists:
            self._refuse_lost_lines()

    def remove(self, due: Sequence[_UnusedFile]) -> bool:
        """Committed files only leave the log for now, since other engines may be reading them."""
        if not self._fence_off(due):
            return False
        done = True
        for name in dict.fromkeys(file.table for file in due):
            files = [file for file in due if file.table == name]
            if parts := [file.committed for file in files if file.committed]:
                table = self.warehouse.create(name)
                done &= self.warehouse.replace(table, parts, [], changes_rows=True)
            self._delete(name, {file.path for file in files if not file.committed})
        return done

    def _fence_off(self, due: Sequence[_UnusedFile]) -> bool:
        """Each commit must follow the version that was looked at, or the look no longer holds."""
        unlisted = {file.owner for file in due if file.owner} - self.listed
        # A merged file can be committed only as the next version of its table.
        barred = {file.table: {MERGED} for file in due if file.owner == MERGED}
        barred |= dict.fromkeys(self.lists if unlisted else (), unlisted)
        for name, owners in barred.items():
            table = self.tables.get(name) or self.warehouse.create(name)
            if name not in self.tables and files_of(table):
                return False
            if not self.warehouse.give_up(table, sorted(owners)):
                return False
        return True

    def _delete(self, name: str, paths: set[str]) -> None:
        staying = (self.stored[name].keys() | self.live.get(name, {}).keys()) - paths
        in_use = {path.rpartition("/")[0] for path in staying} | {"", LOG}
        emptied = {path.rpartition("/")[0] for path in paths if OWN_FILE.fullmatch(path)} - in_use
        for path in sorted(paths):
            storage.remove_file(self.warehouse.locate(name, path))
        for folder in emptied:
            storage.remove_folder(self.warehouse.locate(name, folder))

    def _refuse_lost_lines(self) -> None:
        deliveries = self.deliveries
        # Withdrawing a delivery is the last way out when its rows cannot be restored.
        withdrawn = {delivery.withdraws for delivery in deliveries}
        kept = [d for d in deliveries if not d.deleted_at and d.number not in withdrawn]
        for name in DELIVERED_TABLES:
            parts, rows = self.live.get(name, {}).values(), Counter[str]()
            for part in parts:
                rows[MERGED if merged_span(part) else part.partition["batch"]] += part.rows
            moved = sum(delivery.rows_in(name) for delivery in kept if delivery.batch not in rows)
            is_whole = all(rows[d.batch] == d.rows_in(name) for d in kept if d.batch in rows)
            is_listed = all(merged_span(part).stop <= len(deliveries) + 1 for part in parts)
            if not is_whole or rows[MERGED] < moved or not is_listed:
                raise damaged(self.warehouse, f"`{name}` and `deliveries` do not agree")


@dataclass(frozen=True)
class Vacuum:
    """One look at the warehouse."""

    warehouse: Warehouse
    groups: Sequence[_TableGroup]
    now: datetime
    since: Mapping[str, float]
    """When each file was first found unused. Losing this only puts deletions off."""

    @classmethod
    def of(cls, warehouse: Warehouse, now: datetime) -> Vacuum:
        before = _recall(warehouse)
        of_runs = [name for name in contracts_tagged("published") if name not in LISTS_OF_RUNS]
        groups = [
            _TableGroup.of(warehouse, ["deliveries"], [*DELIVERED_TABLES, watermarks.FOLDER]),
            _TableGroup.of(warehouse, LISTS_OF_RUNS, of_runs),
        ]
        keys = (file.key for group in groups for file in group.unused())
        since = {key: before.get(key, now.timestamp()) for key in keys}
        return cls(warehouse, groups, now, since)

    def remember(self) -> None:
        if self.since != _recall(self.warehouse):
            storage.write_bytes(self.warehouse.locate(MEMORY), json.dumps(self.since).encode())

    def refuse_changed_lines(self) -> None:
        """After another engine's UPDATE or DELETE, the unused files are the only way back."""
        refuse_lost_deliveries(self.warehouse)
        live = self.groups[0].live
        if not all(
            part.is_own for name in DELIVERED_TABLES for part in live.get(name, {}).values()
        ):
            deliveries = self.groups[0].deliveries
            ledger = Ledger.of(self.warehouse, len(deliveries), in_force(deliveries))
            ledger.stored.audit()
            cell_rows(self.warehouse, ledger.triangles)

    def tasks(self, cutoff: datetime) -> Iterator[UpkeepTask]:
        for group in self.groups:
            if due := self._due(group, cutoff):
                yield UpkeepTask(_description(due), partial(group.remove, due))

    def waiting(self, now: datetime, grace: timedelta) -> Iterator[UpkeepTask]:
        due = {file.key for group in self.groups for file in self._due(group, now - grace)}
        files = [file for group in self.groups for file in group.unused()]
        if files := [file for file in files if file.key not in due]:
            first = datetime.fromtimestamp(min(self.since[f.key] for f in files), now.tzinfo)
            yield UpkeepTask(
                f"{_amount(files)} are unused or not finished, and stay until "
                f"{max(first + grace, now):%Y-%m-%d %H:%M} UTC or later."
            )

    def _due(self, group: _TableGroup, cutoff: datetime) -> list[_UnusedFile]:
        """A load or run that still writes files is under way, however old its first one is."""
        files = list(group.unused())
        of_others = min(cutoff, self.now - _GRACE_FOR_OTHERS)
        young = {
            file.key
            for file in files
            if self.since[file.key] > (of_others if file.is_of_others else cutoff).timestamp()
        }
        busy = {file.owner for file in files if file.key in young and file.owner} - group.listed
        return [file for file in files if file.key not in young and file.owner not in busy]

    def logs(self) -> Iterator[tuple[str, int]]:
        """Each table, and how many commits it has after its last checkpoint."""
        for group in self.groups:
            for name, table in group.tables.items():
                found = (
                    re.match(rf"{LOG}/(\d+)\.checkpoint.parquet$", p) for p in group.stored[name]
                )
                yield name, table.version() - max((int(f[1]) for f in found if f), default=0)


def _owner(part: Part) -> str:
    """The load or run that a committed file belongs to. A list's own files always count."""
    return next(iter(part.partition.values()), MERGED).partition(":")[0]


def _files_in(warehouse: Warehouse, name: str) -> dict[str, int]:
    start = len(warehouse.locate(name, ""))
    return {f.location[start:]: f.size for f in storage.files_under(warehouse.locate(name))}


def _recall(warehouse: Warehouse) -> dict[str, float]:
    with suppress(ValueError, TypeError, AttributeError):
        memory = json.loads(storage.read_bytes(warehouse.locate(MEMORY)) or b"")
        return {key: float(since) for key, since in memory.items()}
    return {}


def _description(due: Sequence[_UnusedFile]) -> str:
    committed, loose = [f for f in due if f.committed], [f for f in due if not f.committed]
    steps = [f"delete {_amount(loose)}"] if loose else []
    if owners := {file.owner for file in committed}:
        steps.append(
            f"take out the rows of {len(owners):,} unfinished or dropped load(s) or run(s)"
        )
    tables = sorted({file.table for file in due})
    return (
        f"{', '.join(tables) if len(tables) < 4 else f'{len(tables)} tables'}: {'; '.join(steps)}"
    )


def _amount(files: Sequence[_UnusedFile]) -> str:
    return f"{len(files):,} file(s) of {sum(file.size for file in files) / 1e6:,.1f} MB"
