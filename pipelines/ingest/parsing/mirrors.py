"""Find marks that no word gives away, because their lines repeat the amounts of other lines."""

import re

import polars as pl

from granular.core.spelling import TOTAL_WORD
from pipelines.ingest.parsing import words
from pipelines.ingest.parsing.headings import of_something_else
from pipelines.ingest.parsing.sample import Sample, assignment, listing
from pipelines.ingest.sources.source import Unreadable

_FEW = 3
_MOST_MARKS = 6
_NEARLY_ALL = 0.9
_PAYMENT = ["claim", "amount"]
_explains_equal_amounts = words.any_word(
    r"instal\w*|seq\w*|number|num|nr|#|part|split|tranche|rate|period|week|month|year|claimant|"
    r"beneficiary|party|layer|currency|ccy"
)
_says_total = words.any_word(TOTAL_WORD)
_KNOWN = (words.says_payment, words.says_paid, words.says_in_order, words.says_nothing, _says_total)


def refuse_mirrored_lines(sample: Sample) -> None:
    """A reversal repeats its payment's amount, and so does the reissue of a void one."""
    names = [name for name in sample.unmapped if _may_hold_marks(sample, name)]
    if not names:
        return
    lines = sample.rows.select(claim=pl.struct(sample.claim_columns), amount=sample.money())
    if lines.filter(lines.is_duplicated(), pl.col("amount") > 0)["amount"].n_unique() < _FEW:
        return
    for name in names:
        values = sample.codes(name)
        marked = lines.with_columns(mark=sample.text(name)).filter(pl.col("amount") != 0)
        if "1" in values and not marked.select("claim", "mark").is_duplicated().any():
            continue  # It numbers each claim's payments.
        unknown = (value for value in values if not any(says(value) for says in _KNOWN))
        if odd := [value for value in unknown if _mirrors(marked, value)]:
            raise _what_are_they(name, odd, [value for value in values if value not in odd])


def _may_hold_marks(sample: Sample, name: str) -> bool:
    if of_something_else(name) or _explains_equal_amounts(name):
        return False
    values = sample.codes(name)
    is_date_or_figure = any(re.search(r"\d{4}|\d[-/.,]\d", value) for value in values)
    return 0 < len(values) <= _MOST_MARKS and not is_date_or_figure


def _mirrors(lines: pl.DataFrame, mark: str) -> bool:
    """Not where equal amounts are the habit, as with pensions or payments that are all halved."""
    has_mark = pl.col("mark").eq_missing(mark)
    own, rest = lines.filter(has_mark), lines.filter(~has_mark)
    mirrored = own.filter(pl.col("amount") > 0).join(rest, on=_PAYMENT, how="semi")
    return (
        mirrored["amount"].n_unique() >= _FEW
        and mirrored.height >= _NEARLY_ALL * own.height
        and own.height <= 0.75 * rest.height
        and rest.n_unique(_PAYMENT) >= _NEARLY_ALL * rest.height
    )


def _what_are_they(name: str, odd: list[str], usual: list[str]) -> Unreadable:
    def cure(field: str, of_odd: str, of_usual: str) -> str:
        return (
            f"{assignment(f'columns.{field}', name)}, {assignment(f'ingest.words.{of_odd}', odd)} "
            f"and {assignment(f'ingest.words.{of_usual}', usual)}"
        )

    return Unreadable(
        f"Where its column `{name}` says {listing(odd)}, lines repeat the amount of another line "
        f"of their claim. If they take that payment back, set "
        f"{cure('debit_credit', 'minus', 'plus')}. If they were never paid, set "
        f"{cure('voided', 'void', 'paid')}. If they are further payments, set "
        f"{assignment('columns.debit_credit', '')}."
    )
