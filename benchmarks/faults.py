"""A seeded campaign of injected faults: `python -m benchmarks.faults [FIRST LAST]`.

Each seed disturbs one load, run, upkeep or upgrade in a real process, and checks that nothing was
lost. The exit status is 1 if a check failed. A seed can be run again by itself.
"""

import argparse
import os
import sys
import time
import traceback
from collections import Counter
from contextlib import closing
from pathlib import Path
from tempfile import TemporaryDirectory

import pytest

from tests.faults.azure import Azurite
from tests.faults.campaign import KINDS, Campaign
from tests.faults.injections import can_mount
from tests.faults.s3 import S3Server

OF_THE_DEVELOPER = "AWS_", "AZURE_", "GRANULAR_", "PREFECT_"


def run(seeds, campaign):
    outcomes = Counter()
    for seed in seeds:
        kind, started = KINDS[seed % len(KINDS)], time.monotonic()
        if kind.fault == "disk_full" and not can_mount():
            outcome, detail = "skipped", "a small disk needs `unshare -rm`"
        else:
            try:
                outcome, detail = "recovered", f"status {campaign.inject(seed)}"
            except pytest.skip.Exception as lack:
                outcome, detail = "skipped", lack.msg
            except Exception:
                outcome, detail = "FAILED", f"\n{traceback.format_exc()}"
        outcomes[outcome] += 1
        seconds = time.monotonic() - started
        print(f"{seed:4} {kind!s:36} {outcome:9} {seconds:4.0f} s  {detail}", flush=True)
    return outcomes


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "first", type=int, nargs="?", help="the first seed (default: one for each kind)"
    )
    parser.add_argument("last", type=int, nargs="?", help="the last seed (default: the first)")
    given = parser.parse_args()
    first, last = (
        (0, len(KINDS) - 1) if given.first is None else (given.first, given.last or given.first)
    )
    for name in [name for name in os.environ if name.startswith(OF_THE_DEVELOPER)]:
        del os.environ[name]
    with closing(S3Server()) as s3, closing(Azurite()) as azure, TemporaryDirectory() as folder:
        os.environ.update(s3.environ | azure.environ)
        with Campaign(Path(folder), s3=s3, azure=azure) as campaign:
            outcomes = run(range(first, last + 1), campaign)
    counts = ", ".join(f"{count} {outcome}" for outcome, count in outcomes.items())
    print(f"Seeds {first} to {last}: {counts}, in {sum(os.times()[:4]):.0f} CPU seconds.")
    return int("FAILED" in outcomes)


if __name__ == "__main__":
    sys.exit(main())
