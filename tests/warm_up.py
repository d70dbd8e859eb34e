"""Fill the caches that a fresh clone lacks: `python -m tests.warm_up`.

The tests pass without it, but each of their processes would then compile the same kernels at once.
"""

import granular
from granular.simulation import BOOKS
from tests.prefect_home import template_home

if __name__ == "__main__":
    granular.reserve(BOOKS["realistic"].lines(2000), grain="year", replicates=20)
    template_home()
