"""The errors that chance gives a book of triangles.

The shape of their distribution was fitted to the outcomes of real insurers' triangles.
"""

from contextlib import suppress

import numpy as np

from granular.core.arrays import Floats
from granular.core.book import Book
from granular.core.findings import NotApplicable
from granular.core.histories import Measure
from granular.selected.triangles import Triangles

FREEDOM = 4
"""Of Student's distribution."""
SKEW = 0.2
"""Errors upwards are this much larger, and those downwards this much smaller."""


def chance_variances(book: Book, reserves: Floats) -> Floats:
    """By origin. Paid and incurred are two witnesses, and their precisions add up."""
    measures = [book.measure]
    if book.measure is Measure.PAID and book.has(Measure.INCURRED):
        measures.append(Measure.INCURRED)
    each, ultimates = [], book.triangle.to_date + reserves
    for measure in measures:
        with suppress(NotApplicable):
            each.append(Triangles(book).variances(measure, ultimates))
    if not (each := [own for own in each if own.any()]):
        return (reserves / 2) ** 2  # A triangle too small to show any spread.
    precisions = np.array([1 / own.sum() for own in each])
    return np.asarray((precisions / precisions.sum()) ** 2 @ each)


def with_real_tails(errors: Floats, rng: np.random.Generator) -> Floats:
    """From normal errors by replicate and origin."""
    spread = np.sqrt(FREEDOM / rng.chisquare(FREEDOM, (len(errors), 1)))
    return errors * spread * (1 + SKEW * np.sign(errors.sum(axis=1, keepdims=True)))
