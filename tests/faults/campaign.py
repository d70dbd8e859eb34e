"""Seeded faults at random moments. A seed decides the kind, the command, the store and the step."""

import gzip
import io
import re
import shutil
import signal
from contextlib import ExitStack
from dataclasses import dataclass
from functools import cache, cached_property
from pathlib import Path
from random import Random

import polars as pl
import psutil

from granular.core.contracts import contracts_tagged
from pipelines.ledger.deliveries import all_deliveries
from pipelines.platform.storage.limits import TIMEOUT_VARIABLE
from pipelines.warehouse.parts import files_of
from pipelines.warehouse.publishing import Output, PendingRun, read_held_runs, read_runs
from tests.faults import injections, tripwire
from tests.faults.night import Night, NightOfUpgrade, Story
from tests.faults.processes import Cluster, wait_until
from tests.faults.stores import SILENCE, Outage
from tests.fixtures.store_warehouse import unpack
from tests.postgres import running_postgres
from tests.relay import Relay

# Without a grace, upkeep deletes all that it can at once, which is its most dangerous setting.
SETTINGS = (
    *("as_of=2024-09-30", "grain=year", "methods=chain_ladder,rdc", "replicates=50"),
    *("segments=[]", "upkeep.merge_after=2", "upkeep.grace_days=0"),
)
RETENTION = ("--set=upkeep.keep_runs_days=0", "--set=upkeep.keep_month_ends=false")
IMPATIENT = {"DASK_DISTRIBUTED__COMM__TIMEOUTS__CONNECT": "10s"}
# Dask gives a silent worker up after five minutes, unless it is told otherwise.
UNFORGIVING = {"DASK_DISTRIBUTED__SCHEDULER__WORKER_TTL": "20s"}
ATTEMPTS = 8
PAGES = {"ingest": 24, "reserve": 70, "upkeep": 30, "upgrade": 30}
"""About how much of the disk a command fills."""
# How the keys of a command's tasks start. The empty one stands for any task.
TASKS = {"ingest": ["ingest"], "reserve": ["_partition", "run_method", "run_batch", ""]}


@dataclass(frozen=True)
class Kind:
    fault: str
    command: str
    where: str = ""
    """`s3` or `azure`, `cluster` for a load on the workers, `local` for workers of the command's
    own, or `snapshot` for a delivery that is stored as a difference."""

    def __str__(self):
        return f"{self.fault} in {self.command}" + (f" ({self.where})" if self.where else "")


_SHARES = {
    "sigkill": {
        **{"ingest": 3, "ingest snapshot": 2, "reserve": 4, "reserve local": 1},
        **{"upkeep": 6, "upkeep s3": 1, "upgrade": 3, "upgrade s3": 1},
    },
    "ctrl_c": {"ingest": 2, "reserve": 2, "upkeep": 2, "reserve local": 1, "upgrade": 1},
    "worker_killed": {"ingest cluster": 1, "reserve": 2},
    "scheduler_gone": {"reserve": 1},
    "disk_full": {"ingest": 1, "reserve local": 1, "upkeep": 2, "upgrade": 1},
    "storage_error": {"ingest s3": 2, "reserve s3": 1, "upkeep s3": 2, "upgrade s3": 1},
    "truncated": {"ingest": 3},
    "twice": {"ingest": 2, "reserve": 1, "upkeep": 2, "upgrade": 1},
    "beside_upkeep": {"ingest": 1, "ingest snapshot": 1, "reserve": 1, "upgrade": 1},
    "beside_a_night": {"upkeep": 2},
}
KINDS = [
    Kind(fault, *name.split())
    for fault, shares in _SHARES.items()
    for name, share in shares.items()
    for _ in range(share)
]
KINDS.append(Kind("sigkill", "run"))
Random(0).shuffle(KINDS)
# Further kinds go at the end, so that a seed keeps its meaning.
KINDS += [
    Kind("sigkill", "ingest", "azure"),
    Kind("storage_error", "reserve", "azure"),
    Kind("twice", "upkeep", "azure"),
    Kind("silent_store", "ingest", "azure"),
    Kind("silent_store", "reserve", "s3"),
    Kind("silent_store", "upkeep", "s3"),
    Kind("silent_source", "ingest"),
    Kind("workers_paused", "reserve"),
    Kind("silent_scheduler", "reserve"),
    Kind("silent_worker", "reserve"),
    Kind("workers_paused", "ingest", "cluster"),
    Kind("silent_scheduler", "ingest", "cluster"),
]


class Campaign:
    def __init__(self, folder, **stores):
        self.folder, self.stores, self._clusters = folder, stores, 0
        self.cluster = self._new_cluster()
        self.steps, self._servers = cache(self._count_steps), ExitStack()

    def __enter__(self):
        try:
            self.story = Story.write(self.folder, self.cluster.client, 800, assignments=SETTINGS)
            self._write_templates()
        except BaseException:
            self.cluster.stop()
            raise
        return self

    def __exit__(self, *failure):
        self.cluster.stop()
        self._servers.close()

    def inject(self, seed, kind=None, stay_in_store=False):
        """Disturb a night, and check all that must hold. Returns the command's exit status.

        Emulators are slow, so the checks are made on a copy of the bucket unless they must stay.
        """
        kind, random = kind or KINDS[seed % len(KINDS)], Random(seed)
        for _ in range(ATTEMPTS):
            night = self._night(kind)
            try:
                # None if the command was over before the fault, which then does not count.
                if (process := getattr(self, f"_{kind.fault}")(night, kind, random)) is not None:
                    if kind.where in self.stores and not stay_in_store:
                        copy = night.folder / "copy"
                        self.stores[kind.where].copy_out(night.location, copy)
                        night.location = str(copy)
                    _assert_recovers(night)
                    return process.popen.returncode
            finally:
                night.__exit__()
        raise AssertionError(f"{kind} never met its command")

    def _sigkill(self, night, kind, random):
        return self._signalled(night, kind, random, signal.SIGKILL, {-signal.SIGKILL})

    def _ctrl_c(self, night, kind, random):
        return self._signalled(night, kind, random, signal.SIGINT, {130})

    def _signalled(self, night, kind, random, number, statuses):
        if process := self._frozen(night, kind, random):
            process.send(number)
            _thaw(process, statuses)
        return process

    def _worker_killed(self, night, kind, random):
        return self._with_a_worker_less(night, kind, random, signal.SIGKILL)

    def _silent_worker(self, night, kind, random):
        night.cluster = self._new_cluster(environ=UNFORGIVING)
        try:
            return self._with_a_worker_less(night, kind, random, signal.SIGSTOP)
        finally:
            night.cluster.stop()
            night.cluster = self.cluster

    def _with_a_worker_less(self, night, kind, random, number):
        process, cluster = self._start(night, kind), night.cluster
        task = random.choice(TASKS[kind.command])
        busy = wait_until(lambda: cluster.busy_with(task) or not process.running, task, every=0.005)
        if busy is True:
            return None
        cluster.workers[busy].send(number)
        assert process.finish() == 0, process.output
        cluster.kill_worker(busy)
        cluster.staff(2)
        return process

    def _workers_paused(self, night, kind, random):
        return self._kept_waiting(night, kind, random, self.cluster.paused, "for lack of memory")

    def _silent_scheduler(self, night, kind, random):
        message = "scheduler (stopped answering|answers at)"
        return self._kept_waiting(night, kind, random, self.cluster.silent, message)

    def _kept_waiting(self, night, kind, random, fault, message):
        if process := self._frozen(night, kind, random, share=0.4):
            with fault():
                _thaw(process, {0, 1})
            if process.popen.returncode:
                assert re.search(message, process.output), process.output
                return process
        return None

    def _scheduler_gone(self, night, kind, random):
        if process := self._frozen(night, kind, random, share=0.4):
            self.cluster.stop()
            try:
                _thaw(process, {0, 1})
            finally:
                night.cluster = self.cluster = self._new_cluster()
        return process if process and process.popen.returncode else None

    def _disk_full(self, night, kind, random):
        pages = random.randrange(PAGES[kind.command])
        process = injections.disk_full(night, kind.command, pages, *self._flags(night, kind))
        if process.popen.returncode == 0:
            return None
        assert process.popen.returncode == 1, process.output
        assert "The disk is full" in process.output, process.output
        return process

    def _storage_error(self, night, kind, random):
        request = random.choice(["", "PUT ", "PUT .*_delta_log", "GET ", "(PUT|DELETE|POST) "])
        times, is_answer_lost = random.choice([1, 4, 8, float("inf")]), random.random() < 0.5
        outage = Outage(request, times, "500 Error", "InternalError", is_answer_lost)
        return self._in_outage(night, kind, random, outage, "Storage failed")

    def _silent_store(self, night, kind, random):
        request = random.choice(["", "PUT ", "PUT .*_delta_log", "GET "])
        outage = Outage(request, float("inf"), SILENCE, "", after_storing=random.random() < 0.5)
        night.environ[TIMEOUT_VARIABLE] = limit = "3"
        self.cluster.set_variable(TIMEOUT_VARIABLE, limit)
        try:
            return self._in_outage(night, kind, random, outage, f"no answer in {limit} seconds")
        finally:
            self.cluster.set_variable(TIMEOUT_VARIABLE, "")

    def _in_outage(self, night, kind, random, outage, message):
        if process := self._frozen(night, kind, random):
            with self.stores[kind.where].suffering(outage):
                _thaw(process, {0, 1})
            assert not process.popen.returncode or message in process.output, process.output
        return process if outage.hits else None

    def _silent_source(self, night, kind, random):
        limits = [f"--set=ingest.sql.second.{wait}_seconds=3" for wait in ("connect", "timeout")]
        sent = random.randrange(self.story.files[1].stat().st_size)
        with Relay(self._postgres, after_bytes=sent) as relay:
            night.database = relay.url
            status = (process := night.start("ingest", night.delivery, *limits)).finish()
        night.database = self._postgres.url
        assert relay.has_struck
        assert (status, "_seconds`" in process.output) == (1, True), process.output
        return process

    @cached_property
    def _postgres(self):
        from adbc_driver_postgresql import dbapi

        server = self._servers.enter_context(running_postgres())
        lines = pl.read_csv(self.story.files[1], infer_schema=False).to_arrow()
        with (
            dbapi.connect(server.url, autocommit=True) as connection,
            connection.cursor() as cursor,
        ):
            cursor.adbc_ingest("second", lines)
        return server

    def _truncated(self, night, kind, random):
        text, parquet = Path(night.delivery).read_bytes(), io.BytesIO()
        pl.read_csv(text, infer_schema=False).write_parquet(parquet)
        forms = {"cut.csv": text, "cut.csv.gz": gzip.compress(text), "cut.pq": parquet.getvalue()}
        name, content = random.choice(list(forms.items()))
        end = random.randrange(len(content) // 10, len(content))
        if content is text and b"\n" in text[end - 1 : end + 1]:
            return None  # Whole lines are left, which nothing can tell from a whole file.
        process = injections.truncated(night, content, name, (end + 0.5) / len(content))
        assert process.popen.returncode == 3, process.output
        return process

    def _twice(self, night, kind, random):
        rivals = {"reserve": night.reserve, "upkeep": night.keep_up}
        return self._overtaken(night, kind, random, {0}, rivals.get(kind.command, night.load))

    def _beside_upkeep(self, night, kind, random):
        return self._overtaken(night, kind, random, {0, 1}, night.keep_up)

    def _beside_a_night(self, night, kind, random):
        return self._overtaken(night, kind, random, {0}, night.reserve)

    def _overtaken(self, night, kind, random, statuses, rival):
        if process := self._frozen(night, kind, random):
            night.assert_whole()
            rival()
            _thaw(process, statuses)
        return process

    def _frozen(self, night, kind, random, share=1.0):
        step = random.randint(1, int(share * self.steps(kind.command, night.is_snapshot)))
        process = self._start(night, kind, step, random.choice([0, 0.01 * random.random()]))
        status = psutil.Process(process.popen.pid).status
        wait_until(lambda: not process.running or status() == psutil.STATUS_STOPPED, "its step")
        if not process.running:
            assert process.finish() == 0, process.output
            return None
        process.look()
        return process

    def _start(self, night, kind, step=0, seconds=0):
        files = [night.delivery] if kind.command in ("ingest", "run") else []
        arguments = [step, seconds, kind.command, *files, *self._flags(night, kind)]
        return night.start(*arguments, module=tripwire.__name__)

    def _flags(self, night, kind):
        if kind.where == "local":
            return ["--workers=1"]
        if kind.command in ("upkeep", "upgrade"):
            return RETENTION if kind.command == "upkeep" else []
        return [night.on_cluster] if kind.command != "ingest" or kind.where == "cluster" else []

    def _count_steps(self, command, is_snapshot=False):
        if command == "run":
            return self.steps("ingest") + self.steps("reserve") + self.steps("upkeep") // 2
        kind = Kind("", command, "snapshot" * is_snapshot)
        process = self._start(self._night(kind, "counted"), kind)
        assert process.finish() == 0, process.output
        return int(process.output.rpartition(tripwire.COUNTED)[2])

    def _night(self, kind, name="night"):
        folder = self.folder / name
        shutil.rmtree(folder, ignore_errors=True)
        folder.mkdir()
        template = self.folder / f"before-{'ingest' if kind.command == 'run' else kind.command}"
        if kind.where in self.stores:
            location = self.stores[kind.where].copy_in(template)
        else:
            location = str(shutil.copytree(template, folder / "warehouse"))
        environ = {"PREFECT_HOME": str(self.folder / "prefect"), **IMPATIENT}
        if kind.command == "upgrade":
            shutil.copytree(self.folder / "release" / "seen", folder / "seen")
            return NightOfUpgrade(self.story, folder, location, self.cluster, environ)
        return Night(
            self.story, folder, location, self.cluster, environ, [], kind.where == "snapshot"
        )

    def _write_templates(self):
        shutil.copytree(unpack(1, self.folder / "release"), self.folder / "before-upgrade")
        location = str(shutil.copytree(self.story.eve, self.folder / "before-upkeep"))
        with Night(self.story, self.folder, location, self.cluster) as night:
            shutil.copytree(location, self.folder / "before-ingest")
            night.load()
            shutil.copytree(location, self.folder / "before-reserve")
            night.reserve()
            run = night.reserve()
            unfinished = PendingRun.begin(night.warehouse, run.table("runs")["as_of"].item())
            unfinished.commit_tables(Output({"reserves": run.table("reserves")}))

    def _new_cluster(self, **how):
        self._clusters += 1
        return Cluster(self.folder / f"cluster-{self._clusters}", **how)


def _thaw(process, statuses):
    process.send(signal.SIGCONT)
    assert process.finish() in statuses, f"status {process.popen.returncode}: {process.output}"


def _assert_recovers(night):
    """Also after upkeep, which must leave no file but those that count."""
    night.assert_recovers()
    night.keep_up()
    night.assert_whole()
    warehouse, used = night.warehouse, set()
    for name in [*contracts_tagged("ledger"), *contracts_tagged("published")]:
        if table := warehouse.table(name):
            used |= {warehouse.locate(name, part.path) for part in files_of(table)}
    assert night.files(r"(?<!checkpoint)\.parquet$") == used
    assert warehouse.read("ledger").height == sum(
        d.rows_in("ledger") for d in all_deliveries(warehouse)
    )
    listed = {*read_runs(warehouse)["run_id"], *read_held_runs(warehouse)["run_id"]}
    assert set(warehouse.read("reserves")["run_id"]) == listed
    assert read_runs(warehouse)["run_id"].is_unique().all()
