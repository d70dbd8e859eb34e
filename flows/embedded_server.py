"""Prefect's server in a child process that cannot outlive its parent.

Prefect's own embedded server stays behind when its parent is killed, and two of them starting at
once both migrate the one database.
"""

import asyncio
import os
import socket
import subprocess
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from tempfile import TemporaryDirectory, TemporaryFile

from pipelines.platform.errors import GranularError

START_SECONDS = 600
STOP_SECONDS = 10

_READY = "ready at "


@contextmanager
def embedded_server() -> Iterator[str]:
    """The address of its API."""
    ephemeral = {"PREFECT__SERVER_EPHEMERAL": "1", "PREFECT__SERVER_FINAL": "1"}
    same_code = {"PYTHONPATH": os.pathsep.join(sys.path)}
    with (
        _writable_home() as home,
        TemporaryFile("w+", errors="replace") as errors,
        subprocess.Popen(
            [sys.executable, "-P", "-m", __name__],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=errors,
            text=True,
            env={**os.environ, **ephemeral, **same_code, **home, "PREFECT_UI_ENABLED": "0"},
            # Deaf to Ctrl-C, so that it can record how the run ended.
            start_new_session=True,
        ) as server,
    ):
        ready = next((line for line in server.stdout or () if line.startswith(_READY)), None)
        if ready is None:
            errors.seek(0)
            said = [line.strip() for line in errors if "Error" in line] or ["it took too long"]
            raise GranularError(
                f"Prefect's embedded server did not start ({said[-1]}). Check PREFECT_HOME, or use "
                "`granular ingest` and `granular reserve`, which need no server."
            )
        yield ready.removeprefix(_READY).strip()


@contextmanager
def _writable_home() -> Iterator[dict[str, str]]:
    """The variables for it. A temporary one forgets the run, which the warehouse records anyway."""
    from prefect.settings import get_current_settings

    home = get_current_settings().home
    nearest = next((place for place in (home, *home.parents) if os.access(place, os.F_OK)), ".")
    if os.access(nearest, os.W_OK):
        yield {}
    else:
        with TemporaryDirectory(prefix="granular-prefect-") as passing:
            yield {"PREFECT_HOME": passing}


class _Child:
    """It ends when its standard input does, which is the case however the parent ends."""

    def __init__(self) -> None:
        self.orphaned = threading.Event()
        self.migrating = threading.Lock()

    def main(self) -> None:
        threading.Thread(target=self._await_parent, daemon=True).start()
        too_slow = threading.Timer(START_SECONDS, os._exit, [1])
        too_slow.daemon = True
        too_slow.start()
        asyncio.run(self._serve(too_slow))
        os._exit(0)

    async def _serve(self, too_slow: threading.Timer) -> None:
        import uvicorn
        from prefect.server.api.server import create_app

        server = uvicorn.Server(uvicorn.Config(create_app(), log_level="error", lifespan="on"))
        listener = socket.create_server(("127.0.0.1", 0))
        with _one_at_a_time(), self.migrating:
            serving = asyncio.create_task(server.serve([listener]))
            while not server.started:
                if serving.done():
                    serving.result()
                    return
                await asyncio.sleep(0.05)
        too_slow.cancel()
        print(f"{_READY}http://127.0.0.1:{listener.getsockname()[1]}/api", flush=True)
        await asyncio.to_thread(self.orphaned.wait)
        server.should_exit = True
        await serving

    def _await_parent(self) -> None:
        os.read(0, 1)
        self.orphaned.set()
        with self.migrating:  # A migration that is cut short could spoil every later start.
            threading.Event().wait(STOP_SECONDS if "uvicorn.lifespan.on" in sys.modules else 0)
            os._exit(0)


@contextmanager
def _one_at_a_time() -> Iterator[None]:
    from prefect.settings import get_current_settings

    home = get_current_settings().home
    home.mkdir(parents=True, exist_ok=True)
    with (home / "granular-start.lock").open("w") as lock:
        if sys.platform != "win32":
            import fcntl

            fcntl.flock(lock, fcntl.LOCK_EX)
        yield


if __name__ == "__main__":
    _Child().main()
