"""Have this process use its freed memory again.

Memory that goes back to the system must be faulted in anew, page by page, for the next array. That
is a third of the time that claim histories take.
"""

import ctypes
import os
import platform
from importlib import import_module

# The numbers of glibc's M_TRIM_THRESHOLD, M_MMAP_THRESHOLD and M_ARENA_MAX.
_FOR_NUMPY = {-1: 512 << 20, -3: 32 << 20, -8: 1}
_POLARS, _FOR_POLARS = "_RJEM_MALLOC_CONF", "dirty_decay_ms:5000"


def keep_freed_memory() -> None:
    """Call it before Polars is imported. Workers have limits to keep, and inherit none of it."""
    if platform.libc_ver()[0] != "glibc":
        return
    for option, value in _FOR_NUMPY.items():
        ctypes.CDLL(None).mallopt(option, value)
    if _POLARS not in os.environ:
        os.environ[_POLARS] = _FOR_POLARS
        import_module("polars")
        del os.environ[_POLARS]
