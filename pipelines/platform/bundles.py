"""The steps of many small segments, sent to the cluster a bundle at a time.

A Dask task costs some milliseconds, which is more than most steps of a small segment take. So such
steps wait until a result is asked for, and then all those of one bundle run as one task. A step
joins the bundle of its arguments, so only a segment's first step has to name one.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple
from weakref import WeakValueDictionary

from granular.valuation.executor import Executor, Task, replaced

SMALL = 60_000
"""A segment with more rows or cells has its own tasks, so that its methods run side by side."""
MOST_SEGMENTS, MOST_SIZE = 32, 300_000
"""Of a bundle."""
BUNDLES_A_THREAD = 4
"""With fewer, the last one would keep the other threads waiting for long."""

Submit = Callable[..., Task]
_Results = dict[int, Any]


@dataclass(frozen=True)
class Bundling:
    """Passes on each step that is in no bundle."""

    cluster: Executor
    task_type: type
    """Of the cluster's own tasks."""

    @property
    def shows_progress(self) -> bool:
        return self.cluster.shows_progress

    def threads(self) -> int:
        return self.cluster.threads()

    def submit(self, function: Callable[..., Any], *arguments: Any) -> Task:
        steps = _steps_in(arguments)
        bundles = {step.bundle for step in steps}
        if not bundles:
            return self.cluster.submit(function, *arguments)
        if len(bundles) == 1:
            return bundles.pop().add(function, *arguments)
        # It must fetch only what it needs of each bundle, and not all that those hold.
        picked = _picked(steps, self.cluster)
        own = replaced(arguments, _Step, lambda s: _Step(s.bundle, s.number, picked[s.sent()]))
        return self.cluster.submit(_only, _Bundle(self).add(function, *own).sent())

    def gather(self, tasks: Sequence[Task], title: str, steps: Iterable[Task] = ()) -> list[Any]:
        picked = _picked([task for task in tasks if isinstance(task, _Step)], self.cluster)
        asked = [*picked.values(), *(task for task in tasks if not isinstance(task, _Step))]
        watched = (step for step in steps if not isinstance(step, _Step))
        found = iter(self.cluster.gather(asked, title, watched))
        of_bundles = {sent: next(found) for sent in picked}
        return [
            of_bundles[task.sent()][task.number] if isinstance(task, _Step) else next(found)
            for task in tasks
        ]


def grouped(executor: Executor, sizes: Mapping[str, int]) -> list[tuple[list[str], Submit]]:
    """All segments in groups that travel together, and how to submit each group's first steps."""
    small = sorted((name for name in sizes if sizes[name] <= SMALL), key=sizes.__getitem__)
    if not isinstance(executor, Bundling) or len(small) <= BUNDLES_A_THREAD:
        return [([name], executor.submit) for name in sizes]
    needed = max(len(small) / MOST_SEGMENTS, sum(sizes[name] for name in small) / MOST_SIZE)
    threads = executor.threads()
    count = min(threads * max(BUNDLES_A_THREAD, int(-(-needed // threads))), len(small))
    return [
        *(([name], executor.submit) for name in sizes if sizes[name] > SMALL),
        *((small[first::count], _Bundle(executor).add) for first in range(count)),
    ]


@dataclass(eq=False)
class _Step:
    """Stands for a step's result, as a future does."""

    bundle: _Bundle
    number: int
    future: Task = None
    """Of the task that it ran in."""

    def sent(self) -> Task:
        if self.future is None:
            self.bundle.send()
        return self.future


class _Call(NamedTuple):
    function: Callable[..., Any]
    arguments: tuple[Any, ...]
    needs: list[int]
    """The calls of the same task whose results are among the arguments."""


class _Result(NamedTuple):
    """Where an argument is found: in a task's result, or with no `source` in the running task."""

    source: int | None
    number: int | None


@dataclass(eq=False)
class _Bundle:
    executor: Bundling
    _calls: list[_Call] = field(default_factory=list)
    _sources: dict[Task, int] = field(default_factory=dict)
    _wanted: WeakValueDictionary[int, _Step] = field(default_factory=WeakValueDictionary)
    """A result is kept only if the caller still holds its step when the bundle is sent."""

    def add(self, function: Callable[..., Any], *arguments: Any) -> _Step:
        needs = [s.number for s in _steps_in(arguments) if s.bundle is self and s.future is None]
        placed = replaced(arguments, (_Step, self.executor.task_type), self._place)
        step = self._wanted[len(self._calls)] = _Step(self, len(self._calls))
        self._calls.append(_Call(function, placed, needs))
        return step

    def send(self) -> None:
        wanted = dict(self._wanted)
        # As a function, the calls are pickled whole, and what they share is pickled once.
        run = partial(_small_segments, self._calls, set(wanted))
        future = self.executor.cluster.submit(run, list(self._sources))
        for step in wanted.values():
            step.future = future
        self._calls, self._sources, self._wanted = [], {}, WeakValueDictionary()

    def _place(self, task: Task) -> _Result:
        if not isinstance(task, _Step):
            return _Result(self._sources.setdefault(task, len(self._sources)), None)
        if task.bundle is self and task.future is None:
            return _Result(None, task.number)
        return _Result(self._sources.setdefault(task.sent(), len(self._sources)), task.number)


def _small_segments(calls: Sequence[_Call], wanted: set[int], sources: Sequence[Any]) -> _Results:
    results: _Results = {}

    def found(place: _Result) -> Any:
        source = results if place.source is None else sources[place.source]
        return source if place.number is None else source[place.number]

    last_use = {number: number for number in range(len(calls))}
    for number, call in enumerate(calls):
        last_use |= dict.fromkeys(call.needs, number)
    for number, call in enumerate(calls):
        results[number] = call.function(*replaced(call.arguments, _Result, found))
        for used in {number, *call.needs} - wanted:
            if last_use[used] == number:
                del results[used]
    return results


def _picked(steps: Iterable[_Step], cluster: Executor) -> dict[Task, Task]:
    """For each task that holds some of these results, one that holds no others."""
    numbers: dict[Task, set[int]] = {}
    for step in steps:
        numbers.setdefault(step.sent(), set()).add(step.number)
    return {
        sent: cluster.submit(partial(_pick, numbers=own), sent) for sent, own in numbers.items()
    }


def _pick(results: _Results, numbers: Iterable[int]) -> _Results:
    return {number: results[number] for number in numbers}


def _only(results: _Results) -> Any:
    (result,) = results.values()
    return result


def _steps_in(arguments: tuple[Any, ...]) -> list[_Step]:
    steps: list[_Step] = []
    replaced(arguments, _Step, steps.append)
    return steps
