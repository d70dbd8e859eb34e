"""A column that gives the insurer's share of each claim, as in coinsurance.

The amounts beside it may be for the whole claim or for that share, so only a setting applies it.
"""

import re
from decimal import Decimal

import polars as pl

from pipelines.ingest.parsing import words
from pipelines.ingest.parsing.sample import Sample, assignment, listing
from pipelines.ingest.parsing.words import any_word
from pipelines.ingest.sources.source import Unreadable
from pipelines.ledger.layout import MONEY

SHARED = ("amount", "paid_to_date", "case_reserve", "reserve_change", "incurred")
"""The fields that a share is taken of."""

_PERCENT = r"%|pct|perc|percent\w*"
_names_a_share = any_word(
    r"share|participation|co ?ins(urance)?|(signed|written|our) (line|order)|line size|"
    rf"(line|order|signed|written|our|own) ({_PERCENT})|({_PERCENT}) (line|order)|"
    r"our (part|proportion|interest)|\w*anteil|beteiligung\w*|mitversicherung\w*|quote part|"
    r"notre part|coassurance|participacion|participacao|coaseguro|cosseguro|quota|"
    r"coassicurazione|aandeel"
)
_is_ours = any_word(r"our|own|company|unser\w*|eigen\w*|notre|nuestra|nostra|ons")
_is_of_others = any_word(
    r"re ?ins\w*|ceded|cession|ri|treaty|quota share|retro\w*|ruckvers\w*|rv|market|markt\w*|"
    r"fault|negligence|liability|haftung\w*|patient|member|employee|insured|claimant|cost share|"
    r"broker\w*|commission|tax|vat|profit|price|id|no|number|code|class|type|flag|year|count"
)
_FIGURE = re.compile(r"(\d{1,3}(?:[.,]\d*)?|[.,]\d+)\s*(%?)")
_FINE = pl.Decimal(38, 18)


def fractions(text: pl.Series, full: int | None) -> pl.Series:
    """One where a cell is empty, and null where it holds no share."""
    found = words.translated(text, lambda value: _fraction(value, full or 100))
    return found.set(text.is_null(), "1").cast(_FINE)


def share_of(money: pl.Expr, fraction: pl.Expr) -> pl.Expr:
    return (money.cast(_FINE) * fraction).round(MONEY.scale).cast(MONEY)


def refuse_unapplied_shares(sample: Sample) -> None:
    money = [field for field in SHARED if field in sample.fields]
    if any(_names_a_share(column) for field in money for column in sample.fields[field]):
        return  # The amounts say that they are the share.
    for name in sample.unmapped:
        if not _names_a_share(name) or _is_of_others(name):
            continue
        full = 1 if _may_be_fractions(sample, name) else 100
        shares = fractions(sample.text(name), full).cast(pl.Float64)
        if shares.null_count() > 0.05 * sample.text(name).count():
            if money and _is_ours(name):
                _refuse_share_in_money(sample, name, money[0])
            continue
        is_partial = ((shares > 0) & (shares < 1)).any()
        if is_partial and not any(_is_applied(sample, field, shares) for field in money):
            raise _whose_amounts(sample, name, full, bool(money))


def refuse_unknown_scale(sample: Sample) -> None:
    (name,) = sample.fields["share"]
    if _may_be_fractions(sample, name):
        raise Unreadable(
            f"No share in its column `{name}` is above 1, so they could be fractions or small "
            f"percentages. If 1 is the whole claim, set {assignment('ingest.full_share', 1)}. If "
            f"it is 1%, set {assignment('ingest.full_share', 100)}."
        )


def _figure(value: str) -> tuple[Decimal, bool] | None:
    """And whether it has a percent sign."""
    found = _FIGURE.fullmatch(value.strip())
    return (Decimal(found[1].replace(",", ".")), bool(found[2])) if found else None


def _fraction(value: str, full: int) -> str | None:
    if (figure := _figure(value)) is None:
        return "1" if words.says_nothing(value) else None
    fraction = figure[0] / (100 if figure[1] else full)
    return f"{fraction:.12f}" if fraction <= 1 else None


def _may_be_fractions(sample: Sample, name: str) -> bool:
    figures = filter(None, map(_figure, sample.values(name)))
    return 0 < max((figure for figure, has_sign in figures if not has_sign), default=0) <= 1


def _is_applied(sample: Sample, field: str, shares: pl.Series) -> bool:
    """Another column has the whole claim's amounts, and the field is that share of them."""
    ours = sample.money(field)
    if not ((ours != 0) & (shares < 1)).any():
        return False
    wholes = (sample.numbers(name) for name in sample.unmapped)
    return any(((w * shares - ours).abs() < 0.05).all() for w in wholes if w is not None)


def _refuse_share_in_money(sample: Sample, name: str, field: str) -> None:
    ours, whole = sample.numbers(name), sample.money(field).abs()
    if ours is not None and (ours.abs() <= whole).all() and (ours.abs() < whole).any():
        raise Unreadable(
            f"Its column `{name}` looks like your share of its {field}. If only that counts, set "
            f"{assignment(f'columns.{field}', name)} and {assignment('columns.share', '')}. If the "
            f"amounts count in full, set only {assignment('columns.share', '')}."
        )


def _whose_amounts(sample: Sample, name: str, full: int, has_money: bool) -> Unreadable:
    cure = assignment("columns.share", name)
    if full == 1:
        cure += f" and {assignment('ingest.full_share', 1)} (or 100, if 1 means 1%)"
    if not has_money:
        cure += ", and add that column to the files of payments and reserves"
    return Unreadable(
        f"Its column `{name}` ({listing(sample.values(name))}) looks like your share of each "
        f"claim. If the amounts are for the whole claim and only that share counts, set {cure}. "
        f"If they count as written, set {assignment('columns.share', '')}."
    )
