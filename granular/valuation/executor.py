"""Where the steps of a valuation run."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any, Protocol

Task = Any
"""Stands for a step's result. Other steps take it as an argument, alone or in a list."""


class Executor(Protocol):
    @property
    def shows_progress(self) -> bool: ...

    def threads(self) -> int: ...

    def submit(self, function: Callable[..., Any], *arguments: Any) -> Task: ...

    def gather(self, tasks: Sequence[Task], title: str, steps: Iterable[Task] = ()) -> list[Any]:
        """The tasks' results, in order. Progress is shown under `title`, and counts `steps` too."""


def replaced(value: Any, kind: type | tuple[type, ...], change: Callable[[Any], Any]) -> Any:
    """With each thing of that kind changed, also inside plain lists, tuples and dictionaries."""
    if type(value) in (list, tuple):
        return type(value)(replaced(each, kind, change) for each in value)
    if type(value) is dict:
        return {key: replaced(each, kind, change) for key, each in value.items()}
    return change(value) if isinstance(value, kind) else value


class InProcess:
    """Runs each step at once, so a task is its own result."""

    shows_progress = False

    def threads(self) -> int:
        return 1

    def submit(self, function: Callable[..., Any], *arguments: Any) -> Task:
        return function(*arguments)

    def gather(self, tasks: Sequence[Task], title: str, steps: Iterable[Task] = ()) -> list[Any]:
        return list(tasks)


def folded(executor: Executor, join: Callable[[Any], Any], tasks: Sequence[Task]) -> Task:
    """All joined in their order, four at a time, so that no worker has to hold them all."""
    while len(tasks) > 1:
        tasks = [executor.submit(join, list(tasks[at : at + 4])) for at in range(0, len(tasks), 4)]
    return tasks[0]
