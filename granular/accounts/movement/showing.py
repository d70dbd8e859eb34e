"""The steps of a movement as a reader wants them, with no amount inside another."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import polars as pl

from granular.accounts.movement.causes import RESTATED

_PAYMENTS = {"paid": "Paid", "count": "Claims reported", "incurred": "Incurred"}
_OF_A_MOVEMENT = {
    "restated": "Earlier data restated",
    "payments": "Paid",
    "new_origins": "New claims",
    "experience": "Older claims revalued",
    "scope": "Change of scope",
    "judgement": "Judgement",
    "changed_settings": "Changed methods and assumptions",
}
_OF_A_ROLL_FORWARD = {
    "new_claims": "Claims of the period",
    "past_service": "Changes for past service",
    "payments": "Paid",
    "unwinding": "Unwinding of the discount",
    "changed_rates": "Change of discount rates",
    "scope": "Change of scope",
}
ONLY_IF_THEY_MOVED = ("restated", "scope", "judgement", "changed_settings")


class Step(NamedTuple):
    name: str
    label: str
    amount: float
    """What it adds to the reserve, so payments are negative."""


def with_restatement_apart(rows: pl.DataFrame) -> pl.DataFrame:
    """`restated` and `judgement` become steps of their own, and are in no other."""
    paid, ultimate, judgement = (pl.col(name).fill_null(0) for name in (*RESTATED, "judgement"))
    apart = rows.with_columns(
        pl.col("payments", "actual_on_old") - paid,
        pl.col("experience") - ultimate,
        pl.col("changed_settings") - judgement,
        judgement,
        restated=ultimate - paid,
    )
    others = [name for name in rows.columns if name not in (*_OF_A_MOVEMENT, *RESTATED)]
    after = others.index("opening") + 1
    return apart.select(*others[:after], *_OF_A_MOVEMENT, *others[after:])


def shown_steps(row: Mapping[str, Any]) -> list[Step]:
    """From `opening` to `closing`, for a row of any table of movements or of `roll_forward`."""
    if "restated_payments" in row:
        frame = pl.DataFrame([row]).cast({pl.Null: pl.Float64})
        row = with_restatement_apart(frame).row(0, named=True)
    labels = _OF_A_ROLL_FORWARD if "unwinding" in row else _OF_A_MOVEMENT
    labels = labels | {"payments": _PAYMENTS[row["measure"]]}
    amounts = {name: round(-row[name] if name == "payments" else row[name], 6) for name in labels}
    return [
        Step(name, labels[name], amount + 0.0)
        for name, amount in amounts.items()
        if amount or name not in ONLY_IF_THEY_MOVED
    ]
