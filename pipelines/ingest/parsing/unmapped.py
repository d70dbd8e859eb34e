"""Refuse a source whose unmapped columns look as if they change what its lines mean.

Only the first few thousand lines are looked at.
"""

import polars as pl

from pipelines.ingest.parsing.mapping import ColumnMap
from pipelines.ingest.sources.source import Source, Unreadable
from pipelines.ledger.layout import source_column
from pipelines.settings.ingest import Columns, Ingest, Shape

_LIKE_A_DATE = (
    r"^(\d{4}[-/.]\d\d?[-/.]\d\d?|\d\d?[-/. ]?\w{1,3}[-/.]\d{2,4}|(19|20)\d\d[01]\d[0-3]\d$)"
)
_LIKE_MONEY = r"^\W{0,3}\d[\d.,' ]*\W{0,3}$"
_A_CURRENCY = (
    r"(?i)^(usd|eur|gbp|chf|jpy|cad|aud|nzd|sek|nok|dkk|pln|czk|huf|cny|hkd|sgd|inr|zar|brl|mxn"
    r"|\p{Sc})$"
)
_A_PAYMENT = r"(?i)^((loss|claim|indemnity|expense)\W?)?(payment|paid|indemnity)$"
_NO_PAYMENT = (
    r"(?i)^(recovery|salvage|subrogation|(case\W?)?reserve(\W?(change|movement|balance))?)$"
)
_VOID = r"(?i)^void(ed)?$"


def refuse_unmapped(source: Source, mapped: ColumnMap, columns: Columns, settings: Ingest) -> None:
    used = {name for names in mapped.fields.values() for name in names}
    if not (unused := [name for name in source.header if name not in used]):
        return
    rows = source.head().records().rows
    others = {name: rows[source_column(name)].cast(pl.String).drop_nulls() for name in unused}
    if settings.shape is Shape.AUTO:
        ids = rows.with_columns(mapped.value("claim_id"))["claim_id"].drop_nulls()
        _refuse_other_shape(mapped.shape, others, ids)
    unsettled = {name for name in mapped.layout.schema if getattr(columns, name) is None}
    for name, values in others.items():
        if (field := _field_like(values.unique())) in unsettled - mapped.fields.keys():
            raise Unreadable(
                f"Its column `{name}` looks like the field {field}, which changes what amounts "
                f'mean. Set `columns.{field} = "{name}"`, or to "" if it is not.'
            )


def _field_like(values: pl.Series) -> str | None:
    if values.filter(values.str.contains(_A_CURRENCY)).str.to_uppercase().n_unique() > 1:
        return "currency"
    if values.str.contains(_A_PAYMENT).any() and values.str.contains(_NO_PAYMENT).any():
        return "transaction_type"
    return "voided" if values.str.contains(_VOID).any() else None


def _refuse_other_shape(shape: Shape, others: dict[str, pl.Series], ids: pl.Series) -> None:
    """Payment lines with columns of unknown names must not pass for a table without them."""

    def like(pattern: str) -> list[str]:
        return [name for name, v in others.items() if 2 * v.str.contains(pattern).sum() > len(v)]

    if shape is Shape.TRANSACTIONS and len(dates := like(_LIKE_A_DATE)) > 1:
        raise Unreadable(
            f"It has no column for occurrence_date or report_date, but further dates in {dates}. "
            "Name them in `columns.occurrence_date` and `columns.report_date`, or set "
            "`ingest.shape = transactions` if the claims come in another file."
        )
    if shape in (Shape.CLAIMS, Shape.LINE_LIST):
        dates = like(_LIKE_A_DATE)
        numbers = [name for name in like(_LIKE_MONEY) if name not in dates]
        if numbers and (dates or ids.n_unique() < 0.9 * len(ids)):
            raise Unreadable(
                f"It has no column for payment_date or amount, but {[*dates, *numbers]} could "
                "hold payments. Name them in `columns.payment_date` and `columns.amount`, or set "
                f"`ingest.shape = {shape.value}` to load it without."
            )
