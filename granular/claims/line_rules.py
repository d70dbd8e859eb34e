"""What makes a line invalid, from its contract. Files and frames meet the same rules."""

from collections.abc import Collection

import polars as pl

from granular.core.contracts import Contract

WRITTEN = "written:"
"""Before a field's name, the column with its value as it was given."""


def within_bounds(layout: Contract, values: pl.DataFrame) -> pl.DataFrame:
    """With null for each implausible value, which makes it as invalid as an unreadable one."""
    return values.with_columns(
        pl.when(pl.col(name).is_between(*bounds)).then(name).alias(name)
        for name, bounds in layout.bounds.items()
        if name in values
    )


def line_faults(
    layout: Contract, fields: Collection[str], columns: Collection[str]
) -> dict[str, pl.Expr]:
    """For each reason, the lines that it applies to. Of the `columns`, `fields` were given."""
    needed = [name for name in fields if name in (*layout.required, "claim_id")]
    faults = {f"{name}_missing": pl.col(WRITTEN + name).is_null() for name in needed}
    invalid = {
        name: pl.col(name).is_null() & pl.col(WRITTEN + name).is_not_null()
        for name in layout.bounds
        if name in fields
    }
    faults |= {f"{name}_invalid": fault for name, fault in invalid.items()}
    for name, rule in layout.row_rules.items():
        if all(column in columns for column in rule.meta.root_names()):
            # An invalid value is not also an absent one.
            readable = [~invalid[column] for column in rule.meta.root_names() if column in invalid]
            faults[name] = pl.all_horizontal(~rule, *readable)
    return faults


def rule_behind(layout: Contract, reason: str) -> str:
    """In words, for one of the reasons of `line_faults`."""
    name, _, kind = reason.rpartition("_")
    if kind == "invalid":
        return "{} lies outside {} to {}".format(name, *layout.bounds[name])
    said = {rule["name"]: rule["description"].rstrip(".") for rule in layout.quality}
    return said.get(reason, f"{name} is required")
