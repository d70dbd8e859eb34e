"""A layer's reserve on simulated books, beside the gross reserve times the ceded share of paid.

The retention is what 2% of a book's claims cost in the end. Run `python -m benchmarks.reinsurance`.
"""

import argparse
from collections.abc import Iterator
from dataclasses import replace
from datetime import date

import numpy as np
import polars as pl

import granular
from granular.simulation import SEGMENTS, Handlers, SimulatedBook, eventful_book, realistic_book

REACHED = 0.02
WIDTH = 2
"""Of the limited layer, in retentions."""


def books() -> Iterator[tuple[str, SimulatedBook]]:
    household, injury, liability = SEGMENTS[1:]
    inflating = replace(injury, inflation=0.06, name="Motor injury, 6% inflation")
    for model in (household, injury, liability, inflating):
        book = realistic_book([model], claims=10_000)
        yield f"{model.name}, payments only", book
        yield f"{model.name}, case reserves", eventful_book(book, handlers=Handlers())


def scores(lines: pl.DataFrame, as_of: date, replicates: int) -> Iterator[dict[str, object]]:
    """`lines` hold the future too."""
    lines = lines.filter(pl.col("occurrence_date") <= as_of)
    amount = pl.col("amount")
    claims = lines.group_by("claim_id").agg(
        paid=amount.filter(pl.col("payment_date") <= as_of).sum(), cost=amount.sum()
    )
    paid, cost = claims["paid"].to_numpy(), claims["cost"].to_numpy()
    retention = float(np.quantile(cost, 1 - REACHED))
    lower = {"name": "lower", "kind": "excess", "retention": retention, "limit": WIDTH * retention}
    upper = {"name": "upper", "kind": "excess", "retention": (1 + WIDTH) * retention}
    settings = {"methods": "selected", "segments": [], "reinsurance": [lower, upper]}
    results = granular.reserve(lines, as_of=as_of, replicates=replicates, **settings)
    totals = results.table("net_accounts").filter(pl.col("year_start").is_null())
    gross, ceded, net = totals.rows(named=True)
    limited = results.table("ceded").filter(treaty="lower")["reserve"].sum()
    for limit, reserve in (lower["limit"], limited), (None, ceded["reserve"]):
        so_far, whole = (np.clip(own - retention, 0, limit).sum() for own in (paid, cost))
        outcome, all_outcome = whole - so_far, (cost - paid).sum()
        row = {
            "layer": "limited" if limit else "unlimited",
            "outcome": outcome,
            "ours": reserve,
            "by_share": gross["reserve"] * so_far / paid.sum(),
            "gross_error": gross["reserve"] / all_outcome - 1,
        }
        if replicates and not limit:
            row["gross_held"] = gross["p05"] <= all_outcome <= gross["p95"]
            row["ceded_held"] = ceded["p05"] <= outcome <= ceded["p95"]
            row["net_held"] = net["p05"] <= all_outcome - outcome <= net["p95"]
        yield row


def summary(rows: pl.DataFrame, by: list[str]) -> pl.DataFrame:
    """Errors are relative to the mean outcome of the book and layer."""
    usual = pl.col("outcome").mean().over("book", "layer")
    errors = rows.with_columns((pl.col("ours", "by_share") - pl.col("outcome")) / usual)
    return errors.group_by(by, maintain_order=True).agg(
        pl.col("ours", "by_share").mean().name.suffix("_bias"),
        pl.col("ours", "by_share").pow(2).mean().sqrt().name.suffix("_rmse"),
        pl.col("gross_error", "^.*_held$").mean(),
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first-seed", type=int, default=1005)
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--replicates", type=int, default=500)
    options = parser.parse_args()
    rows = pl.DataFrame(
        {"book": name} | row
        for number, (name, book) in enumerate(books())
        for seed in options.first_seed + number * options.seeds + np.arange(options.seeds)
        for row in scores(book.lines(seed=int(seed)), book.as_of, options.replicates)
    )
    with pl.Config(
        tbl_rows=-1, tbl_cols=-1, tbl_width_chars=200, fmt_str_lengths=50, float_precision=3
    ):
        print(summary(rows, ["book", "layer"]), summary(rows, ["layer"]), sep="\n")


if __name__ == "__main__":
    main()
