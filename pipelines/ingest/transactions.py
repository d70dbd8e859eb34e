"""What typed lines mean: their types and signs, voids, reopenings and currencies."""

import re
from dataclasses import dataclass

import polars as pl

from granular.claims.line_rules import WRITTEN
from pipelines.ingest.exchange_rates import rates_on
from pipelines.ingest.parsing.mapping import ColumnMap
from pipelines.ingest.sources.source import Unreadable
from pipelines.ledger.layout import MONEY
from pipelines.platform.errors import UsageError
from pipelines.settings.ingest import Ingest, Shape, Transactions

_YES = ("y", "yes", "true", "t", "1", "x", "v", "void", "voided", "cancelled", "canceled")
_NO = ("n", "no", "false", "f", "0", "issued", "cleared", "paid", "posted", "active", "ok")
_RESERVE_TYPES = {"reserve_change": "reserve_change", "reserve_balance": "case_reserve"}
_MOVED = ("payment_date", "amount", "reserve_date", "case_reserve", "reserve_change")


@dataclass(frozen=True)
class TransactionRules:
    columns: ColumnMap
    settings: Ingest
    rates: pl.DataFrame | None

    def __post_init__(self) -> None:
        if self.rates is not None and self.columns.money and not self.has_currency:
            raise Unreadable(
                "It names no currency to convert from. Set `columns.currency` to the column that "
                "does, or `ingest.currency` to the currency of all its lines."
            )

    @property
    def has_currency(self) -> bool:
        return "currency" in self.columns.fields or self.settings.currency is not None

    @property
    def extra_columns(self) -> list[str]:
        """The optional columns of the ledger that the lines need."""
        fields, shape = self.columns.fields, self.columns.shape
        is_typed, is_loss_run = "transaction_type" in fields, shape is Shape.LOSS_RUN
        balances = "case_reserve" in fields or "incurred" in fields
        needed = {
            "reopen_date": "reopen_date" in fields and not is_loss_run,
            "reserve_date": balances or "reserve_change" in fields or is_typed,
            "case_reserve": balances or is_typed,
            "case_change": "reserve_change" in fields or is_typed,
            "evaluation_date": is_loss_run,
            "paid_to_date": is_loss_run,
            "currency": self.has_currency,
            "converted_to": self.has_currency and self.rates is not None,
            "rate": self.has_currency and self.rates is not None,
            "stated_amount": is_typed
            or "voided" in fields
            or self.columns.money not in ("amount", None),
            "filtered": is_typed,
        }
        return [name for name, is_needed in needed.items() if is_needed]

    def of(self, lines: pl.DataFrame) -> tuple[pl.DataFrame, dict[str, pl.Expr]]:
        """The lines as they count, and the further faults that they may have."""
        fields, faults = self.columns.fields, {}
        if "reopen_date" in fields and self.columns.shape is Shape.LOSS_RUN:
            # Each snapshot says how the claim stood on its own date.
            lines = _blanked(lines, pl.col("reopen_date") > pl.col("close_date"), "close_date")
        if "reserve_date" in fields and fields["reserve_date"] == fields.get("payment_date"):
            reserves = [name for name in ("case_reserve", "reserve_change") if name in fields]
            only_reserve = pl.col(WRITTEN + "amount").is_null() & pl.any_horizontal(
                pl.col(name).is_not_null() for name in reserves
            )
            lines = _blanked(lines, only_reserve, "payment_date")
        if "transaction_type" in fields:
            lines = _by_type(lines, self.settings.transactions)
            has_amount = pl.col(WRITTEN + "amount").is_not_null()
            faults["transaction_type_unknown"] = pl.col("kind").is_null() & has_amount
        if "voided" in fields:
            flag = pl.col("voided").str.to_lowercase()
            lines = _blanked(
                lines.with_columns(is_void=flag.is_in(_YES)), pl.col("is_void"), *_MOVED
            )
            faults["voided_invalid"] = ~flag.is_in([*_YES, *_NO])
        if self.columns.shape is Shape.LOSS_RUN:
            lines = _as_snapshots(lines)
        if self.has_currency:
            lines = self._with_currency(lines)
            moves = [
                pl.col(name).is_not_null() for name in ("paid_to_date", *_MOVED) if name in lines
            ]
            has_money = pl.any_horizontal(False, *moves)
            faults["currency_missing"] = has_money & pl.col("currency").is_null()
            if self.rates is not None:
                is_named = pl.col("currency").is_not_null()
                faults["rate_missing"] = has_money & is_named & pl.col("rate").is_null()
        return lines, faults

    def _with_currency(self, lines: pl.DataFrame) -> pl.DataFrame:
        named = [pl.col("currency").str.to_uppercase()] if "currency" in lines else []
        default = pl.lit(self.settings.currency, pl.String)
        lines = lines.with_columns(currency=pl.coalesce(*named, default))
        if self.rates is None:
            return lines
        dates = ("payment_date", "reserve_date", "evaluation_date", "report_date")
        day = lines.select(pl.coalesce(name for name in dates if name in lines)).to_series()
        return lines.with_columns(
            rate=rates_on(self.rates, lines["currency"], day),
            converted_to=pl.lit(self.settings.convert_to),
        )


def _blanked(lines: pl.DataFrame, where: pl.Expr, *fields: str) -> pl.DataFrame:
    """As if these fields had been left empty."""
    names = [name for field in fields for name in (field, WRITTEN + field) if name in lines]
    return lines.with_columns(pl.when(~where.fill_null(False)).then(name) for name in names)


def _letters(text: str) -> str:
    return re.sub(r"[\W_]", "", text).casefold() or text


def _kinds(types: Transactions) -> dict[str, str]:
    kinds: dict[str, str] = {}
    for kind, rule in types:
        for value in rule.values:
            if (other := kinds.setdefault(_letters(value), kind)) != kind:
                raise UsageError(
                    f"`{value}` is among the values of both `ingest.transactions.{other}` and "
                    f"`ingest.transactions.{kind}`. Set both lists, so that only one has it."
                )
    return kinds


def _by_type(lines: pl.DataFrame, types: Transactions) -> pl.DataFrame:
    known, kind = _kinds(types), pl.col("kind")
    kinds = {v: known.get(_letters(v)) for v in lines["transaction_type"].drop_nulls().unique()}
    turned = [name for name, rule in types if rule.sign == -1]
    lines = lines.with_columns(
        kind=pl.col("transaction_type").replace_strict(kinds, default=None, return_dtype=pl.String)
    ).with_columns(
        amount=pl.when(kind.is_in(turned)).then(-pl.col("amount")).otherwise("amount"),
        filtered=kind.is_in([name for name, rule in types if not rule.include]).fill_null(False),
    )
    lines = _blanked(lines, pl.col("filtered"), *_MOVED)
    is_reserve = kind.is_in(list(_RESERVE_TYPES))

    def instead(name: str, where: pl.Expr, source: str) -> pl.Expr:
        own = pl.col(name) if name in lines else None
        return pl.when(where).then(source).otherwise(own).alias(name)

    # A line with half a movement keeps it, and is refused like half a payment.
    is_whole = is_reserve & pl.col("payment_date").is_not_null() & pl.col("amount").is_not_null()
    lines = lines.with_columns(
        instead("reserve_date", is_whole, "payment_date"),
        *(instead(to, is_whole & (kind == name), "amount") for name, to in _RESERVE_TYPES.items()),
        is_reserve=is_whole,
    )
    if "payment_id" in lines:
        # A payment and the change of reserve that goes with it often share one number.
        apart = pl.when(is_reserve).then(pl.lit("reserve|") + pl.col("payment_id"))
        lines = lines.with_columns(payment_id=apart.otherwise("payment_id"))
    return _blanked(lines, pl.col("is_reserve"), "payment_date", "amount")


def _as_snapshots(lines: pl.DataFrame) -> pl.DataFrame:
    """In a loss run, an empty amount is zero."""
    paid = pl.col("paid_to_date").fill_null(0)
    balances = [pl.col("case_reserve")] if "case_reserve" in lines else []
    balances += [pl.col("incurred") - paid] if "incurred" in lines else []
    if balances:
        balance = pl.coalesce(balances).fill_null(0).cast(MONEY)
        lines = lines.with_columns(case_reserve=balance, reserve_date="evaluation_date")
    return lines.with_columns(
        paid_to_date=pl.when(pl.col(WRITTEN + "paid_to_date").is_null())
        .then(paid)
        .otherwise("paid_to_date")
    )
