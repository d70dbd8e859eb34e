import pickle
from dataclasses import dataclass, field
from operator import add, truediv

import pytest

from granular.valuation.executor import InProcess, replaced
from pipelines.platform.bundles import BUNDLES_A_THREAD, MOST_SEGMENTS, SMALL, Bundling, grouped


@dataclass(eq=False)
class Held:
    value: object


@dataclass
class Cluster:
    """Pickles each function, as a real one does, and keeps the tasks' results."""

    tasks: list = field(default_factory=list)
    shows_progress = False

    def threads(self):
        return 1

    def submit(self, function, *arguments):
        function = pickle.loads(pickle.dumps(function))
        self.tasks.append(Held(function(*replaced(arguments, Held, lambda task: task.value))))
        return self.tasks[-1]

    def gather(self, tasks, title, steps=()):
        return [task.value for task in tasks]


def started(executor, sizes):
    groups = grouped(executor, sizes)
    return {name: submit(int, sizes[name]) for names, submit in groups for name in names}


def test_steps_of_small_segments_share_tasks_and_keep_their_results():
    executor = Bundling(cluster := Cluster(), Held)
    sizes = {f"small {size}": size for size in range(100)} | {"large": SMALL + 1}
    first, one = started(executor, sizes), executor.submit(int, 1)
    second = [executor.submit(add, first[name], one) for name in sizes]
    total = executor.submit(sum, second)
    third = [executor.submit(sum, [own, total, own]) for own in second]

    whole = sum(sizes.values()) + len(sizes)
    expected = [2 * (size + 1) + whole for size in sizes.values()]
    assert executor.gather([*third, total], "Sums") == [*expected, whole]
    assert len(cluster.tasks) < 25


def test_a_bundle_keeps_only_the_results_that_are_still_wanted():
    executor = Bundling(cluster := Cluster(), Held)
    first = started(executor, dict.fromkeys("abcdefgh", 5))
    last = [executor.submit(str, executor.submit(add, own, 1)) for own in first.values()]
    del first
    assert executor.gather(last, "Texts") == ["6"] * 8
    assert {kept for task in cluster.tasks for kept in task.value.values()} == {"6"}


def test_a_fault_in_a_bundle_reaches_the_caller():
    executor = Bundling(Cluster(), Held)
    first = started(executor, dict.fromkeys("abcdefgh", 0))
    with pytest.raises(ZeroDivisionError):
        executor.gather([executor.submit(truediv, 1, first["c"])], "Shares")


@pytest.mark.parametrize(
    ("segments", "bundles"), [(3, 3), (50, BUNDLES_A_THREAD), (10 * MOST_SEGMENTS, 10)]
)
def test_every_segment_is_in_one_group_and_there_are_enough_to_share_out(segments, bundles):
    sizes = {str(number): 100 for number in range(segments)}
    groups = grouped(Bundling(Cluster(), Held), sizes)
    assert len(groups) == bundles
    assert sorted(name for names, _ in groups for name in names) == sorted(sizes)
    assert len(grouped(InProcess(), sizes)) == segments
