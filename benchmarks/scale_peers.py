"""From Parquet lines to monthly triangles with Mack, in a peer. Prints each segment's reserve.

`benchmarks.scale` runs this file with the Python of an environment that holds the peers.
"""

import json
import sys
from datetime import date

COLUMNS = ["segment", "occurrence_date", "payment_date", "amount"]


def chainladder(path, as_of):
    import chainladder as cl
    import pandas as pd

    paid = [("payment_date", "<=", as_of)]
    lines = pd.read_parquet(
        path, columns=COLUMNS, filters=paid, to_pandas_kwargs={"date_as_object": False}
    )
    for name in ("occurrence_date", "payment_date"):
        lines[name] = lines[name].to_numpy().astype("M8[M]")
    triangle = cl.Triangle(
        lines,
        origin="occurrence_date",
        development="payment_date",
        columns="amount",
        index="segment",
        cumulative=False,
    )
    fit = cl.MackChainladder().fit(triangle.incr_to_cum())
    assert fit.total_mack_std_err_.size
    reserves = fit.ibnr_.sum("origin").to_frame().squeeze()
    return reserves.to_dict()


def prospicio(path, as_of, summed=False):
    import polars as pl
    from prospicio.reserving import Mack, Triangle

    lines = pl.scan_parquet(path).select(COLUMNS).filter(pl.col("payment_date") <= as_of)
    if summed:
        months = pl.col("occurrence_date", "payment_date").dt.truncate("1mo")
        lines = lines.group_by("segment", months).agg(pl.sum("amount"))
    triangle = Triangle.from_frame(
        lines.collect(),
        "occurrence_date",
        "payment_date",
        "amount",
        keys="segment",
        origin_grain="M",
        development_grain="M",
        cumulative=False,
        development_is_valuation=True,
    )
    fit = Mack().fit(triangle.to_cumulative(), "amount")
    return {name: fit.segment(segment=name).total_reserve for name in triangle.index}


def prospicio_on_sums(path, as_of):
    """Polars makes the triangles, and the peer sees only their cells."""
    return prospicio(path, as_of, summed=True)


if __name__ == "__main__":
    peer, path, as_of = sys.argv[1:]
    print(json.dumps(globals()[peer](path, date.fromisoformat(as_of))))
