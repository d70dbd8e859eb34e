"""Find the column that says which payments were never made.

Headings such as `Status` say too little, so the values decide with them. A column is taken if it
has one reading, asked about if it has two, and left alone if it moves no money.
"""

from collections.abc import Sequence

import polars as pl

from pipelines.ingest.parsing import words
from pipelines.ingest.parsing.claim_statuses import holds_claim_statuses
from pipelines.ingest.parsing.headings import (
    names_a_status,
    of_claims,
    of_payments,
    of_something_else,
)
from pipelines.ingest.parsing.sample import Sample, assignment, listing, which_column
from pipelines.ingest.parsing.words import Standing, any_word, plain
from pipelines.ingest.sources.source import Unreadable
from pipelines.settings.ingest import Words

_flags_void = any_word(
    r"void(ed)?|cancell?(ed|ation)?|stop(ped)?|deleted?|revers(ed|al)|rejected|\w*storn\w*|"
    r"annul\w*|anul\w*|geannuleerd|geloscht"
)
_is_surely_of_payments = any_word(r"void(ed)?|stop(ped)?|storno\w*")
_flags_valid = any_word(
    r"valid|gultig|active|current|^included?$|^(is )?(paid|posted|approved)( flag| ind| y n)?$"
)
_flags_invalid = any_word(r"^(is )?(excluded?|ignored?|duplicate|superseded|test)( flag| ind)?$")
_BARE = ("status", "status code", "sts", "statut", "estado", "stato", "tila", "durum")
_LIKE_A_DAY = r"^\w{1,9}[-/. ]\w{1,9}[-/., ]+\d{2,4}\b|^(19|20)\d{6}$"
_NO_DAY = r"9999|^[0\W]+$|1899|1900"


def find_voids(sample: Sample, listed: Words, known: str | None) -> str | None:
    """Of two, such as a status and a date of voiding, one must show all that the other does."""
    found = [name for name in sample.unmapped if _shows_voids(sample, name, listed, name == known)]
    marks = {name: is_void(sample.text(name), listed).fill_null(False) for name in found}
    best = max(found, key=lambda name: marks[name].sum(), default=None)
    if best and any((void & ~marks[best]).any() for void in marks.values()):
        raise which_column("voided", found)
    return best


def is_void(text: pl.Series, listed: Words) -> pl.Series:
    """Null where a value is empty or unknown. A date is the day of the voiding."""
    standing = words.translated(text, lambda value: words.standing_of(value, listed))
    dated = pl.when(text.str.contains(_LIKE_A_DAY)).then(~text.str.contains(_NO_DAY))
    return pl.select(pl.coalesce(standing == Standing.VOID, dated)).to_series()


def _shows_voids(sample: Sample, name: str, listed: Words, is_known: bool) -> bool:
    values = sample.values(name)
    if not values or of_something_else(name) or (of_claims(name) and not of_payments(name)):
        return False
    if _flags_void(name) and not names_a_status(name):
        return _is_a_flag(sample, name, listed)
    for flags, says_void in (_flags_valid, words.says_no), (_flags_invalid, words.says_yes):
        if flags(name) and all(words.says_yes(v) or words.says_no(v) for v in values):
            return _ask_if_by_payment(sample, name, list(filter(says_void, values)), values)
    if not sample.codes(name):
        return _ask_if_by_payment(sample, name, list(filter(words.says_void, values)))
    if holds_claim_statuses(sample, name, listed) and not any(map(words.says_paid, values)):
        return _ask_if_by_payment(sample, name, [v for v in values if "void" in plain(v)])
    return _is_a_status(sample, name, listed, is_known)


def _is_a_flag(sample: Sample, name: str, listed: Words) -> bool:
    """Such as `Cancelled` with yes and no, `Void Date` or `Void Reason`."""
    values = sample.values(name)
    if sample.has_dates(name):
        return _is_surely_of_payments(name) or _ask_if_by_payment(sample, name, values)
    if all(words.standing_of(value, listed) for value in values):
        return not sample.describes_claims(name)
    if sample.text(name).has_nulls() and sample.numbers(name) is None:
        return _ask_if_by_payment(sample, name, values)
    return False


def _is_a_status(sample: Sample, name: str, listed: Words, is_known: bool) -> bool:
    values = sample.codes(name)
    standing = {value: words.standing_of(value, listed, is_flag=False) for value in values}
    void = [value for value in values if standing[value] is Standing.VOID]
    unknown = [value for value in values if standing[value] is None]
    paid = list(filter(words.says_paid, values))
    # A `Payment State` may be Texas.
    is_named = names_a_status(name) and ("state" not in plain(name) or unknown != values)
    is_sure = is_known or (is_named and (of_payments(name) or bool(paid)))
    is_mostly_paid = 2 * sample.text(name).is_in(paid).sum() > sample.rows.height
    may_be = plain(name) in _BARE or (is_mostly_paid and not of_something_else(name))
    if len(sample.money_with(name, unknown)):
        is_telling = len(values) > 1 or is_known or sample.text(name).has_nulls()
        if (is_sure and is_telling) or (may_be and sample.varies_within_claims(name)):
            raise _which_are_void(sample, name, void, unknown)
    if is_sure or any(value in listed.void for value in values):
        return bool(void) or not unknown
    # A cancellation is also what travel insurers pay for.
    doubtful = [value for value in void if "cancellation" not in plain(value)]
    if sample.varies_within_claims(name):
        doubtful += filter(words.says_not_ours, values)
        doubtful += filter(
            words.says_not_yet, values if any(map(words.says_in_order, values)) else ()
        )
    return _ask_if_by_payment(sample, name, doubtful, values)


def _ask_if_by_payment(
    sample: Sample, name: str, void: list[str], values: Sequence[str] = ()
) -> bool:
    """Negative lines take their payments back by themselves, so they raise no question."""
    if not (sample.money_with(name, void) > 0).any() or sample.describes_claims(name):
        return False
    cure = [assignment("columns.voided", name)]
    cure += [] if sample.has_dates(name) else [assignment("ingest.words.void", void)]
    if paid := [value for value in values if value not in void]:
        cure.append(assignment("ingest.words.paid", paid))
    raise Unreadable(
        f"Its column `{name}` says {listing(void)} of some payments. If those were never paid, "
        f"set {' and '.join(cure)}. If they count, set {assignment('columns.voided', '')}."
    )


def _which_are_void(sample: Sample, name: str, void: list[str], unknown: list[str]) -> Unreadable:
    usual = sample.text(name).value_counts(sort=True).item(0, 0)
    paid = [value for value in unknown if value == usual or void]
    doubtful = [value for value in unknown if value not in paid]
    lists = {"ingest.words.paid": paid, "ingest.words.void": doubtful}
    example = " and ".join(assignment(setting, listed) for setting, listed in lists.items())
    return Unreadable(
        f"Its column `{name}` looks like the status of each payment, but it is not known whether "
        f"money was paid where it says {listing(unknown)}. List each value as paid or void, for "
        f"example with {example}, and set {assignment('columns.voided', name)}. If every line "
        f"counts, set {assignment('columns.voided', '')}."
    )
