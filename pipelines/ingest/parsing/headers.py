"""Find a field's columns in a header, by its own name or by the trade's usual names."""

import json
import re
import unicodedata
from collections.abc import Iterable, Sequence

from pipelines.ingest.sources.header_row import as_written
from pipelines.ingest.sources.source import Unreadable


def _names(text: str) -> list[str]:
    return [name.strip() for name in text.split(",")]


def _dates(events: str, others: str = "") -> list[str]:
    templates = ("{} date", "date {}", "{} dt", "dt {}", "{} on", "{} at")
    names = [template.format(event) for event in _names(events) for template in templates]
    return names + _names(others)


def _ids(things: str, words: str) -> list[str]:
    return [f"{thing} {word}" for thing in _names(things) for word in _names(words)]


_EVENTS = {
    "occurrence_date": "occurrence, occurred, loss, accident, acc, incident, injury, event, onset",
    "report_date": "report, reported, rpt, notification, notified, notice, received, fnol, "
    "claim reported, loss reported",
    "close_date": "close, closed, closing, closure, settlement, settled, finalisation, "
    "finalization, finalised, finalized, claim closed",
    "reopen_date": "reopen, reopened, reopening",
    "payment_date": "payment, paid, pay, pmt, transaction, trans, txn, check, cheque",
    "reserve_date": "reserve, estimate, transaction, change",
    "evaluation_date": "evaluation, eval, valuation, val, as of, as at, snapshot",
}

USUAL_NAMES = {
    **{field: _dates(events) for field, events in _EVENTS.items()},
    "occurrence_date": _dates(_EVENTS["occurrence_date"], "dol, occurred, onset week"),
    "report_date": _dates(_EVENTS["report_date"], "reported, notified, report week"),
    "evaluation_date": _dates(_EVENTS["evaluation_date"], "as of, as at, valued as of"),
    "claim_id": ["claim", *_ids("claim, clm", "id, number, no, nr, num, nbr, #, ref, reference")],
    # Not a mere reference, which payments may share: lines of one id replace each other.
    "payment_id": _ids("payment, pmt, transaction, trans, txn", "id"),
    "amount": _names(
        "paid, payment, amt, paid amount, amount paid, paid amt, payment amount, payment amt, "
        "transaction amount, trans amount, txn amount, paid loss, loss paid, check amount"
    ),
    # Not `reserve amount`, which some loss runs use for the total incurred.
    "case_reserve": _names(
        "case reserves, reserve, reserves, reserve balance, outstanding, "
        "outstanding reserve, outstanding amount, case estimate, case outstanding, os, os reserve"
    ),
    "reserve_change": _names(
        "reserve movement, change in reserve, case reserve change, case reserve movement"
    ),
    "paid_to_date": _names("total paid, paid total, cumulative paid, cum paid, itd paid, paid itd"),
    "incurred": _names(
        "total incurred, incurred total, incurred amount, incurred loss, incurred to date"
    ),
    "transaction_type": _names("trans type, txn type, transaction code, movement type"),
    "currency": _names("ccy, curr, currency code, payment currency, transaction currency"),
    "voided": _names("void, is void, is voided, void flag, voided flag"),
    "segment": _names("reserving segment, reserving class"),
}
"""A line of business is not taken for the segment: whether to split a book is the user's call."""

_PARTS = (("year", "yr"), ("month", "mth", "quarter", "qtr"), ("day",))


def find_column(
    field: str, wanted: str | Sequence[str] | None, header: Sequence[str]
) -> list[str] | None:
    """The columns that the setting `wanted` names, or else those that the header suggests."""
    if wanted:
        found = [_named(name, header) for name in ([wanted] if isinstance(wanted, str) else wanted)]
        return [name for name in found if name] if all(found) else None
    if own := _named(field, header):
        return [own]
    usual = _among(USUAL_NAMES.get(field, ()), header)
    if len(usual) > 1:
        raise Unreadable(
            f"Its {field} could be any of the columns {usual}. Name one in the settings, as in "
            f"`columns.{field} = {json.dumps(usual[0], ensure_ascii=False)}`."
        )
    return usual or _date_parts(field, header)


def _letters(name: str) -> str:
    words = re.findall(r"[^\W_]+|#", unicodedata.normalize("NFKC", name).casefold())
    return "".join(word for word in words if word != "of")


def _among(names: Iterable[str], header: Sequence[str]) -> list[str]:
    known = {_letters(name) for name in names} - {""}
    known |= {name.replace("date", "dateof", 1) for name in known}  # As in DateOfLoss.
    return [name for name in header if _letters(as_written(name)) in known]


def _named(wanted: str, header: Sequence[str]) -> str | None:
    """The column of that name, or else the one that differs only in case and punctuation."""
    found = _among([wanted], header)
    if wanted in header:
        found = [name for name in header if name == wanted or name.startswith(f"{wanted} (column ")]
    if len(found) > 1:
        raise Unreadable(f"`{wanted}` could be any of the columns {found}. Rename all but one.")
    return found[0] if found else None


def _date_parts(field: str, header: Sequence[str]) -> list[str] | None:
    """Such as `accident year` and `accident month`. A year alone is too coarse to assume."""
    found = []
    for event in _names(_EVENTS[field]) if field in _EVENTS else ():
        year, within, day = (_among([f"{event} {w}" for w in part], header) for part in _PARTS)
        months = _among([f"{event} month", f"{event} mth"], within)
        if year and within:
            found.append([*year[:1], *(months or within)[:1], *(day[:1] if months else ())])
    if len(found) > 1:
        raise Unreadable(
            f"Its {field} could be {' or '.join(map(str, found))}. Name one in `columns.{field}`."
        )
    return found[0] if found else None
