"""A night to disturb: one delivery is loaded and valued, and a second one waits.

Start a command with `Night.start`, disturb it with a fault from `injections`, and then call
`Night.assert_recovers`, which holds all that must be true after any fault.
"""

import re
import shutil
from dataclasses import dataclass, field
from pathlib import Path
from types import SimpleNamespace

import polars as pl
from polars.testing import assert_frame_equal

from granular.simulation import BOOKS
from pipelines.ingest import ingest
from pipelines.ledger import Ledger
from pipelines.ledger.upgrade import upgrade, upgrade_steps
from pipelines.platform import storage
from pipelines.reserve.run import reserve
from pipelines.settings import load_settings
from pipelines.upkeep import upkeep
from pipelines.warehouse.publishing import PublishedRun, read_runs
from pipelines.warehouse.tables import Warehouse
from tests.faults.processes import Process
from tests.fixtures.store_warehouse import assert_holds_all_it_did

SETTINGS = ("as_of=2024-09-30", "grain=year", "replicates=400")
TABLES = ["reserves", "uncertainty", "cashflows", "claim_reserves", "triangles"]


@dataclass(frozen=True)
class Story:
    """The two deliveries, and the tables of an undisturbed run after each."""

    files: list[Path]
    ledgers: list[pl.DataFrame]
    tables: list[dict[str, pl.DataFrame]]
    assignments: tuple[str, ...]
    eve: Path
    """The warehouse after the first delivery and its run. A night starts from a copy."""
    snapshot: Path
    """Both deliveries in one file, which may come instead of the second."""

    @classmethod
    def write(cls, folder, client, claims=6000, seed=1, assignments=SETTINGS):
        lines = BOOKS["realistic"].lines(claims, seed)
        first = pl.col("claim_id").rank("dense") % 4 > 0
        files = [folder / "first.csv", folder / "second.csv"]
        story = cls(files, [], [], assignments, folder / "eve", folder / "snapshot.csv")
        lines.write_csv(story.snapshot)
        settings = load_settings(None, assignments, {"warehouse": str(folder / "undisturbed")})
        for file, wanted in zip(story.files, [first, ~first], strict=True):
            lines.filter(wanted).write_csv(file)
            ingest([str(file)], settings)
            run = reserve(settings, client)
            story.ledgers.append(_lines_in(run.warehouse))
            story.tables.append(_tables_of(run))
            if file == files[0]:
                shutil.copytree(folder / "undisturbed", story.eve)
        assert story.ledgers[-1].height == lines.height
        return story


@dataclass
class Night:
    story: Story
    folder: Path
    location: str
    cluster: object
    environ: dict[str, str] = field(default_factory=dict)
    processes: list[Process] = field(default_factory=list)
    is_snapshot: bool = False
    database: str | None = None
    """A URL, if the delivery comes from the table `second` there."""

    def __enter__(self):
        return self

    def __exit__(self, *failure):
        for process in self.processes:
            process.stop()

    @property
    def settings(self):
        return load_settings(None, self.assignments, {"warehouse": self.location})

    @property
    def assignments(self):
        own = ["ingest.mode=snapshot"] * self.is_snapshot
        if self.database:
            own += [f"ingest.sql.second.url={self.database}", "ingest.sql.second.table=second"]
        return [*self.story.assignments, *own]

    @property
    def warehouse(self):
        return Warehouse.at(self.location)

    @property
    def delivery(self):
        if self.database:
            return "sql:second"
        return str(self.story.snapshot if self.is_snapshot else self.story.files[1])

    @property
    def on_cluster(self):
        return f"--scheduler={self.cluster.address}"

    def load(self):
        ingest([self.delivery], self.settings)

    def reserve(self):
        return reserve(self.settings, self.cluster.client)

    def keep_up(self):
        return list(upkeep(self.settings))

    def start(self, *arguments, environ=None, prefix=(), module="flows"):
        flags = [f"--warehouse={self.location}", *(f"--set={x}" for x in self.assignments)]
        environ = self.environ | (environ or {})
        command = [module, *arguments, *flags]
        self.processes.append(Process(*command, cwd=self.folder, environ=environ, prefix=prefix))
        return self.processes[-1]

    def files(self, pattern, table=None):
        folder = f"{self.location}/{table}" if table else self.location
        found = (file.location for file in storage.files_under(folder))
        return {location for location in found if re.search(pattern, location)}

    def assert_whole(self):
        """The ledger and every published run are those before the delivery, or those after it."""
        for version in range(1, Ledger.open(self.warehouse).version + 1):
            assert_frame_equal(_lines_in(self.warehouse, version), self.story.ledgers[version - 1])
        runs = read_runs(self.warehouse)
        assert runs.height
        for run_id, version in runs.select("run_id", "ledger_version").iter_rows():
            found = _tables_of(PublishedRun(self.warehouse, run_id))
            for name, expected in self.story.tables[version - 1].items():
                assert_frame_equal(found[name], expected, check_exact=True)

    def assert_recovers(self):
        """A rerun gives the numbers of an undisturbed night. Returns its row of `runs`."""
        self.assert_whole()
        self.load()
        run = self.reserve()
        self.assert_whole()
        assert PublishedRun.open(self.warehouse) == run
        record = run.table("runs").row(0, named=True)
        assert record["ledger_version"] == 2
        return record


class NightOfUpgrade(Night):
    """The first release's warehouse waits for its upgrade. `story` gives only the settings."""

    def load(self):
        upgrade(self.warehouse)

    def assert_whole(self):
        assert_holds_all_it_did(SimpleNamespace(warehouse=self.warehouse, folder=self.folder))

    def assert_recovers(self):
        self.assert_whole()
        self.load()
        self.assert_whole()
        assert not upgrade_steps(self.warehouse)
        Ledger.open(self.warehouse).stored.audit()


def _tables_of(run):
    return {name: run.table(name).drop("run_id") for name in TABLES}


def _lines_in(warehouse, version=None):
    lines = Ledger.open(warehouse, version).read(0, 1, [])
    return lines.select("claim_id", "payment_date", "amount").sort(pl.all())
