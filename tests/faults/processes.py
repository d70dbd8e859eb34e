"""Processes that a test starts, and everything that they start in turn."""

import os
import signal
import socket
import subprocess
import sys
import time
from contextlib import contextmanager, suppress
from tempfile import TemporaryFile

import psutil

from tests.support import ROOT

LOOPBACK = "127.0.0.1"


def wait_until(condition, what, seconds=240, every=0.02):
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < deadline, f"waited in vain for {what}"
        time.sleep(every)
    return found


def free_port():
    with socket.create_server((LOOPBACK, 0)) as listener:
        return listener.getsockname()[1]


class Process:
    """`python -m MODULE ...` in a process group of its own, as a shell would start it."""

    def __init__(self, *arguments, cwd, environ=None, prefix=()):
        self._output = TemporaryFile("a+b")  # noqa: SIM115
        environ = {"PYTHONPATH": str(ROOT), "DO_NOT_TRACK": "1", **(environ or {})}
        self.popen = subprocess.Popen(
            [*map(str, prefix), sys.executable, "-m", *map(str, arguments)],
            cwd=cwd,
            env={**os.environ, "PREFECT_SERVER_ANALYTICS_ENABLED": "false", **environ},
            stdin=subprocess.DEVNULL,
            stdout=self._output,
            stderr=subprocess.STDOUT,
            start_new_session=True,
            # A test run in the background would pass on its own deafness to Ctrl-C.
            preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
        )
        self._root, self._looked, self.descendants = psutil.Process(self.popen.pid), 0.0, set()

    @property
    def output(self):
        return os.pread(self._output.fileno(), 1 << 24, 0).decode(errors="replace")

    @property
    def running(self):
        if time.monotonic() - self._looked > 0.3:
            self.look()
        return self.popen.poll() is None

    def look(self):
        """Note the descendants now, since orphans cannot be traced later."""
        self._looked = time.monotonic()
        with suppress(psutil.Error):
            self.descendants.update(self._root.children(recursive=True))
        return self.descendants

    def wait_for(self, condition, what):
        wait_until(lambda: condition() or not self.running, what, every=0.005)
        assert self.running or condition(), f"it ended before {what}:\n{self.output}"

    def send(self, number):
        """Ctrl-C goes to the whole group, as from a terminal. Others go to the process alone."""
        self.look()
        if self.running:
            (os.killpg if number == signal.SIGINT else os.kill)(self.popen.pid, number)

    def finish(self):
        """The exit status, once it has ended with no traceback and left no process behind."""
        try:
            wait_until(lambda: not self.running, f"the end of {self.popen.args}")
        except AssertionError as stall:
            stall.add_note(self.output)
            raise
        wait_until(lambda: not self._lingering(), "its descendants to end", seconds=90)
        assert "Traceback" not in self.output, self.output
        return self.popen.returncode

    def stop(self):
        self.look()
        self.popen.kill()
        self.popen.wait()
        for process in self._lingering():
            with suppress(psutil.Error):
                process.kill()

    def _lingering(self):
        alive = []
        for process in self.descendants:
            with suppress(psutil.Error):
                if process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
                    alive.append(process)
        return alive


class Cluster:
    """`dask scheduler` and `dask worker`s, in a folder of their own."""

    def __init__(self, folder, workers=2, **how):
        """`how` is the scheduler's `environ` and `prefix`."""
        from distributed import Client

        folder.mkdir(exist_ok=True)
        self.folder, self.workers, self._started, port = folder, {}, 0, free_port()
        self.address = f"tcp://{LOOPBACK}:{port}"
        self.scheduler = self._dask("scheduler", "--port", port, **how)
        self.client = Client(self.address, timeout=120, set_as_default=False)
        self.staff(workers)

    def add_worker(self, name, **how):
        flags = ["--name", name, "--nthreads=1", "--no-nanny", "--local-directory", self.folder]
        self.workers[name] = self._dask("worker", self.address, *flags, **how)

    def staff(self, workers):
        """Start workers until there are this many."""
        while len(self.workers) < workers:
            self._started += 1
            self.add_worker(f"worker-{self._started}")
        wait_until(lambda: set(self._names().values()) == set(self.workers), "the workers")

    def set_variable(self, name, value):
        self.client.run(lambda: os.environ.update({name: value}))

    @contextmanager
    def paused(self):
        """Every worker finds itself short of memory, and so takes no further task."""

        def allow(size, dask_worker):
            manager = dask_worker.memory_manager
            before, manager.memory_limit = manager.memory_limit, size
            return before

        def are_all(status):
            found = self.client.run(lambda dask_worker: dask_worker.status.name)
            return set(found.values()) == {status}

        usual = max(self.client.run(allow, 1_000_000).values())
        try:
            wait_until(lambda: are_all("paused"), "the pause")
            yield
        finally:
            self.client.run(allow, usual)
            wait_until(lambda: are_all("running"), "the end of the pause")

    @contextmanager
    def silent(self):
        self.scheduler.send(signal.SIGSTOP)
        try:
            yield
        finally:
            self.scheduler.send(signal.SIGCONT)

    def kill_worker(self, name):
        self.workers.pop(name).stop()

    def busy_with(self, task):
        """The name of a worker that has such a task in hand."""
        for address, keys in self.client.processing().items():
            if any(key.startswith(task) for key in keys):
                return self._names()[address]
        return None

    def stop(self):
        with suppress(OSError):
            self.client.close(timeout=2)
        for process in *self.workers.values(), self.scheduler:
            process.stop()

    def _names(self):
        workers = self.client.scheduler_info(n_workers=-1)["workers"]
        return {address: worker["name"] for address, worker in workers.items()}

    def _dask(self, *arguments, environ=None, prefix=()):
        local = ["--host", LOOPBACK, "--dashboard-address", f"{LOOPBACK}:0", "--no-dashboard"]
        environ = {"POLARS_MAX_THREADS": "1", **(environ or {})}
        return Process("dask", *arguments, *local, cwd=self.folder, environ=environ, prefix=prefix)
