"""A run's warnings as a reader should see them: each once, and the dearest first."""

from collections.abc import Sequence

import polars as pl

from granular.valuation.headlines import SELECTED, best_ranges, lead_method

_WHOLE_RESERVE = (
    "origin_underwriting",
    "origin_report",
    "method_failed",
    "method_not_applicable",
    "segment_left_out",
    "lines_in_quarantine",
    "no_payments_loaded",
    "valued_after_data",
    "valued_after_loss_run",
    "lines_waiting",
    "selected_no_basis",
    "early_history_missing",
    "segments_spelt_alike",
    "currency_assumed",
    "override_unmatched",
    "negative_reserve",
    "no_reserve",
)
_PART_OF_IT = (
    "override_straddles_years",
    "factor_far_off",
    "factor_for_several_measures",
    "empty_origin",
    "tail_large",
    "past_is_a_poor_guide",
)
_FINE_POINTS = (
    "bandwidth_not_chosen",
    "bandwidth_on_edge",
    "binned",
    "negative_amounts",
    "negative_cells",
    "part_origin",
    "smoothing_bias",
    "tail_factors_left_out",
)
_ON_A_RANGE = "^(bich|estimator|liu_verrall|mack|odp)_"
_SHARES = (
    dict.fromkeys(_WHOLE_RESERVE, 1.0)
    | dict.fromkeys(_PART_OF_IT, 0.2)
    | dict.fromkeys(_FINE_POINTS, 0.005)
)
"""The share of its segment's reserve that is taken to be at stake, if a warning does not say."""
_USUAL_SHARE, _SHARE_OF_A_RANGE = 0.05, 0.01
_MOST_NAMED = 3

_PLACE = ("segment", "measure", "method")


def with_notes_on_spare_ranges(tables: dict[str, pl.DataFrame]) -> dict[str, pl.DataFrame]:
    """A doubt about an estimator is only a note where a better one gives the method's range."""
    if "uncertainty" not in tables or not set(_PLACE) <= set(
        tables.get("diagnostics", pl.DataFrame()).columns
    ):
        return tables
    best = best_ranges(tables["uncertainty"]).select(*_PLACE, "estimator").unique()
    doubted = pl.col("code").str.extract("^(liu_verrall|mack|odp)_")
    is_spare = (doubted != pl.col("estimator")) & (pl.col("severity") == "warning")
    severity = pl.when(is_spare).then(pl.lit("info")).otherwise("severity")
    rows = tables["diagnostics"].join(best, _PLACE, "left", maintain_order="left")
    return tables | {"diagnostics": rows.with_columns(severity=severity).drop("estimator")}


def ranked_warnings(diagnostics: pl.DataFrame, headlines: pl.DataFrame) -> pl.DataFrame:
    """Errors, then what bears on the lead method's money, and then the rest.

    Within each the most money comes first. Rows that repeat one another over segments, measures and
    methods share a number, `topic`, and stand together.
    """
    rows = diagnostics.filter(pl.col("severity") != "info")
    absent = [name for name in _PLACE if name not in rows]
    rows = rows.with_columns(pl.lit(None, pl.String).alias(name) for name in absent)
    leads = [lead_method(own) for own in headlines.partition_by("measure")]
    is_booked = pl.col("method").is_in([*leads, SELECTED]).fill_null(True)
    if set(leads) == {SELECTED}:  # Its range is its own, and BICH's are for the other methods.
        is_booked &= pl.col("method").is_not_null() | ~pl.col("code").str.starts_with("bich_")
    if "count" in headlines["measure"] and headlines["measure"].n_unique() > 1:
        is_booked &= pl.col("measure").ne_missing("count")
    tier, stake, topic = pl.col("tier"), pl.col("stake"), ("severity", "code", "nth")
    rows = rows.with_columns(
        tier=pl.when(pl.col("severity") == "error").then(0).when(is_booked).then(1).otherwise(2),
        stake=pl.coalesce("at_stake", _share() * _reserve(headlines)),
        # Two storms in one segment are two things to read.
        nth=pl.int_range(pl.len()).over("code", *_PLACE),
    ).sort(tier, -stake, pl.col("measure").ne_missing("paid"), maintain_order=True)
    # Measures and methods are views of the same money, so only segments add up.
    counts = pl.col("segment").is_first_distinct() & (tier == tier.first())
    order = tier.first().over(topic), -stake.filter(counts).sum().over(topic), *topic
    rows = rows.sort(order, maintain_order=True)
    return rows.with_columns(topic=pl.struct(topic).rle_id()).drop("tier", "stake", "nth")


def merged_warnings(diagnostics: pl.DataFrame, headlines: pl.DataFrame) -> pl.DataFrame:
    """The dearest row of each topic. `repeats` has the others, and `also` says where they hold."""
    rows = ranked_warnings(diagnostics, headlines)
    topics = rows.group_by("topic", maintain_order=True).agg(
        pl.all().first(), repeats=pl.struct(*_PLACE, "severity", "message", "at_stake").slice(1)
    )
    also = pl.Series(
        [_elsewhere(row, row["repeats"]) for row in topics.to_dicts()], dtype=pl.String
    )
    return topics.with_columns(also=also).drop("topic")


def warning_lines(warnings: pl.DataFrame) -> list[str]:
    """Merged warnings as plain text."""
    lines = []
    for row in warnings.iter_rows(named=True):
        measure = row["measure"] if row["measure"] != "paid" else None
        where = ", ".join(filter(None, [row["segment"], measure, row["method"]]))
        parts = [
            where and f"{where}:",
            row["message"],
            row["at_stake"] and f"At stake: {row['at_stake']:,.0f}.",
            row["also"] and f"Likewise for {row['also']}.",
        ]
        lines.append(" ".join(filter(None, parts)))
    return lines


def _share() -> pl.Expr:
    code = pl.col("code")
    usual = pl.when(code.str.contains(_ON_A_RANGE)).then(_SHARE_OF_A_RANGE).otherwise(_USUAL_SHARE)
    return code.replace_strict(_SHARES, default=usual, return_dtype=pl.Float64)


def _reserve(headlines: pl.DataFrame) -> pl.Expr:
    """Of a row's segment, in money if the run has any. A row without one has the whole book's."""
    rows = headlines.drop_nulls(["segment", "reserve"])
    rows = rows.sort(pl.col("measure") == "count", maintain_order=True).unique(
        "segment", keep="first"
    )
    sizes = dict(rows.select("segment", pl.coalesce("unpaid", "reserve").abs()).iter_rows())
    whole = sum(sorted(sizes.values())) or 1.0
    return pl.col("segment").replace_strict(sizes, default=whole, return_dtype=pl.Float64)


def _elsewhere(first: dict[str, str], repeats: Sequence[dict[str, str]]) -> str | None:
    names = []
    for label in _PLACE:
        others = list(dict.fromkeys(row[label] for row in repeats if row[label] != first[label]))
        others = [name for name in others if name is not None]
        names += [f"{len(others)} more {label}s"] if len(others) > _MOST_NAMED else others
    return ", ".join(names) or None
