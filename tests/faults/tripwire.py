"""Run a command, and freeze it at a chosen step, so that a fault can meet it just there.

    python -m tests.faults.tripwire STEP SECONDS COMMAND...

A step is a call to storage or to the cluster. The process stops itself with SIGSTOP some seconds
after that step begins, and so mostly within it. With step 0 it only counts them.
"""

import os
import signal
import sys
import threading
from itertools import count

from flows.cli import main
from pipelines.platform import storage
from pipelines.platform.progress import log_to_stderr
from pipelines.warehouse.tables import Warehouse

COUNTED = "steps:"


def run(step, seconds, arguments):
    log_to_stderr()  # It quietens Dask only if that is not imported yet.
    steps, timer = count(1), threading.Timer(seconds, os.kill, (os.getpid(), signal.SIGSTOP))

    def wire(owner, name):
        call = getattr(owner, name)

        def wired(*arguments, **options):
            if next(steps) == step:
                timer.start()
            return call(*arguments, **options)

        setattr(owner, name, wired)

    for name in "write_bytes", "remove_file", "remove_folder":
        wire(storage, name)
    for name in "_write_next", "checkpoint", "scan":
        wire(Warehouse, name)
    if arguments[0] in ("reserve", "run") or any("--scheduler" in each for each in arguments):
        from distributed import Client

        wire(Client, "submit")
    status = main(arguments)
    timer.cancel()
    if not step:
        print(COUNTED, next(steps) - 1)
    return status


if __name__ == "__main__":
    sys.exit(run(int(sys.argv[1]), float(sys.argv[2]), sys.argv[3:]))
