"""Reserves of a batch of replicates without building their books."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from granular.arrays import Floats
from granular.development import Development
from granular.methods.chain_ladder import ChainLadder
from granular.methods.method import Method
from granular.methods.rdc import RDC, fit
from granular.triangle import Triangle
from granular.uncertainty.bich.sampler import Draws


def has_short_cut(method: Method) -> bool:
    if type(method) is ChainLadder:
        return str(getattr(method, "tail", "none")) == "none"
    return type(method) is RDC


def short_cuts(
    methods: Sequence[Method], draws: Draws, shape: Triangle, triangles: Floats
) -> list[Floats | None]:
    """For each method, what its `forecast` reserves by replicate and origin, or None.

    `triangles` holds each replicate's values in the form of `shape`. RDC's settings must be
    numbers, not `auto`.
    """
    return [_reserves(m, draws, shape, triangles) if has_short_cut(m) else None for m in methods]


def _reserves(method: Method, draws: Draws, shape: Triangle, triangles: Floats) -> Floats:
    if isinstance(method, RDC):
        pools = list(draws.lives.pools(shape.developments))
        samples = (
            fit.Sample.observe(draws.lives, *draws.claims(at), shape) for at in range(len(draws))
        )
        settings = int(method.quantiles), int(method.delay_cap)
        return np.array([fit.reserves(sample, pools, *settings) for sample in samples])
    fits = (Development.fit(replace(shape, values=values)) for values in triangles)
    return np.array([one.to_date * (one.to_ultimate[shape.ages] - 1) for one in fits])
