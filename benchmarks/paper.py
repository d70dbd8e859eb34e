"""Rerun the four examples of Rosenlund (2012) through the product, beside Tables 1 to 6.

python -m benchmarks.paper [--examples 1 2 3 4] [--replicates 2000] [--seed 1] [--workers N]

Each example is simulated, loaded and reserved as a user's file would be, and the figures come from
the published tables. The exit status is 1 if one of them is outside its tolerance.
"""

import argparse
import sys
from datetime import date
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import polars as pl

from benchmarks.paper_tables import TABLES, Example
from granular.simulation import BOOKS
from pipelines.ingest import ingest
from pipelines.platform.cluster import connect
from pipelines.reserve.run import reserve
from pipelines.settings import load_settings

NO_CAP = 12
SETTINGS = {
    1: {"methods": "chain_ladder,rdc", "rdc.quantiles": 500, "rdc.delay_cap": NO_CAP},
    2: {"methods": "schnieper", "bich.match_reports": True},
    3: {"methods": "chain_ladder,schnieper,rdc", "rdc.quantiles": 500, "rdc.delay_cap": 1},
    4: {"methods": "chain_ladder,schnieper,rdc", "rdc.quantiles": 500, "rdc.delay_cap": NO_CAP},
}
"""Sections 7.2 and 7.8."""
ORIGINS = [date(2009, month, 1) for month in range(1, 13)]


def write_lines(number, seed, folder):
    for at, lines in enumerate(BOOKS[f"example{number}"].chunks(seed=seed)):
        if number == 4:
            # The paper's table has five times the amounts of its text.
            factor = pl.when(pl.col("segment") == "2").then(5).otherwise(1)
            lines = lines.with_columns(amount=(pl.col("amount") * factor).round(6))
        lines.write_parquet(folder / f"lines-{at:03}.parquet", compression="lz4")
    pl.scan_parquet(folder / "lines-*.parquet").sink_parquet(folder / "book.parquet")
    return folder / "book.parquet"


def run_example(number, arguments):
    book = BOOKS[f"example{number}"]
    with TemporaryDirectory() as folder:
        flags = {
            "warehouse": str(Path(folder) / "warehouse"),
            "as_of": book.as_of,
            "grain": book.grain,
            "first_origin": book.first_origin,
            "bich.history_until": book.history_until,
            "replicates": arguments.replicates,
            "seed": arguments.seed,
            "workers": arguments.workers,
        }
        settings = load_settings(flags=flags | SETTINGS[number], environ={})
        lines = write_lines(number, arguments.seed, Path(folder))
        with connect(settings) as client:
            ingest([str(lines)], settings, client)
            run = reserve(settings, client)
        for row in run.table("bich_similarity").iter_rows(named=True):
            print(
                f"Example {number}, segment {row['segment']}: ρ = {row['rho']:.4f}, and its 95th "
                f"percentile by chance is {row['rho_p95']:.4f}."
            )
        return Example(
            by_origin(run.table("bich_statistics")),
            by_origin(run.table("uncertainty")),
            triangle(run.table("triangles")),
            first_reports(lines),
            arguments.replicates,
        )


def by_origin(table):
    """Example 4's origins each belong to one segment, and its total is the whole book's."""
    segment, origin = pl.col("segment"), pl.col("origin_start")
    if table["segment"].n_unique() == 1:
        return table.sort(origin, nulls_last=True)
    owner = (
        pl.when(origin < ORIGINS[3]).then(pl.lit("1")).when(origin.is_not_null()).then(pl.lit("2"))
    )
    return table.filter(segment.eq_missing(owner)).sort(origin, nulls_last=True)


def triangle(cells):
    values = np.zeros((len(ORIGINS), len(ORIGINS)))
    for start, development, value in cells["origin_start", "development", "value"].iter_rows():
        values[ORIGINS.index(start), development] += value
    return values


def first_reports(lines):
    """The exposure of (7.7)."""
    occurred = pl.col("occurrence_date")
    at_once = pl.scan_parquet(lines).filter(occurred >= ORIGINS[0], report_date=occurred)
    counts = at_once.group_by(occurred).agg(pl.col("claim_id").n_unique()).sort(occurred)
    return counts.collect()["claim_id"].cast(pl.Float64).to_numpy()


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--examples", type=int, nargs="+", choices=SETTINGS, default=[*SETTINGS])
    parser.add_argument("--replicates", type=int, default=2000)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--workers", type=int)
    arguments = parser.parse_args()
    examples = {number: run_example(number, arguments) for number in arguments.examples}
    judged, misses = 0, []
    for title, number, columns_of in TABLES:
        if number in examples:
            columns = list(columns_of(examples[number]))
            show(title, columns)
            judged += sum(np.isfinite(column.tolerances).sum() for column in columns)
            misses += [f"{title}: {miss}" for column in columns for miss in column.misses()]
    verdict = f"{judged - len(misses)} of {judged} judged figures hold" if judged else "not judged"
    print(f"\nVerdict: {verdict}.", *misses, sep="\n")
    return 1 if misses else 0


def show(title, columns):
    """Three columns at a time, each with the figure here, the paper's, and the difference."""
    print(f"\n{title}")
    for first in range(0, len(columns), 3):
        part = columns[first : first + 3]
        print("\n   ", *(f"{column.name:>36}" for column in part))
        print("  i", *[f"{'here':>12}{'paper':>12}{'':12}"] * len(part))
        for row, label in enumerate([*range(1, 13), "all"]):
            print(f"{label:>3}", *(column.cell(row) for column in part))


if __name__ == "__main__":
    sys.exit(main())
