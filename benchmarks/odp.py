"""The ODP bootstrap beside its peers: CPU time, and the total's mean and standard deviation.

    uv venv PEERS && uv pip install -p PEERS chainladder prospicio open-riskpy
    python -m benchmarks.odp --peers PEERS/bin/python [--replicates N] [--with-chainladder]

The peers live in an environment of their own. One that is missing is skipped.
"""

import json
import subprocess
import sys
from argparse import ArgumentParser
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import polars as pl

from benchmarks.odp_peers import best_of_three
from granular.core.development import Development
from granular.core.triangle import Triangle
from granular.methods.chain_ladder.odp import odp
from tests.support import ROOT, public_triangle


def triangles() -> Iterator[tuple[str, Triangle]]:
    if (ROOT.parent / "shared" / "data").is_dir():
        yield from ((name, public_triangle(name)) for name in ("raa", "genins"))
    for size in 40, 64, 120:
        means = np.tile(200 * np.exp(-3 * np.arange(size) / size), (size, 1))
        yield f"{size} x {size}", Triangle.from_rows(50 * np.random.default_rng(size).gamma(means))


def ours(triangle: Triangle, replicates: int) -> dict[str, float]:
    def totals() -> np.ndarray:
        estimate = odp(Development.fit(triangle), replicates, np.random.default_rng(1))
        return np.asarray(estimate.outcomes)[:, -1]

    return best_of_three(totals)


def theirs(python: str, peer: str, triangle: Triangle, replicates: int) -> dict[str, float]:
    rows = np.where(triangle.observed, triangle.cumulative(), np.nan).tolist()
    command = [python, "-P", str(Path(__file__).with_name("odp_peers.py")), peer, str(replicates)]
    done = subprocess.run(command, input=json.dumps(rows), capture_output=True, text=True)
    if done.returncode:
        print(f"{peer} is skipped: {done.stderr.strip().splitlines()[-1][:150]}", file=sys.stderr)
        return {}
    return dict(json.loads(done.stdout))


def main() -> None:
    parser = ArgumentParser(description=__doc__)
    parser.add_argument("--peers", default=sys.executable, help="the Python that has the peers")
    parser.add_argument("--replicates", type=int, default=2000)
    parser.add_argument("--with-chainladder", action="store_true", help="on the 10 x 10 triangles")
    given, rows = parser.parse_args(), []
    if not Path(given.peers).is_file():
        parser.error(f"{given.peers} is not there. --help says how to install the peers.")
    for name, triangle in triangles():
        peers = ["prospicio", "open-riskpy"]
        peers += ["chainladder"] if given.with_chainladder and triangle.origins == 10 else []
        results = {"granular": ours(triangle, given.replicates)}
        results |= {peer: theirs(given.peers, peer, triangle, given.replicates) for peer in peers}
        own = results["granular"]["cpu_ms"]
        rows += [
            {"triangle": name, "tool": tool, **result, "times_ours": result["cpu_ms"] / own}
            for tool, result in results.items()
            if result
        ]
    with pl.Config(tbl_formatting="MARKDOWN", tbl_rows=-1, float_precision=1):
        print(pl.DataFrame(rows))


if __name__ == "__main__":
    main()
