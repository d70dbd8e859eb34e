"""Find a field's columns in a header, by its own name or by the trade's usual names."""

import json
import re
import unicodedata
from collections.abc import Iterable, Sequence

from pipelines.ingest.parsing.words import any_word, plain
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

_FURTHER_NAMES = {
    "claim_id": _names(
        "occurrence number, claim file number, file number, schadennummer, schadensnummer, "
        "schaden nr, schaden id, numero sinistre, no sinistre, n sinistre, sinistre, "
        "numero siniestro, no siniestro, siniestro, numero sinistro, sinistro, schadenummer"
    ),
    "occurrence_date": _names(
        "schadendatum, schadensdatum, schadentag, ereignisdatum, unfalldatum, date survenance, "
        "date sinistre, fecha ocurrencia, fecha siniestro, data accadimento, data sinistro, "
        "data avvenimento, data ocorrencia, schadedatum"
    ),
    "report_date": _dates(
        "rept, rptd, advised",
        "meldedatum, meldetag, date declaration, fecha declaracion, fecha aviso, "
        "fecha notificacion, data denuncia, data aviso, melddatum, meldingsdatum",
    ),
    "close_date": _names(
        "abschlussdatum, schliessdatum, schliessungsdatum, erledigungsdatum, date cloture, "
        "fecha cierre, data chiusura, data encerramento, sluitdatum, sluitingsdatum"
    ),
    "payment_date": _names(
        "zahlungsdatum, zahldatum, zahltag, date paiement, date reglement, fecha pago, "
        "data pagamento, betaaldatum, betalingsdatum"
    ),
    "evaluation_date": _dates(
        "valued, evaluated, loss run",
        "valuation, evaluation, "
        "valued as at, data as of, stichtag, bewertungsdatum, bewertungsstichtag, date arrete, "
        "fecha valoracion, fecha corte, data valutazione, peildatum",
    ),
    "amount": _names(
        "betrag, zahlbetrag, zahlungsbetrag, montant, montant paye, montant regle, importe, "
        "importe pagado, importo, importo pagato, valor pago, bedrag"
    ),
    "paid_to_date": _names(
        "ptd, zahlungen kumuliert, gezahlt gesamt, bisher gezahlt, total paye, cumul paye, "
        "total regle, total pagado, pagado acumulado, totale pagato, totaal betaald"
    ),
    "case_reserve": _names(
        "amount outstanding, schadenreserve, ruckstellung, provision, reserva, reserva pendiente, "
        "riserva"
    ),
    "currency": _names("wahrung, waehrung, devise, moneda, moeda, divisa"),
}
"""They count only where no column has a usual name, so that a second such column asks nothing."""

_TO_DATE = "total|tot|ttl|cumulative|cum|(inception |life )?to date|todate|itd|ltd|ptd|so far"
PAID = "paid"
"""No field, but what `paid_to_date` may be called beside an evaluation date and a case reserve."""

_OF_LOSSES = "net|gross|loss|losses|claim|claims"
_WORDINGS = {
    "paid_to_date": (("paid|pd|payments?", _TO_DATE), f"{_OF_LOSSES}|amount|amt"),
    PAID: (("paid|payments",), f"{_OF_LOSSES}|amount|amt"),
    "incurred": (("incurred",), f"loss|losses|claim|claims|{_TO_DATE}|amount|amt"),
    "case_reserve": (
        ("reserves?|rsv|outstanding|os|o s|rbns|unpaid",),
        f"{_OF_LOSSES}|{_TO_DATE}|case|open|current|remaining|future|balance|estimate",
    ),
}
"""Further names of a loss run's amounts: the words that each needs, and those that it may have."""

_LINKS = ("of", "de", "du", "d", "del", "di", "da", "do", "la")
_PARTS = (("year", "yr"), ("month", "mth", "quarter", "qtr", "half", "semester"), ("day",))


def find_column(
    field: str, wanted: str | Sequence[str] | None, header: Sequence[str]
) -> list[str] | None:
    """The columns that the setting `wanted` names, or else those that the header suggests."""
    if wanted:
        found = [_named(name, header) for name in ([wanted] if isinstance(wanted, str) else wanted)]
        return [name for name in found if name] if all(found) else None
    if own := _named(field, header):
        return [own]
    parts = None
    if not (usual := _among(USUAL_NAMES.get(field, ()), header)):
        parts = _date_parts(field, header)
        further = {_unlinked(name) for name in _FURTHER_NAMES.get(field, ())}
        named = (n for n in header if _unlinked(as_written(n)) in further or _is_worded(field, n))
        usual = [] if parts else list(named)
    if len(usual) > 1:
        raise Unreadable(
            f"Its {field} could be any of the columns {usual}. Name one in the settings, as in "
            f"`columns.{field} = {json.dumps(usual[0], ensure_ascii=False)}`."
        )
    return usual or parts


def _is_worded(field: str, name: str) -> bool:
    if field not in _WORDINGS:
        return False
    needed, optional = _WORDINGS[field]
    word = "|".join([*needed, optional])
    has_all = all(any_word(each)(name) for each in needed)
    return has_all and re.fullmatch(f"({word})( ({word}))*", plain(as_written(name))) is not None


def _unlinked(name: str) -> str:
    return "".join(word for word in plain(name).split() if word not in _LINKS)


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
