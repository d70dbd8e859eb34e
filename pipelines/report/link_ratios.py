"""Chain ladder's link ratios as a table, and what the page's script needs to leave one out."""

import json
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import date
from functools import cached_property
from math import ceil
from typing import Any

import polars as pl

from granular.core.periods import Grain
from granular.validation.plausibility import ONE_ORIGIN
from pipelines.report import formatting
from pipelines.report.residuals import USUAL
from pipelines.report.sections import Row, Section

MOST_STEPS = 132
"""Eleven years by month."""


@dataclass(frozen=True)
class Origin:
    label: str
    middle: date
    """The day that names it best in `chain_ladder.exclude`."""
    ratios: list[Row | None]
    """By step. None where the data leave an amount unknown."""


@dataclass
class LinkRatios:
    section: Section
    ratios: pl.DataFrame
    factors: list[Row]
    """Rows of `development_factors`, in order. The last is the tail."""
    stride: int
    """The development periods in an origin."""

    @cached_property
    def _latest(self) -> pl.DataFrame:
        """Each origin's amount to date, and how many steps it has made."""
        age = len(self.factors) - 1 - self.stride * pl.int_range(pl.len())
        return self.section.of_lead("reserves").sort("origin_start").with_columns(age=age)

    @cached_property
    def origins(self) -> list[Origin]:
        factors = {row["development"]: row["averaged"] for row in self.factors}
        factor = pl.col("development").replace_strict(factors, return_dtype=pl.Float64)
        miss = (pl.col("ratio") - factor) * pl.col("from_amount").abs().sqrt()
        is_far = miss.abs() > USUAL * (miss**2).mean().sqrt().over("development") + 1e-6
        rows = self.ratios.with_columns(is_far=is_far).to_dicts()
        cells = {(row["origin_start"], row["development"]): row for row in rows}
        bounds = self._latest.select("origin_start", "origin_end").rows()
        return [
            Origin(
                label, first + (last - first) // 2, [cells.get((first, n + 1)) for n in range(age)]
            )
            for label, (first, last), age in zip(
                formatting.periods(bounds), bounds, self._latest["age"], strict=True
            )
            if age > 0
        ]

    @cached_property
    def _own(self) -> Row | None:
        rows = self.section.methods
        return next((r for r in rows if r["method"] == "chain_ladder" and r["ultimate"]), None)

    @property
    def name(self) -> str:
        """What `reserve` is."""
        if self.section.measure == "count":
            return "number of unreported claims"
        return (
            "reserve"
            if self._own is None or self._own["unpaid"] is not None
            else "further incurred"
        )

    @property
    def reserve(self) -> float | None:
        """Chain ladder's, with the case reserves in it, as in the table of methods."""
        if self._own is None:
            return None
        return float(self._own["reserve" if self._own["unpaid"] is None else "unpaid"])

    @property
    def model(self) -> str:
        """All that link_ratios.js needs beside the cells, as JSON."""
        return json.dumps(
            {
                "scope": f"segment = {toml(self.section.segment)}, "
                f"measure = {toml(self.section.measure)}",
                "name": self.name,
                "decimals": self.section.decimals,
                "published": self.reserve,
                "held": self._own and self.reserve - self._own["reserve"],
                "isAdjusted": self.factors[0]["adjusted"],
                "average": self.factors[0]["average"],
                "latest": self._latest.select("to_date", "age").rows(),
                "byHand": [
                    r["selected"] if r["source"] == "by_hand" else None for r in self.factors
                ],
                "unruly": self._unruly_steps(),
                "tail": self._tail(),
                "limits": self._limits(),
            }
        )

    def _unruly_steps(self) -> list[int]:
        """Those, from 0, that may be ignoring exclusions because these left them no ratio."""
        if "step_without_ratios" not in self.section.rows("diagnostics")["code"]:
            return []
        obeying = set(self.ratios.filter(left_out="excluded")["development"])
        return [step for step in range(len(self.factors) - 1) if step + 1 not in obeying]

    def _tail(self) -> dict[str, Any]:
        if self.factors[-1]["source"] != "tail_curve":
            return {"factor": self.factors[-1]["selected"]}
        settings = self.section.tables.settings
        own = settings | settings.get("chain_ladder", {})
        starts = self._latest["origin_start"].to_list()
        days = (starts[-1] - starts[0]).days / max(len(starts) - 1, 1)
        grain = min(Grain, key=lambda grain: abs(grain.days * self.stride - (days or 365)))
        return {"curve": own["tail"], "periods": ceil(own["tail_years"] * grain.per_year)}

    def _limits(self) -> dict[str, float] | None:
        """Within these no run withholds a reserve as out of proportion."""
        if not (multiple := self.section.tables.settings["max_reserve_multiple"]):
            return None
        amounts = [self.ratios.select("origin_start", to_date="from_amount"), self._latest]
        peaks = pl.concat(amounts, how="diagonal").group_by("origin_start")
        sizes = peaks.agg(pl.col("to_date").abs().max())["to_date"].sort().to_numpy()
        return {
            "total": multiple * sizes.sum(),
            "origin": multiple * ONE_ORIGIN * sizes.max(),
            "refund": sizes.sum(),
        }


def exclusions(settings: Mapping[str, Any]) -> list[str]:
    """The entries of a run's `chain_ladder.exclude`, each as TOML."""
    given = settings.get("chain_ladder", {}).get("exclude", [])
    return [toml(entry) for entry in (given if isinstance(given, list) else [given])]


def toml(value: Any) -> str:
    """A JSON value as an inline TOML value."""
    if isinstance(value, Mapping):
        pairs = (f"{key} = {toml(own)}" for key, own in value.items() if own is not None)
        return f"{{ {', '.join(pairs)} }}"
    if isinstance(value, list):
        return f"[{', '.join(map(toml, value))}]"
    text = json.dumps(value, ensure_ascii=False)
    return "".join(char if char.isprintable() else f"\\U{ord(char):08X}" for char in text)
