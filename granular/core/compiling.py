"""How the inner loops are compiled. Only kernels import this, so that numba is imported late.

A first run waits for the compiler, so kernels are kept light. They allocate nothing and use none of
NumPy's functions on arrays, each of which numba would compile too.
"""

from collections.abc import Callable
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
