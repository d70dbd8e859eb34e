"""What to say when memory is too little."""

from collections.abc import Iterator
from contextlib import contextmanager

from granular.core.memory import TooLarge
from pipelines.platform.errors import GranularError, UsageError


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
