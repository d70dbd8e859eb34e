"""How much memory this process may have, and what to say when that is too little."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil

from granular.core.memory import TooLarge
from pipelines.platform.errors import GranularError, UsageError

_CGROUP_LIMITS = ("memory.max", "memory.high", "memory/memory.limit_in_bytes")


def container_limit(cgroup: Path = Path("/sys/fs/cgroup")) -> int:
    """In bytes. Outside a container it is the machine's memory."""
    limits = [psutil.virtual_memory().total]
    for name in _CGROUP_LIMITS:
        with suppress(OSError, ValueError):
            limits.append(int((cgroup / name).read_text()))
    return min(limit for limit in limits if limit > 0)


@contextmanager
def memory_faults() -> Iterator[None]:
    try:
        yield
    except TooLarge as error:
        raise UsageError(str(error)) from error
    except MemoryError as error:
        raise GranularError(
            "Memory ran out. Use fewer workers with more memory each, or a coarser grain."
        ) from error
