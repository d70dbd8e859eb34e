"""How the inner loops are compiled. Only kernels import this, so that numba is imported late."""

from collections.abc import Callable
from functools import partial
from typing import Any

from numba import njit


def compiler(**options: Any) -> Any:
    """A decorator for kernels, whose machine code is kept if there is a place to keep it."""
    compiled = partial(njit, nogil=True, error_model="numpy", **options)

    def kernel(function: Callable[..., Any]) -> Any:
        try:
            return compiled(cache=True)(function)
        except RuntimeError:
            # Neither the install nor the home is writable. The shared temporary folder will not
            # do, since numba runs whatever it finds in its cache.
            return compiled()(function)

    return kernel
