"""A simulated book as a claims system holds it: claims, payments and case reserves apart."""

from __future__ import annotations

from dataclasses import dataclass, replace

import polars as pl

_DAYS = {"occurrence_date": "occurred", "report_date": "reported", "close_date": "closed"}
_KEYS = pl.Schema({"claim_id": pl.String, "day": pl.Int64})
_LAPSES = pl.Schema({"claim_id": pl.String, "lapsed": pl.Int64, "reopened": pl.Int64})


@dataclass(frozen=True)
class Records:
    """Times are day numbers, and the future is included."""

    claims: pl.DataFrame
    """`claim_id`, `occurred`, `reported`, `closed`, and whatever else describes a claim."""
    payments: pl.DataFrame
    """`claim_id`, `day`, `amount`."""
    reserves: pl.DataFrame | None = None
    """`claim_id`, `day`, `case_reserve`: the balance at the end of that day."""
    lapses: pl.DataFrame | None = None
    """`claim_id`, `lapsed`, `reopened`: closings that a later payment undoes."""

    @classmethod
    def from_lines(cls, lines: pl.DataFrame) -> Records:
        """From payment lines that agree on each claim's facts."""
        numbered = lines.with_columns(pl.col(*_DAYS, "payment_date").cast(pl.Int64)).rename(_DAYS)
        claims = numbered.drop("payment_date", "amount").unique("claim_id", maintain_order=True)
        payments = numbered.select("claim_id", day="payment_date", amount="amount")
        return cls(claims, payments.drop_nulls())

    def lines(self) -> pl.DataFrame:
        """Payment lines, and a line for each change of a case reserve, claim by claim."""
        lapses = _LAPSES.to_frame() if self.lapses is None else self.lapses
        parts = [self._bare_lines(lapses), self.payments.with_columns(payment_date="day")]
        moves = ["payment_date", "amount"]
        if self.reserves is not None:
            balance = pl.col("case_reserve")
            changed = balance != balance.shift(fill_value=0).over("claim_id")
            changes = self.reserves.sort("claim_id", "day").filter(changed)
            parts.append(changes.with_columns(reserve_date="day"))
            moves += ["reserve_date", "case_reserve"]
        # A claim's latest line gives its closing, so each line names the closing that comes next.
        lines = (
            pl.concat(parts, how="diagonal")
            .sort("claim_id", "day", maintain_order=True)
            .join_asof(
                lapses.sort("claim_id", "reopened"),
                left_on="day",
                right_on="reopened",
                by="claim_id",
                strategy="forward",
                allow_exact_matches=False,
                check_sortedness=False,
            )
            .join(self.claims, "claim_id", maintain_order="left")
            .with_columns(closed=pl.coalesce("lapsed", "closed"))
            .rename({short: name for name, short in _DAYS.items()})
        )
        labels = self.claims.drop("claim_id", *_DAYS.values()).columns
        dates = [*_DAYS, *moves[::2]]
        lines = lines.with_columns(pl.col(dates).cast(pl.Int32).cast(pl.Date))
        return lines.select("claim_id", *_DAYS, *moves[:2], *labels, *moves[2:])

    def _bare_lines(self, lapses: pl.DataFrame) -> pl.DataFrame:
        """One for each claim that is closed before it is ever paid."""
        first_lapse = lapses.group_by("claim_id").agg(pl.col("lapsed").min())
        claims = self.with_totals().join(first_lapse, "claim_id", "left", maintain_order="left")
        unpaid = pl.col("first_paid").is_null() | (pl.col("first_paid") > pl.col("lapsed"))
        return claims.filter(unpaid).select("claim_id", day="reported").cast(_KEYS)

    def with_totals(self) -> pl.DataFrame:
        """The claims with their `cost`, and the days of their first and last payments."""
        totals = self.payments.group_by("claim_id").agg(
            cost=pl.col("amount").sum().round(2),
            first_paid=pl.col("day").min(),
            last_paid=pl.col("day").max(),
        )
        joined = self.claims.join(totals, "claim_id", "left", maintain_order="left")
        return joined.with_columns(pl.col("cost").fill_null(0))

    def with_claims(self, **columns: pl.Expr) -> Records:
        return replace(self, claims=self.claims.with_columns(**columns))

    def with_payments(self, payments: pl.DataFrame) -> Records:
        """Other payments. No claim is closed before its last."""
        changed = replace(self, payments=payments.select(self.payments.columns))
        closed, last = pl.col("closed"), pl.lit(changed.with_totals()["last_paid"])
        return changed.with_claims(closed=pl.when(last > closed).then(last).otherwise(closed))

    def beside_claims(self, moves: pl.DataFrame) -> pl.DataFrame:
        """Payments or case reserves, each with its claim's facts."""
        return moves.join(self.claims, "claim_id", maintain_order="left")

    def where(self, wanted: pl.Series) -> Records:
        claims = self.claims.filter(wanted)

        def kept(rows: pl.DataFrame) -> pl.DataFrame:
            return rows.join(claims, "claim_id", "semi", maintain_order="left")

        reserves, lapses = (
            None if rows is None else kept(rows) for rows in (self.reserves, self.lapses)
        )
        return Records(claims, kept(self.payments), reserves, lapses)
