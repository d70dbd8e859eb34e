"""The faults. Each disturbs one command of a `Night`, and returns its process once it has ended."""

import shutil
import subprocess
from functools import cache
from pathlib import Path

from pipelines.warehouse import kept_results

BATCH = r"/batches/\w+-\d+$"

# A moment is a line of the log, or a new file in a folder of the warehouse.
MOMENTS = {
    "lines written": ("ingest", "ledger", r"\.parquet$"),
    "lines committed": ("ingest", "ledger", r"/_delta_log/\d+\.json$"),
    "workers starting": ("reserve", "log", "local worker(s)"),
    "histories": ("reserve", "log", "Claim histories"),
    "methods": ("reserve", "log", "Methods"),
    "bootstrap": ("reserve", kept_results.FOLDER, BATCH),
    "tables written": ("reserve", "reserves", r"\.parquet$"),
    "tables half committed": ("reserve", "cashflows", r"/_delta_log/\d+\.json$"),
    "prefect starting": ("run", "log", "embedded server"),
    "in the flow": ("run", "log", "Methods"),
}

_ON_A_SMALL_DISK = """
    size=$1 warehouse=$2 copy=$3; shift 3
    mount -t tmpfs -o size=$size small "$warehouse" && cp -a "$copy/." "$warehouse" || exit 99
    "$@"; status=$?
    cp -a "$warehouse/." "$copy"; exit $status
"""


def started(night, command, *flags, **how):
    """`ingest` and `run` get the delivery. For `reserve` it is loaded beforehand."""
    if command == "reserve":
        night.load()
    files = [night.delivery] if command in ("ingest", "run") else []
    return night.start(command, *files, *flags, **how)


def reaching(night, moment, *flags, **how):
    command, where, sign = MOMENTS[moment]
    before = None if where == "log" else night.files(sign, where)
    process = started(night, command, *flags, **how)
    if where == "log":
        process.wait_for(lambda: sign in process.output, moment)
    else:
        process.wait_for(lambda: night.files(sign, where) - before, moment)
    return process


def signalled(night, moment, number, *flags):
    process = reaching(night, moment, *flags)
    if moment.endswith("starting"):
        process.wait_for(lambda: len(process.look()) > (moment != "prefect starting"), "a child")
    process.send(number)
    return _ended(process)


def worker_killed(night, task):
    process, cluster, busy = started(night, "reserve", night.on_cluster), night.cluster, []
    workers = len(cluster.workers)
    process.wait_for(lambda: busy.append(cluster.busy_with(task)) or busy[-1], task)
    cluster.kill_worker(busy[-1])
    process.finish()
    cluster.staff(workers)
    return process


def storage_failing(night, s3, command, request, **outage):
    if command == "reserve":
        night.load()
    with s3.failing(request, **outage):
        return _ended(started(night, command, night.on_cluster))


def disk_full(night, command, spare_pages, *flags):
    """The command sees the warehouse on a file system of its own, with this much room left."""
    if command == "reserve":
        night.load()
    warehouse, copy = Path(night.location), night.folder / "small-disk"
    shutil.copytree(warehouse, copy)
    used = sum(-(-file.stat().st_size // 4096) for file in copy.rglob("*") if file.is_file())
    size = (used + spare_pages) * 4096
    prefix = ["unshare", "-rm", "sh", "-c", _ON_A_SMALL_DISK, "sh", size, warehouse, copy]
    process = _ended(started(night, command, *flags, prefix=prefix))
    shutil.rmtree(warehouse)
    copy.rename(warehouse)
    return process


def truncated(night, content, name, share):
    """`content` is the delivery in some format."""
    file = night.folder / name
    file.write_bytes(content[: int(len(content) * share)])
    return _ended(night.start("ingest", file))


def twice_at_once(night, command, *flags):
    return [_ended(each) for each in [started(night, command, *flags) for _ in range(2)]]


@cache
def can_mount():
    """Whether a process may have mounts of its own, which nothing else sees."""
    command = ["unshare", "-rm", "true"]
    return bool(shutil.which("unshare")) and not subprocess.run(command).returncode


def _ended(process):
    process.finish()
    return process
