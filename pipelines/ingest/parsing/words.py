"""What claims systems write in their columns of statuses and marks, in several languages."""

import re
import unicodedata
from collections.abc import Callable, Iterable
from enum import StrEnum
from functools import lru_cache

import polars as pl

from pipelines.settings.ingest import Words


@lru_cache(maxsize=1 << 14)
def plain(text: str) -> str:
    """In lower case and without accents, with one space between words. A bare sign stays."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", text)
    letters = "".join(
        c for c in unicodedata.normalize("NFKD", spaced) if not unicodedata.combining(c)
    )
    signed = letters if re.fullmatch(r"[-+]\d?", letters) else None
    return signed or " ".join(re.findall(r"[^\W_]+|[#%]", letters.casefold())) or text


def any_word(pattern: str) -> Callable[[str], bool]:
    """A test for a text in which one of these alternatives stands as whole words."""
    return lambda text: re.search(rf"(?:^| )(?:{pattern})(?: |$)", plain(text)) is not None


def _whole(pattern: str, beside: str = "") -> Callable[[str], bool]:
    """A test for a text that says only that. `not paid` must not pass for `paid`."""
    around = rf"\d+|{beside}" if beside else r"\d+"
    whole = rf"(?:(?:{around}) )*(?:{pattern})(?: (?:{around}))*"
    return lambda text: re.fullmatch(whole, plain(text)) is not None


class Standing(StrEnum):
    """Of a payment."""

    PAID = "paid"
    VOID = "void"


class Status(StrEnum):
    """Of a claim."""

    OPEN = "open"
    REOPENED = "reopened"
    CLOSED = "closed"


class Side(StrEnum):
    PLUS = "plus"
    MINUS = "minus"


_OF_PAYMENTS = "payment|pmt|pay|check|cheque|chq|eft|ach|transaction|by|bank|zahlung|paiement|pago"
says_nothing = _whole(r"null|none|nan|n ?a|blank|[-–—.]+")
_says_void = _whole(
    r"void(ed)?|cancell?(ed|ation)?|canc|cxl|stop(ped)?|rejected|declined|failed|bounced|returned|"
    r"dishonou?red|deleted|reversed|revoked|recalled|annulled|spoil(ed|t)|stale( dated)?|"
    r"storniert|annulliert|ungultig|geloscht|abgelehnt|gesperrt|annulee?|rejetee?|"
    r"(anul|annull|cancel|rechaz|storn|estorn|rejeit)a[dt][oa]|geannuleerd|vervallen|gestorneerd|"
    r"makulerad|makulert|annull?eret|annullert|anulowan[aey]|(stornov|zrus)[ae]n[aoy]|peruttu|"
    r"peruutettu|mitatoity|iptal( edildi)?|(отмен|аннулирова|сторнирова)е?н[ао]?|"
    r"已?(作废|取消|撤销)|無効",
    f"{_OF_PAYMENTS}|unpaid",
)
says_paid = _whole(
    r"paid|(re ?)?issued|(un)?cleared|(en)?cashed|posted|booked|(un)?reconciled|processed|"
    r"completed?|released|sent|printed|(un)?presented|honou?red|executed|disbursed|transmitted|"
    r"success(ful)?|(be|ge|ausge|ausbe)zahlt|(ge|ver)bucht|ausgefuhrt|uberwiesen|"
    r"(paye|regle|encaisse|comptabilise|execute|effectue)e?|emise?|"
    r"(pag|cobr|abon|contabiliz|contabilizz|efetu|incass)a[dt][oa]|emitid[oa]|emess[oa]|"
    r"eseguit[oa]|pag[oa]|(uit)?betaald|geboekt|verwerkt|betalt|(ut)?betald|(wy|za)p[lł]acon[aey]|"
    r"utbetalt|udbetalt|(vy|za)placen[aoy]|maksettu|odendi|(о|вы)плачен[ао]?|已(支付|付款?)|支払済み?",
    f"{_OF_PAYMENTS}|part|partly|partially|fully|in full",
)
says_not_yet = _whole(
    r"pending|awaiting|scheduled|planned|draft|(on )?hold|held|unpaid|not (yet )?(paid|approved)|"
    r"test|unapproved|unauthori[sz]ed|geplant|ausstehend|en attente|pendiente|in attesa",
    f"{_OF_PAYMENTS}|approval|authori[sz]ation|release",
)
says_not_ours = _whole(
    r"dummy|forecast|budget|projected|duplicate|superseded|ceded|reinsurance|retro(ceded)?",
    "record|data|entry|line|share",
)
says_in_order = _whole(
    r"ok|active|live|valid|normal|regular|final|approved|authori[sz]ed|confirmed|settled|open|"
    r"closed|outstanding|replacement|aktiv|gultig|freigegeben|actif|validee?|valid[oa]|activ[oa]|"
    r"liquida[dt][oa]|actief",
    _OF_PAYMENTS,
)
says_money_back = _whole(
    r"recover(y|ies|ed)|salvage|subro(gation)?|refund(ed)?|reversal|repayment|claw ?back|receipt|"
    r"credit (note|memo)|storno|stornierung|regress|ruck(zahlung|erstattung|buchung)|gutschrift|"
    r"recours|annulation|extourne|recobro|recupero|recuperacion|salvamento|anulacion|devolucion|"
    r"rivalsa|estorno|ressarcimento|verhaal|regres|terugbetaling|einzahlung|"
    r"(zahlungs|geld)eingang|encaissement|reintegro|incasso|ontvangst|aterbetalning|zwrot",
    f"{_OF_PAYMENTS}|loss|claim|expense|indemnity|deductible|excess|reinsurance|ri|third|party|tp|"
    "salvage|subro(gation)?|recovery|refund|received|from|of|overpayment|insured|insurer|proceeds",
)
says_either_way = _whole(
    r"re ?imburse(ments?|d)?|reimb|restitution|rebate|charge ?back|contribution|(ruck)?erstattung|"
    r"remboursement|reembolso|rimborso",
    f"{_OF_PAYMENTS}|loss|claim|expense|indemnity|deductible|excess|reinsurance|ri|third|party|tp|"
    "received|from|of|overpayment|insured|insurer",
)
"""The insurer may have made a reimbursement, or received one."""
says_payment = _whole(
    r"payments?|paid|pay|pmt|indemnity|expenses?|alae|disbursement|(schaden|aus)?zahlung|"
    r"entschadigung|paiement|reglement|indemnite|pago|indemnizacion|pagamento|betaling|uitkering|"
    r"decaissement|pymt|pmnt|paym",
    "loss|claim|indemnity|expense|medical|legal|final|partial|interim",
)
may_say_payment = _whole(r"p|pd|py|ind|los|loss|lp|che?c?k|cheque")
may_say_money_back = _whole(r"rec|rcv|rcvy|recov|received|sub|subr|sal|salv|rfd|rfnd|rev|deposit")
may_say_reserve = _whole(r"r|res|rsv|resv|rsrv|os|o s|outstanding|incurred")
"""These three say so only in each other's company."""
says_reserve = _whole(
    r"reserves?|estimate|ruckstellung|reserveanderung|provision|reserva|riserva|reservering",
    "case|loss|indemnity|expense|initial|change|movement|balance|adjustment|increase|decrease|set",
)
_YES = ("y", "yes", "true", "t", "1", "-1", "x", "v", "j", "ja", "wahr", "oui", "vrai", "si", "sim")
_NO = ("n", "no", "false", "f", "0", "nein", "falsch", "non", "faux", "nao", "nee")

_REOPENED = (
    r"re ?ope?n(e?d)?|re ?activated|wieder ?(er|ge)o(e)?ffnet|wieder ?aufgenommen|"
    r"(re|r)ouverte?|reabiert[oa]|reaperturad[oa]|riapert[oa]|reabert[oa]|heropend|ateroppnad"
)
_CLOSED = (
    r"(re ?)?closed?|clsd|(ab)?geschlossen|cloturee?|(re)?fermee?|(cerr|encerr|fech)ad[oa]|"
    r"(ri)?chius[oa]|(af)?gesloten|avslutad|settled|finali[sz]ed|denied|withdrawn|"
    r"resolved|completed"
)
_NOT_NOW = (
    r"not|never|no|non|cannot|may|can|to|be|for|pending|awaiting|was|previously|prev|formerly|"
    r"partly|partially|once|after|from|following|nicht|nach|apres|tras|dopo"
)
_STEP = re.compile(
    rf"\b(?P<aside>(?:{_NOT_NOW}) (?:being |been )?)?"
    rf"(?:(?P<reopened>{_REOPENED})|(?:{_CLOSED})(?! claim| file))\b"
)
_STATUSES = {
    Status.REOPENED: _whole(rf"({_REOPENED})( .*)?", "claim|file|open"),
    Status.CLOSED: _whole(
        r"(re ?)?closed?( .*)?|clsd|settled|finali[sz]ed|final|denied|declined|withdrawn|"
        r"repudiated|cnp|cwop|cwp|(ab)?geschlossen|erledigt|close?|cloturee?|fermee?|sans suite|"
        r"(cerr|termin|encerr|fech|finaliz)ad[oa]|chius[oa]|(af)?gesloten|afgehandeld|"
        r"afgewikkeld|avslutad",
        "claim|file",
    ),
    Status.OPEN: _whole(
        r"open(ed)?( .*)?|offen|in bearbeitung|ouverte?|en cours|abiert[oa]|apert[oa]|abert[oa]|"
        r"lopend|in behandeling|oppen",
        "claim|file",
    ),
}
_STATUS_CODES = {
    **dict.fromkeys(("o", "op", "opn", "active", "pending", "outstanding"), Status.OPEN),
    **dict.fromkeys(("r", "ro", "reo"), Status.REOPENED),
    **dict.fromkeys(("c", "cl", "cls", "rc"), Status.CLOSED),
}
_FLAG = re.compile(r"(?:claim )?(?:is )?(open|closed)(?: claim)?(?: flag| ind| indicator| y n)?")
SIDES = (
    *(("dr", "cr"), ("db", "cr"), ("dt", "ct"), ("+", "-"), ("soll", "haben"), ("debe", "haber")),
    *(("dare", "avere"), ("debit", "credit"), ("debet", "credit"), ("debito", "credito")),
    *(("outgoing", "incoming"), ("outbound", "inbound"), ("outflow", "inflow"), ("out", "in")),
    *(("ausgang", "eingang"), ("af", "bij"), ("cargo", "abono"), ("plus", "minus")),
    *(("debet", "kredit"), ("debit", "kredit"), ("dbit", "crdt"), ("deb", "cred"), ("wn", "ma")),
    *(("borc", "alacak"), ("дебет", "кредит"), ("дт", "кт"), ("借", "贷"), ("借方", "貸方")),
    *(("d", "c"), ("s", "h"), ("d", "h"), ("d", "k"), ("1", "-1"), ("+1", "-1")),
)
"""A debit is a payment, as in the insurer's account of claims paid."""


def says_yes(value: str) -> bool:
    return plain(value) in _YES


def says_no(value: str) -> bool:
    return plain(value) in _NO


def says_void(value: str) -> bool:
    """Also with a reason after it, as in `Void - wrong payee`."""
    return _says_void(value) or _says_void(re.split(r" [-–]|[:;,(/]", value)[0])


def standing_of(value: str, listed: Words, is_flag: bool = True) -> Standing | None:
    """Under a heading such as `Void`, which makes it a flag, yes means void."""
    if own := _listed(value, listed, Standing):
        return Standing(own)
    if says_void(value) or (is_flag and says_yes(value)):
        return Standing.VOID
    stands = (says_paid, says_in_order, says_nothing, says_money_back, says_payment)
    if any(says(value) for says in stands) or (is_flag and says_no(value)):
        return Standing.PAID
    return None


def status_of(value: str, listed: Words, with_codes: bool = True) -> Status | None:
    """Codes such as `C` say something only in a column that is known to hold statuses."""
    if own := _listed(value, listed, (Status.OPEN, Status.CLOSED)):
        return Status(own)
    steps = list(_STEP.finditer(plain(value)))
    if any(step["reopened"] for step in steps) and len(steps) > 1:
        # Of a history such as `Closed-Reopened`, the last step holds.
        for step in reversed(steps):
            if not step["aside"]:
                return Status.REOPENED if step["reopened"] else Status.CLOSED
    code = _STATUS_CODES.get(plain(value)) if with_codes else None
    return next((status for status, says in _STATUSES.items() if says(value)), code)


def status_under(heading: str, value: str, listed: Words) -> Status | None:
    """Under a heading such as `Is Closed`, yes and no are statuses."""
    flag = _FLAG.fullmatch(plain(heading))
    if flag and (says_yes(value) or says_no(value)):
        return Status.CLOSED if says_yes(value) == (flag[1] == "closed") else Status.OPEN
    return status_of(value, listed)


def side_of(value: str, listed: Words) -> Side | None:
    if own := _listed(value, listed, Side):
        return Side(own)
    sides = {word: side for pair in SIDES for word, side in zip(pair, Side, strict=True)}
    return sides.get(plain(value))


def translated(text: pl.Series, meaning_of: Callable[[str], str | None]) -> pl.Series:
    """Each different value is looked up once."""
    found = {value: meaning_of(value) for value in text.drop_nulls().unique()}
    known = {value: str(meaning) for value, meaning in found.items() if meaning}
    return text.replace_strict(known, default=None, return_dtype=pl.String)


def _listed(value: str, listed: Words, meanings: Iterable[str]) -> str | None:
    return next((m for m in meanings if plain(value) in map(plain, getattr(listed, m))), None)
