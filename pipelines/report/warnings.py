"""A run's warnings, in the order in which a reader should see them."""

from collections.abc import Collection

import polars as pl

_MONEY_AT_STAKE = (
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
    "override_straddles_years",
    "negative_reserve",
    "no_reserve",
    "empty_origin",
    "tail_large",
    "past_is_a_poor_guide",
)
_FINE_POINTS = (
    "bandwidth_not_chosen",
    "bandwidth_on_edge",
    "bich_few_replicates",
    "bich_method_slow",
    "bich_no_calibration",
    "binned",
    "liu_verrall_steps_left_out",
    "mack_steps_left_out",
    "negative_amounts",
    "negative_cells",
    "odp_one_cell_decides",
    "odp_thin_volumes",
    "part_origin",
    "smoothing_bias",
    "tail_factors_left_out",
)


def ranked_warnings(
    diagnostics: pl.DataFrame, lead_methods: Collection[str], headlines: pl.DataFrame
) -> pl.DataFrame:
    """Errors, then missing or suspect money, then warnings on the lead method, and then the rest.

    Within each, money comes before counts, and large segments before small.
    """
    code, method = pl.col("code"), pl.col("method")
    rank = (
        pl.when(pl.col("severity") == "error")
        .then(0)
        .when(code.is_in(_FINE_POINTS))
        .then(5)
        .when(method.is_null() | method.is_in([*lead_methods, "selected"]))
        .then(pl.when(code.is_in(_MONEY_AT_STAKE)).then(1).otherwise(2))
        .otherwise(pl.when(code.is_in(_MONEY_AT_STAKE)).then(3).otherwise(4))
    )
    largest = headlines.drop_nulls(["segment", "reserve"]).sort("reserve", descending=True)
    order = [rank, pl.col("measure").eq_missing("count")]
    order += [_place_in(headlines["measure"]), _place_in(largest["segment"])]
    return diagnostics.filter(pl.col("severity") != "info").sort(order, maintain_order=True)


def _place_in(names: pl.Series) -> pl.Expr:
    places = {name: place for place, name in enumerate(names.unique(maintain_order=True))}
    return pl.col(names.name).replace_strict(places, default=-1)


def one_of_each(warnings: pl.DataFrame) -> pl.DataFrame:
    """The first of each kind. `alike` counts the others."""
    return warnings.with_columns(alike=pl.len().over("code") - 1).unique(
        "code", keep="first", maintain_order=True
    )
