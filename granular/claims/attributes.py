"""Further columns that describe a claim, each as it was known at every date."""

import numpy as np
import polars as pl

from granular.claims.claim_keys import claim_keys
from granular.core.arrays import Floats, Ints
from granular.core.dated_amounts import DatedAmounts
from granular.core.histories import Histories

PREFIX = "attribute:"
"""Marks an attribute among the columns of lines."""
FIRST_LABEL = 2.0**52
"""Text is held as a number from here up, which is the same in every partition of a book."""


def coded(values: pl.Series) -> Floats:
    """Numbers as they are, text as labels, and gaps as NaN."""
    text = values.cast(pl.String).str.strip_chars().replace("", None)
    numbers = text.cast(pl.Float64, strict=False).to_numpy()
    labels = FIRST_LABEL + claim_keys(text.str.to_lowercase()).to_numpy() % (1 << 48)
    own = np.where(np.abs(numbers) < FIRST_LABEL, numbers, labels)
    return np.where(text.is_null().to_numpy(), np.nan, own)


def events_of(claims: Histories, column: str | None) -> Floats:
    """For each claim, the event that this column last named, or NaN."""
    if (values := claims.attributes.get(column or "")) is None:
        return np.full(len(claims), np.nan)
    latest = np.append(np.nan, values.amount)[values.offsets[1:] * (values.sizes > 0)]
    nothing = coded(pl.Series(["0", "no", "n", "false", "none", "n/a", "-"]))
    return np.where(np.isin(latest, nothing), np.nan, latest)


def dated_attributes(lines: pl.DataFrame, reported: Ints, latest: int) -> dict[str, DatedAmounts]:
    """From lines that number their `claim` and have a `day`. A value holds until the next."""
    names = [name for name in lines.columns if name.startswith(PREFIX)]
    return {name.removeprefix(PREFIX): _dated(lines, name, reported, latest) for name in names}


def _dated(lines: pl.DataFrame, name: str, reported: Ints, latest: int) -> DatedAmounts:
    """A claim's first line speaks from its report. A later gap does not undo what is known."""
    value, claim = pl.col("value"), pl.col("claim")
    entries = lines.select("claim", "day", "delivery", value=pl.Series(coded(lines[name])))
    if "reserve_date" in lines:
        # A table of case reserves seldom repeats what the claims table says.
        entries = entries.filter(lines["reserve_date"].is_null() | entries["value"].is_not_nan())
    entries = entries.fill_nan(None).sort("claim", "day", "delivery", "value")
    is_first = claim.ne_missing(claim.shift())
    entries = entries.with_columns(day=pl.when(is_first).then(-(2**31)).otherwise("day"))
    entries = entries.drop_nulls("value").filter(pl.col("day") <= latest)
    entries = entries.filter(is_first | value.ne_missing(value.shift()))
    owner = entries["claim"].to_numpy()
    day = np.maximum(entries["day"].to_numpy(), reported[owner]).astype(np.int32)
    sizes = np.bincount(owner, minlength=len(reported))
    return DatedAmounts.from_sizes(sizes, day, entries["value"].to_numpy())
