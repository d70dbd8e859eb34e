"""Checks that look beyond a chunk. Each works on one range of claim keys, to bound memory."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field

import polars as pl

from pipelines.ledger import Ledger
from pipelines.ledger.deliveries import Tally
from pipelines.ledger.layout import scan_lines, without_corrected
from pipelines.warehouse import Part, Warehouse

_PAYMENT = ["claim_key", "payment_date", "amount"]
_FACTS = ["occurrence_date", "report_date", "close_date", "payment_date", "amount", "segment"]


def torn_claims(
    warehouse: Warehouse, parts: Sequence[Part], partition: int, partitions: int
) -> pl.Series:
    """The ids that have lines with different occurrence dates."""
    day = pl.col("occurrence_date")

    def torn(lines: pl.LazyFrame, claim: str) -> pl.DataFrame:
        span = lines.group_by(claim).agg(first=day.min(), last=day.max())
        return span.filter(pl.col("first") != pl.col("last")).select(claim).collect()

    lines = scan_lines(warehouse, parts, ["claim_id", "occurrence_date"], partition, partitions)
    keys = torn(lines, "claim_key")
    if keys.is_empty():
        return pl.Series("claim_id", dtype=pl.String)
    return torn(lines.join(keys.lazy(), on="claim_key", how="semi"), "claim_id").to_series()


@dataclass(frozen=True)
class Overlap:
    """How a delivery's lines relate to those in force."""

    payments: int = 0
    repeated: Tally = field(default_factory=Tally)
    """Payments equal to loaded ones, with no ids to say whether they are the same."""
    repeated_from: Counter[int] = field(default_factory=Counter)
    """How many lines of each earlier delivery they repeat."""
    already_loaded: Tally = field(default_factory=Tally)
    corrected: Tally = field(default_factory=Tally)

    def __add__(self, other: "Overlap") -> "Overlap":
        return Overlap(
            self.payments + other.payments,
            self.repeated + other.repeated,
            self.repeated_from + other.repeated_from,
            self.already_loaded + other.already_loaded,
            self.corrected + other.corrected,
        )


def overlap(
    held: Ledger, parts: Sequence[Part], has_ids: bool, partition: int, partitions: int
) -> Overlap:
    columns = ["delivery", "line", "payment_id", "payment_date", "amount"]
    if has_ids or any(delivery.has_payment_ids for delivery in held.deliveries):
        columns += ["claim_id", *_FACTS]
    new = scan_lines(held.warehouse, parts, columns, partition, partitions).collect()
    old = (
        scan_lines(held.warehouse, held.parts, columns, partition, partitions)
        .filter(pl.col("claim_key").is_in(new["claim_key"].unique().implode()))
        .collect()
    )
    if "claim_id" in columns:
        old = without_corrected(old)
    return _repeats(new, old) + (_corrections(new, old) if has_ids else Overlap())


def _repeats(new: pl.DataFrame, old: pl.DataFrame) -> Overlap:
    new, old = (lines.filter(pl.col("amount") != 0) for lines in (new, old))
    unnamed = pl.col("payment_id").is_null()

    def found_in(others: pl.DataFrame, lines: pl.DataFrame) -> pl.DataFrame:
        return pl.concat(
            [
                lines.filter(unnamed).join(others, on=_PAYMENT, how="semi"),
                lines.filter(~unnamed).join(others.filter(unnamed), on=_PAYMENT, how="semi"),
            ]
        )

    sources = Counter(dict(found_in(new, old)["delivery"].value_counts().iter_rows()))
    return Overlap(new.height, Tally.of(found_in(old, new)), sources)


def _corrections(new: pl.DataFrame, old: pl.DataFrame) -> Overlap:
    new, old = (lines.drop_nulls("payment_id") for lines in (new, old))
    standing = without_corrected(new)
    payment = ["claim_id", "payment_id"]
    replaced = old.join(standing, on=payment, how="semi")
    same = Tally.of(replaced.join(standing, on=payment + _FACTS, how="semi", nulls_equal=True))
    within = Tally.of(new) - Tally.of(standing)
    return Overlap(already_loaded=same, corrected=Tally.of(replaced) - same + within)
