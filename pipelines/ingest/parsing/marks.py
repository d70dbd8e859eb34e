"""Find the column that gives unsigned amounts their signs, such as DR and CR."""

from pipelines.ingest.parsing import words
from pipelines.ingest.parsing.headings import of_something_else
from pipelines.ingest.parsing.sample import Sample, assignment, listing, which_column
from pipelines.ingest.parsing.words import Side, any_word, plain
from pipelines.ingest.sources.source import Unreadable
from pipelines.settings.ingest import Words

_names_sides = any_word(
    r"dr ?cr|cr ?dr|db ?cr|d ?c|c ?d|debit\w* (or )?credit\w*|credit (or )?debit|debet credit|"
    r"sign|signe|signo|segno|sens|vorzeichen|s ?h|soll ?haben\w*|shkzg|debe haber|d h|dare avere|"
    r"debet kredit|posting key|buchungsschlussel|bschl|af bij|pay rec\w*|\+ ?/ ?-"
)
_flags_money_back = any_word(
    r"credit|reversal|refund|reimbursement|recovery|receipt|negative|gutschrift"
)
_BRIEF = ("c", "h", "k", "-1", "-", "in", "ma")
"""These could be a class or a grade just as well."""


def find_marks(sample: Sample, listed: Words, known: str | None) -> str | None:
    found = [name for name in sample.unmapped if _gives_signs(sample, name, listed, name == known)]
    sides = [words.translated(sample.text(n), lambda v: words.side_of(v, listed)) for n in found]
    if any((each != sides[0]).any() for each in sides):
        raise which_column("debit_credit", found)
    return found[0] if found else None


def _gives_signs(sample: Sample, name: str, listed: Words, is_known: bool) -> bool:
    values = [v for v in sample.codes(name) if v == "-" or not words.says_nothing(v)]
    plus, minus = ([v for v in values if words.side_of(v, listed) is side] for side in Side)
    is_listed = any(value in listed.minus for value in values)
    is_named = is_known or is_listed or _names_sides(name)
    if not is_named and _flags_money_back(name):
        _refuse_flag(sample, name, values)
    is_pair = any({*map(plain, values)} == {*pair} for pair in words.SIDES)
    is_spelt = bool(minus) and not any(plain(value) in _BRIEF for value in minus)
    is_whole = len(plus) + len(minus) == len(values)
    if not is_named and (of_something_else(name) or not (is_pair or (is_spelt and is_whole))):
        return False
    if not is_whole:
        if len(values) > 1 and not (sample.money() < 0).any():
            raise _which_are_credits(name, minus or [sample.rarest(name)], values)
        return False
    debits, credits = (sample.money_with(name, side) for side in (plus, minus))
    is_bank_statement = len(debits) and (debits < 0).all() and (credits > 0).all()
    if is_bank_statement or (len(credits) and (credits < 0).all()):
        return False  # The amounts have their signs already.
    if is_named and (is_listed or (credits > 0).all()):
        return bool(values)
    if not len(credits) or sample.describes_claims(name):
        return False
    if is_spelt and is_pair and (credits > 0).all():
        return True
    raise _which_are_credits(name, minus, values)


def _refuse_flag(sample: Sample, name: str, values: list[str]) -> None:
    """Such as `Is Refund`. One that is the same all through a claim says that it may have some."""
    flagged = list(filter(words.says_yes, values))
    amounts = sample.money_with(name, flagged)
    is_flag = all(words.says_yes(value) or words.says_no(value) for value in values)
    if is_flag and len(amounts) and (amounts > 0).all() and sample.varies_within_claims(name):
        raise _which_are_credits(name, flagged, values)


def _which_are_credits(name: str, minus: list[str], values: list[str]) -> Unreadable:
    plus = [value for value in values if value not in minus]
    return Unreadable(
        f"Its column `{name}` ({listing(values)}) looks like debit and credit marks. If amounts "
        f"with {listing(minus)} are to be subtracted, set "
        f"{assignment('columns.debit_credit', name)}, {assignment('ingest.words.minus', minus)} "
        f"and {assignment('ingest.words.plus', plus)}. If they have no bearing on the signs, set "
        f"{assignment('columns.debit_credit', '')}."
    )
