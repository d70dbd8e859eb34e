"""How the inner loops are compiled. Only kernels import this, so that numba is imported late.

A first run waits for the compiler, so kernels are kept light. They allocate nothing and use none of
NumPy's functions on arrays, each of which numba would compile too.
"""

import os
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from typing import Any

from numba import njit

# Counting references to the arrays would cost more than the sums.
_compiled = partial(njit, error_model="numpy", _nrt=False, no_cfunc_wrapper=True)


def kernel(function: Callable[..., Any]) -> Any:
    """For Python to call. Its machine code is kept if there is a place to keep it."""
    try:
        return _compiled(nogil=True, cache=True)(function)
    except RuntimeError:
        # Neither the install nor the home is writable. The shared temporary folder will not do,
        # since numba runs whatever it finds in its cache.
        return _compiled(nogil=True)(function)


def helper(function: Callable[..., Any]) -> Any:
    """For kernels to call."""
    return _compiled(no_cpython_wrapper=True)(function)


@contextmanager
def sole_compiler(kernel: Any, patience: float = 0.0) -> Iterator[bool]:
    """Whether this process has the turn to compile a kernel, among those that share its cache.

    The turn only spares work, so nothing may depend on getting it.
    """
    folder, deadline = kernel.stats.cache_path, time.monotonic() + patience
    if kernel.signatures or folder is None or sys.platform == "win32":
        yield False
        return
    with ExitStack() as held:
        yield _locked(folder, deadline, held)


def _locked(folder: str, deadline: float, held: ExitStack) -> bool:
    """The system frees the lock if its holder dies."""
    import fcntl

    try:
        lock = os.open(folder, os.O_RDONLY)
        held.callback(os.close, lock)
        while True:
            with suppress(BlockingIOError):
                fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
                return True
            if time.monotonic() >= deadline:
                return False
            time.sleep(0.02)
    except OSError:  # Some network file systems have no locks.
        return False
