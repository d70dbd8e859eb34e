"""Thin cells lean on wider ones. This is not in Rosenlund (2012)."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace

import numpy as np

from granular.methods.rdc.fit import Cells

WIDER = 3
"""A wide cell spans this many intervals of paid to date, and all report delays."""


def wide_cells(quantiles: int) -> tuple[int, int]:
    """Their number of intervals, and their delay cap."""
    return max(round(quantiles / WIDER), 1), 1


def fit_borrowing(
    fit: Callable[[int, int], Iterable[Cells]], quantiles: int, delay_cap: int, credibility: float
) -> Iterator[Cells]:
    """`fit`, where a cell with `credibility` closed claims takes half from its wide cell."""
    wide = fit(*wide_cells(quantiles))
    for cells, around in zip(fit(quantiles, delay_cap), wide, strict=True):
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
