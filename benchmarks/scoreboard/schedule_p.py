"""The 200 real companies of Meyers (2015), valued at 1997 against their paid after ten years."""

from functools import partial

import polars as pl

import granular
from benchmarks.scoreboard.scoring import mean_errors, runs
from benchmarks.scoreboard.sections import Job, Row, Section, show, with_all
from benchmarks.scoreboard_books import PUBLIC_DATA

DEEP_TRIANGLE = {"comauto": 0.043, "othliab": 0.109, "ppauto": 0.025, "wkcomp": 0.046}
"""Mean absolute errors from table 1 of Kuo (2019), Risks 7(3)."""
LEVELS = {"p05": 0.05, "p50": 0.5, "p75": 0.75, "p95": 0.95, "p995": 0.995}


def jobs(_: range) -> list[Job]:
    return [partial(of_line, line) for line in DEEP_TRIANGLE]


def of_line(line: str) -> list[Row]:
    cells = pl.read_csv(PUBLIC_DATA / "triangles" / "schedule_p.csv.gz")
    cells = cells.filter(line=line, panel=1).drop("line", "panel").cast({"segment": pl.String})
    reserve = partial(granular.reserve, cells, as_of="1997-12-31", tail=1)
    own = reserve(methods="selected", measures=["paid"]).to_frame()
    both = reserve(methods="chain_ladder", measures=["paid", "incurred"], replicates=0).to_frame()
    rows = cells.filter(development=10).group_by("segment").agg(truth=pl.col("paid").sum())
    rows = rows.join(
        own.select("segment", "to_date", *LEVELS, selected="ultimate"), "segment", "left"
    )
    for measure in "paid", "incurred":
        ultimates = both.filter(measure=measure).select(
            "segment", pl.col("ultimate").alias(f"{measure} ladder")
        )
        rows = rows.join(ultimates, "segment", "left")
    truth = pl.col("truth")
    outcome = truth - pl.col("to_date")
    return rows.select(
        pl.col("selected", "^.* ladder$") / truth - 1,
        *((outcome <= pl.col(name)).alias(name) for name in LEVELS),
        line=pl.lit(line),
        holds=outcome.is_between("p05", "p95").fill_null(False),
        width=(pl.col("p95") - pl.col("p05")) / truth,
    ).to_dicts()


def report(rows: pl.DataFrame) -> None:
    rows = rows.with_columns(DeepTriangle=pl.col("line").replace_strict(DEEP_TRIANGLE))
    lines = with_all(rows, "line").group_by("line", maintain_order=True)
    show(
        "Mean absolute error of the ultimate, and the 90% range's coverage and mean width, in %",
        lines.agg(runs(), *mean_errors(), pl.col("DeepTriangle", "holds", "width").mean()),
    )
    below = [pl.col(name).mean().alias(f"{100 * level:g}%") for name, level in LEVELS.items()]
    gaps = [(share - level).abs() for share, level in zip(below, LEVELS.values(), strict=True)]
    show(
        "Outcomes at or below each percentile, in %. If they are uniform, these equal the headings",
        lines.agg(*below, pl.max_horizontal(gaps).alias("largest gap")),
    )


SECTION = Section("Schedule P", jobs, report, is_public=True)
