"""Triangles and side files in random forms: how many are read right, refused or misread.

python -m benchmarks.small_tables [OF_EACH_KIND [FIRST_SEED]]
"""

import logging
import sys
from collections import Counter
from pathlib import Path
from tempfile import TemporaryDirectory

from pipelines.platform.errors import DataRefused, UsageError
from tests.pipelines.deliveries import Desk
from tests.pipelines.ingest.resaved import KINDS, check


def main(of_each_kind: int = 300, first_seed: int = 10_000) -> None:
    logging.disable(logging.INFO)
    for kind in KINDS:
        counts: Counter[str] = Counter()
        for seed in range(first_seed, first_seed + of_each_kind):
            with TemporaryDirectory() as folder:
                try:
                    outcome, why = "right" if check(kind, Desk(Path(folder)), seed) else "WRONG", ""
                except (DataRefused, UsageError) as refusal:
                    outcome, why = "refused", str(refusal)
            counts[outcome] += 1
            if outcome != "right":
                print(f"{kind.__name__}, seed {seed}: {outcome}. {why}", flush=True)
        print(f"{kind.__name__:<16}{dict(counts)}", flush=True)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
