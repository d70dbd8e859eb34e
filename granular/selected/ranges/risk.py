"""What the fit found out about its own weakness."""

from dataclasses import dataclass

import numpy as np

from granular.adjustments.inflation.index import PriceIndex
from granular.core.arrays import Floats
from granular.core.book import Book

USUAL_MISS = 0.2
"""Back-tests that all err to one side by more than this share show a method that is wrong."""


@dataclass(frozen=True)
class ModelRisk:
    book: Book
    """As it was fitted: without its breaks, and perhaps in coarser periods."""
    index: PriceIndex
    by_claims: float
    """The weight of methods that reserve claim by claim."""
    foreseen: float
    """The share of the claims' variance that their case reserves take away."""
    disagreement: float
    """The standard deviation of the candidates' reserves."""
    misses: Floats
    """The relative error of each back-test."""
    by_case: float = 0.0
    """The weight of methods that use case reserves."""
    doubt: float = 0.0
    """The standard deviation that breaks and events add, in money."""
    claims: int | None = None
    """The number of claims that were fitted, where `book` holds only a sample of them."""

    @property
    def is_one_sided(self) -> bool:
        """Whether there are several back-tests, and all err to the same side."""
        return len(self.misses) > 1 and abs(np.sign(self.misses).sum()) == len(self.misses)
