"""Thin cells lean on wider ones. This is not in Rosenlund (2012)."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from granular.methods.rdc.fit import Cells, Sample, fit

WIDER = 3
"""A wide cell spans this many intervals of paid to date, and all report delays."""


def fit_borrowing(
    sample: Sample, quantiles: int, delay_cap: int, credibility: float
) -> Iterator[Cells]:
    """`fit`, where a cell with `credibility` closed claims takes half from its wide cell."""
    wide = fit(sample, max(round(quantiles / WIDER), 1), 1)
    for cells, around in zip(fit(sample, quantiles, delay_cap), wide, strict=True):
        cell = cells.cell
        if cells.age:
            pairs = np.column_stack([cells.cell, around.cell])
            pairs, cell = np.unique(pairs, axis=0, return_inverse=True)
            own, lender = pairs.T
        else:
            own, lender = np.arange(delay_cap), np.zeros(delay_cap, int)
        weight = (cells.closed / (cells.closed + credibility))[own, None]
        flows = weight * cells.flows[own] + (1 - weight) * around.flows[lender]
        yield replace(cells, flows=flows, closed=around.closed[lender], cell=cell)
