"""One peer's ODP bootstrap, for `benchmarks.odp`. It runs where the peers are installed."""

import json
import sys
import time
from collections.abc import Callable
from functools import partial
from importlib import import_module
from typing import Any

import numpy as np


def best_of_three(totals: Callable[[], Any]) -> dict[str, float]:
    seconds = []
    for _ in range(3):
        started = time.process_time()
        result = totals()
        seconds.append(time.process_time() - started)
    mean, deviation = result if isinstance(result, tuple) else (result.mean(), result.std())
    return {"mean": float(mean), "deviation": float(deviation), "cpu_ms": 1000 * min(seconds)}


def prospicio(rows: np.ndarray, replicates: int) -> Callable[[], Any]:
    peer = import_module("prospicio.reserving")
    origin, age = np.nonzero(~np.isnan(rows))
    cells = (1900 + origin).tolist(), (12 * age + 12).tolist(), {"paid": rows[origin, age]}
    triangle = peer.Triangle.from_long(*cells)

    def moments() -> tuple[float, float]:
        reserves = peer.OdpBootstrap(n_sims=replicates, seed=1).fit(triangle, "paid").reserves
        return reserves.mean(), reserves.variance() ** 0.5

    return moments


def riskpy(rows: np.ndarray, replicates: int) -> Callable[[], Any]:
    peer = import_module("riskpy.reserving")
    run = partial(peer.bootstrap_chain_ladder, peer.Triangle(rows, allow_decreasing=True))
    return lambda: run(replicates, seed=1).reserves.sum(axis=1)


def chainladder(rows: np.ndarray, replicates: int) -> Callable[[], Any]:
    peer = import_module("chainladder")
    origin, age = np.nonzero(~np.isnan(rows))
    cells = {"origin": 1990 + origin, "valued": 1990 + origin + age, "paid": rows[origin, age]}
    frame = import_module("pandas").DataFrame(cells)
    triangle = peer.Triangle(frame, "origin", "valued", "paid", cumulative=True)

    def totals() -> Any:
        drawn = peer.BootstrapODPSample(n_sims=replicates, random_state=1).fit_transform(triangle)
        return np.nansum(peer.Chainladder().fit(drawn).ibnr_.values, axis=(1, 2, 3))

    return totals


if __name__ == "__main__":
    prepare = {"prospicio": prospicio, "open-riskpy": riskpy, "chainladder": chainladder}
    bootstrap = prepare[sys.argv[1]](np.array(json.load(sys.stdin)), int(sys.argv[2]))
    print(json.dumps(best_of_three(bootstrap)))
