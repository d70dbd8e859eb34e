"""One known book in random layouts, languages, signs, statuses and faults: what becomes of each.

python -m benchmarks.deliveries [CLEAN [OF_EACH_FAULT [FIRST_SEED]]]
"""

import sys
from collections import Counter
from pathlib import Path
from tempfile import TemporaryDirectory

from tests.pipelines.ingest.generator.faults import FAULTS
from tests.pipelines.ingest.generator.trials import Outcome, trial


def main(clean: int = 400, of_each_fault: int = 25, first_seed: int = 1_000) -> None:
    faults = [None] * clean + list(FAULTS) * of_each_fault
    counts: Counter[tuple[str, Outcome]] = Counter()
    for seed, fault in enumerate(faults, first_seed):
        with TemporaryDirectory() as folder:
            found = trial(Path(folder), seed, fault)
        counts[fault or "clean", found.outcome] += 1
        if found.outcome not in (Outcome.TRUE, Outcome.STOP):
            print(f"{fault or 'clean'}: {found.outcome.value}: {found.account}\n", flush=True)
    for (kind, outcome), count in sorted(counts.items(), key=lambda pair: pair[0][0]):
        print(f"{kind:<28}{count:>5}  {outcome.value}")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
