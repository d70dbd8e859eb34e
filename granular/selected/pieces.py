"""The blend of a very large segment, from those of its pieces.

A piece is a random sample of hundreds of thousands of claims, and shows all that the whole does.
The pieces' errors of estimation are independent, and shrink in their sum as in one fit.
"""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import reduce
from typing import Any

import numpy as np
import polars as pl

from granular.core.arrays import Floats, padded_sum
from granular.core.findings import Finding
from granular.core.forecast import Forecast
from granular.selected.blend import Blend
from granular.selected.ranges.of_claims import MOST_CLAIMS
from granular.selected.ranges.risk import ModelRisk
from granular.selected.with_breaks import FREAK_CLAIM

_FIGURE = re.compile(r"(?<![\w-])[+-]?\d[\d,.]*%?(?![\w-])")
"""Not a date, or a part of a name."""


def slim(blend: Blend, leads: bool) -> Blend:
    """Without what `added` does not need. The piece that `leads` lends its claims to the range."""
    assert blend.risk is not None
    book = blend.risk.book
    sample = book.claims.thinned(MOST_CLAIMS) if leads else None
    bare = replace(book, histories=sample, daily=None, peers=None)
    risk = replace(blend.risk, book=bare, claims=len(book.claims))
    return replace(blend, prepared=blend.prepared if leads else None, risk=risk)


def added(blends: Sequence[Blend]) -> Blend:
    return replace(
        blends[0],
        amounts=reduce(padded_sum, (blend.amounts for blend in blends)),
        ibnr=_ibnr(blends),
        claim_reserves=_in_a_row([blend.claim_reserves for blend in blends]),
        by_claim=_in_a_row([blend.by_claim for blend in blends]),
        ibnr_of_events=_of_events(blends),
        findings=tuple(_findings(blends)),
        details={"selection": _selection([blend.details["selection"] for blend in blends])},
        risk=_risk([blend.risk for blend in blends if blend.risk is not None]),
    )


def _ibnr(blends: Sequence[Forecast]) -> Floats | None:
    each = [blend.ibnr for blend in blends if blend.ibnr is not None]
    return reduce(padded_sum, each) if len(each) == len(blends) else None


def _in_a_row(each: Sequence[Floats | None]) -> Floats | None:
    known = [own for own in each if own is not None]
    return np.concatenate(known) if len(known) == len(each) else None


def _of_events(blends: Sequence[Blend]) -> Floats | None:
    if all(blend.ibnr_of_events is None for blend in blends):
        return None
    nothing = (None if b.by_claim is None else np.zeros_like(b.by_claim) for b in blends)
    each = zip((blend.ibnr_of_events for blend in blends), nothing, strict=True)
    return _in_a_row([zeros if own is None else own for own, zeros in each])


def _selection(each: Sequence[pl.DataFrame]) -> pl.DataFrame:
    """A candidate has no weight in a piece where it is missing, and its mean reserve."""
    by_candidate = pl.concat(each).group_by("candidate", maintain_order=True)
    return by_candidate.agg(
        pl.col("prior_weight").sum() / len(each),
        pl.col("backtests").max(),
        pl.col("backtest_error").mean(),
        pl.col("weight").sum() / len(each),
        pl.col("reserve").mean() * len(each),
    )


def _risk(each: Sequence[ModelRisk]) -> ModelRisk:
    """What the method may have wrong is wrong in every piece alike, so those errors add in full."""

    def total(name: str) -> Any:
        return sum(getattr(own, name) for own in each)

    misses = [own.misses for own in each if len(own.misses) == len(each[0].misses)]
    means = {name: total(name) / len(each) for name in ("by_claims", "foreseen", "by_case")}
    sums = {name: total(name) for name in ("disagreement", "doubt", "claims")}
    return replace(each[0], **means, **sums, misses=np.mean(misses, axis=0))


def _findings(blends: Sequence[Forecast]) -> Iterator[Finding]:
    """Those that differ only in their figures become one: the dearest, with the stakes of all."""
    alike: dict[object, list[Finding]] = defaultdict(list)
    for finding in (finding for blend in blends for finding in blend.findings):
        if finding.code == FREAK_CLAIM and finding.value:
            yield finding  # It is of one claim, and so holds for the segment as it stands.
        else:
            alike[finding.severity, finding.code, _FIGURE.sub("", finding.message)].append(finding)
    for each in alike.values():
        told = max(each, key=lambda finding: abs(finding.at_stake or 0))
        stake = None if told.at_stake is None else sum(own.at_stake or 0 for own in each)
        count = min(len(each), len(blends))
        where = f"So in {count} of {len(blends)} pieces; the figures are those of one."
        yield replace(told, message=f"{told.message} ({where})", at_stake=stake)
