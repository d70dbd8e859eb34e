"""What a BICH replicate costs, in baselines: `python -m benchmarks.bich_speed`.

The baseline is one replicate's draws in plain NumPy. Each figure is a ratio within this run.
docs/reference/measurements.md has the method and the current figures.
"""

import argparse
import resource
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from statistics import median

import numpy as np

from granular.bich.bootstrap import Bootstrap
from granular.bich.options import BichOptions
from granular.bich.replicates import BATCH, Batch
from granular.claims.lines import build_histories
from granular.core.book import Book
from granular.core.histories import Histories, Measure
from granular.methods.chain_ladder import ChainLadder
from granular.methods.method import Method
from granular.methods.rdc import RDC
from granular.simulation import BOOKS
from pipelines.platform import cluster
from pipelines.settings import load_settings

EXAMPLE = BOOKS["example3"]
PAPERS_RDC = RDC(500, 1)
GRID = tuple(RDC(q0, w0) for q0 in (10, 50, 200, 500) for w0 in (1, 2, 3))


def example(scale: float) -> Bootstrap:
    """Example 3 at a multiple of the paper's size."""
    parts = [
        history
        for lines in EXAMPLE.chunks(round(EXAMPLE.claims * scale))
        for history in build_histories(lines, EXAMPLE.as_of).histories.values()
    ]
    claims = Histories.concat([replace(part, claim_id=None) for part in parts])
    del parts
    book = Book.from_histories(claims, EXAMPLE.grain, Measure.PAID, EXAMPLE.first_origin)
    options = BichOptions(EXAMPLE.history_until or "auto")
    return Bootstrap.prepare(book, [ChainLadder(), PAPERS_RDC], options, 1, "example3")


def batch_of(bootstrap: Bootstrap, methods: Sequence[Method]) -> Callable[[], object]:
    """All that a worker does for a batch: drawing, outcomes and reserves."""
    own = replace(bootstrap, methods=tuple(methods), seconds=(0.0,) * len(methods))
    return partial(own.run, Batch(0, BATCH))


def baseline(bootstrap: Bootstrap) -> Callable[[], object]:
    lives, reported = bootstrap.history.lives, bootstrap.sampler.reported.sum(axis=0)
    moves, size, rng = lives.amounts, len(lives.life), np.random.default_rng(1)
    payments = np.zeros((size, len(reported)))
    payments[moves.spread(np.arange(size)), moves.period] = moves.amount
    return lambda: [payments[rng.integers(0, size, claims)].sum(0) for claims in reported]


def cpu_seconds(tasks: Sequence[Callable[[], object]], rounds: int) -> list[float]:
    """Medians. The tasks take turns, so a busy spell slows them alike; a first turn warms up."""
    seconds = np.zeros((len(tasks), rounds + 1))
    for turn in range(rounds + 1):
        for at, task in enumerate(tasks):
            start = time.process_time()
            task()
            seconds[at, turn] = time.process_time() - start
    return [median(own[1:]) for own in seconds]


def replicate(rounds: int) -> Iterator[str]:
    bootstrap = example(1)
    runs = {
        "chain ladder (at most 0.06)": [ChainLadder()],
        "RDC, q0 = 500 (at most 1)": [PAPERS_RDC],
        f"RDC, {len(GRID)} settings": GRID,
    }
    tasks = [baseline(bootstrap), *(batch_of(bootstrap, methods) for methods in runs.values())]
    unit, *batches = cpu_seconds(tasks, rounds)
    yield f"baseline: {unit * 1e3:.1f} ms"
    for name, seconds in zip(runs, batches, strict=True):
        yield f"{name}: {seconds / BATCH / unit:.3f} baselines, {seconds / BATCH * 1e3:.2f} ms"


def books(rounds: int) -> Iterator[str]:
    demo = BOOKS["realistic"]
    segments = build_histories(demo.lines(), demo.as_of).histories
    injuries = segments["Motor injury"]
    segments = {**segments, "4,000 injuries": injuries.take(np.arange(4000))}
    for name, claims in segments.items():
        book = Book.from_histories(claims, demo.grain, Measure.PAID)
        bootstrap = Bootstrap.prepare(book, [ChainLadder(), RDC()], BichOptions(), 1, name)
        tasks = [partial(RDC().forecast, book), partial(bootstrap.run, Batch(0, BATCH))]
        forecast, batch = cpu_seconds(tasks, rounds)
        yield (
            f"{name}, {len(claims):,} claims: a replicate of both methods costs "
            f"{batch / BATCH / forecast:.3f} RDC forecasts, {batch / BATCH * 1e3:.2f} ms"
        )


def workers(rounds: int) -> Iterator[str]:
    bootstrap, count = example(1), 8
    with cluster.connect(load_settings(flags={"workers": 2}, environ={})) as client:
        client.wait_for_workers(2)
        both, shipped = list(client.nthreads()), client.scatter(bootstrap, broadcast=True)

        def seconds(task: Callable[..., object], addresses: Sequence[str], count: int) -> float:
            start = time.perf_counter()
            run = partial(client.submit, task, shipped, pure=False)
            client.gather(
                [
                    run(Batch(number, BATCH), workers=[addresses[number % len(addresses)]])
                    for number in range(count)
                ]
            )
            return time.perf_counter() - start

        def gain(task: Callable[..., object]) -> float:
            return seconds(task, both[:1], count) / seconds(task, both, count)

        seconds(Bootstrap.run, both, 2)
        gains = [(gain(Bootstrap.run), gain(lambda *_: sum(range(10**7)))) for _ in range(rounds)]
        peak = max(client.run(peak_bytes).values())
    own, bare = map(median, zip(*gains, strict=True))
    yield f"two workers against one (at least 1.7): {own:.2f}; on a bare loop {bare:.2f}"
    yield f"a worker's peak memory (at most 1 GB): {peak / 1e9:.2f} GB"


def scaling(rounds: int) -> Iterator[str]:
    sizes = example(1), example(10)
    for name, method in (("chain ladder", ChainLadder()), ("RDC", PAPERS_RDC)):
        small, large = cpu_seconds([batch_of(own, [method]) for own in sizes], min(rounds, 2))
        yield f"ten times the claims, {name}: {large / small:.1f} times the time"
    peaks = []
    for bootstrap in sizes:
        with cluster.connect(load_settings(flags={"workers": 1}, environ={})) as client:
            client.submit(Bootstrap.run, client.scatter(bootstrap), Batch(0, 16)).result()
            peaks.append(max(client.run(peak_bytes).values()))
    yield (
        f"ten times the claims: {peaks[1] / peaks[0]:.1f} times a worker's peak memory, "
        f"{peaks[1] / 1e9:.2f} GB"
    )


def peak_bytes() -> int:
    if sys.platform == "darwin":
        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    # On Linux `ru_maxrss` would start from the peak of the parent process.
    return int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]) * 1024


PARTS = {part.__name__: part for part in (replicate, books, workers, scaling)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"of {', '.join(PARTS)}; all by default")
    parser.add_argument("--rounds", type=int, default=3)
    arguments = parser.parse_args()
    if not set(arguments.parts) <= set(PARTS) or arguments.rounds < 1:
        parser.error(f"Choose parts from {', '.join(PARTS)}, and 1 round or more.")
    for name in arguments.parts or PARTS:
        for line in PARTS[name](arguments.rounds):
            print(line, flush=True)


if __name__ == "__main__":
    main()
