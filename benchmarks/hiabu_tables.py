"""The testable parts of Tables 1 to 3 of Hiabu (2016): `python -m benchmarks.hiabu_tables`.

The paper's figures are ten times the relative error (E[R] − R̂) / E[R], and its n counts observed
claims. Both readings come from matching the tables. The exit status is 1 if a figure is missed.
"""

import argparse
import sys
from dataclasses import dataclass

import numpy as np

from benchmarks.smoothing_books import count_book, hiabu_model
from granular.methods.smooth_factors import SmoothFactors


@dataclass(frozen=True)
class Entry:
    model: int
    claims: int
    width: int
    """In cells of 0.01. 1 stands for the local constant with a random bandwidth."""
    mean: float
    deviation: float

    def simulate(self, repetitions: int = 500, seed: int = 1) -> tuple[float, float]:
        rng = np.random.default_rng([seed, self.model, self.claims, self.width])
        model = hiabu_model(self.model)
        reserves = np.zeros(repetitions)
        for repetition in range(repetitions):
            method = SmoothFactors(rng.uniform(5, 25) if self.width == 1 else 1)
            book = count_book(model.draw(self.claims, rng, self.width))
            reserves[repetition] = method.forecast(book).reserve
        errors = 10 * (1 - reserves / model.cashflows(self.claims).sum())
        return float(errors.mean()), float(errors.std(ddof=1))

    def accepts(self, mean: float, deviation: float) -> bool:
        close = abs(mean - self.mean) <= 0.25 * self.deviation
        return close and abs(deviation / self.deviation - 1) <= 0.2


PRINTED = (
    Entry(1, 1_000, 10, -0.146, 1.631),
    Entry(1, 1_000, 20, -0.088, 1.261),
    Entry(1, 5_000, 10, -0.022, 0.709),
    Entry(1, 5_000, 20, -0.004, 0.544),
    Entry(1, 10_000, 10, -0.007, 0.511),
    Entry(1, 10_000, 20, 0.000, 0.388),
    Entry(1, 10_000, 1, 0.804, 0.446),
    Entry(2, 1_000, 10, -0.352, 1.414),
    Entry(2, 1_000, 20, -1.043, 1.271),
    Entry(2, 5_000, 10, -0.286, 0.602),
    Entry(2, 5_000, 20, -0.975, 0.534),
    Entry(2, 10_000, 10, -0.275, 0.423),
    Entry(2, 10_000, 20, -0.958, 0.369),
    Entry(2, 10_000, 1, 0.410, 0.665),
    Entry(3, 1_000, 10, -0.200, 1.364),
    Entry(3, 1_000, 20, -0.620, 1.198),
    Entry(3, 5_000, 10, -0.133, 0.554),
    Entry(3, 5_000, 20, -0.539, 0.506),
    Entry(3, 10_000, 10, -0.142, 0.382),
    Entry(3, 10_000, 20, -0.543, 0.352),
)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repetitions", type=int, default=500)
    parser.add_argument("--seed", type=int, default=1)
    options = parser.parse_args()
    print("| Table | n | Estimator | Printed mean / SD | Obtained | Agrees |")
    print("|---|---|---|---|---|---|")
    verdicts = []
    for entry in PRINTED:
        mean, deviation = entry.simulate(options.repetitions, options.seed)
        verdicts.append(entry.accepts(mean, deviation))
        estimator = "local constant" if entry.width == 1 else f"δ = {entry.width / 100}"
        print(
            f"| {entry.model} | {entry.claims:,} | {estimator} | {entry.mean:.3f} / "
            f"{entry.deviation:.3f} | {mean:.3f} / {deviation:.3f} | "
            f"{'yes' if verdicts[-1] else 'NO'} |"
        )
    return 0 if all(verdicts) else 1


if __name__ == "__main__":
    sys.exit(main())
