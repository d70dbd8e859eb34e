"""Columns of money that no field takes, such as expenses and recoveries beside the indemnity."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import product

import polars as pl

from pipelines.ingest.parsing.amounts import currency_named
from pipelines.ingest.parsing.sample import Sample, assignment
from pipelines.ingest.parsing.words import any_word, plain

_COST = (
    r"indemnity|indem|ind|expenses?|exp|a?lae|dcce?|legal|defen[cs]e|medical|med|fees?|costs?|"
    r"damages|tax|vat|gst|interest|debits?|dr|\w*(kosten|spesen|honorar|entschadigung|leistung)\w*|"
    r"soll|mwst|frais|indemnites?|principal|tva|gastos|indemnizacion|debe|iva|spese|indennizzo|"
    r"dare|despesas|indenizacao|uitkering"
)
_BACK = (
    r"recover(y|ies|ed)|recov|rec|salvage|salv|subro\w*|refund\w*|reimburse\w*|credits?|cr|"
    r"receipts?|received|money in|inflow|collected|\w*(regres|erlos|ruckzahlung|erstattung)\w*|"
    r"haben|recours|sauvetage|"
    r"recobros?|recuper\w*|salvamentos?|haber|rivals[ae]|avere|ressarcimento|verhaal"
)
_PAID = (
    r"paid|pd|payments?|pmts?|payout|disburse\w*|\w*(zahlung|zahlungen|zahlt)|paye|regle|"
    r"reglements?|paiements?|pagad[oa]s?|pagos?|pagat[oi]|betaald"
)
_AMOUNT = r"amounts?|amt|loss|losses|value|\w*betrag|montant|importe|importo|\w*bedrag|valor"
_ABBREVIATIONS = ("ind", "exp", "med", "dr", "cr", "rec", "pd")
_COST_OF = re.compile("(cost|fee|expense|kosten)s?$")
"""What a recovery costs is no recovery."""
_is_cost, _is_back, _is_paid = any_word(_COST), any_word(_BACK), any_word(_PAID)
_is_money = any_word(f"{_COST}|{_BACK}|{_PAID}|{_AMOUNT}")
_is_reserve = any_word(
    r"reserves?|res|rsv|outstanding|os|o s|rbns|unpaid|estimated?|\w*(ruckstellung|reserve)\w*|"
    r"provisions?|reservas?|riserv[ae]|pendiente"
)
_is_total = any_word(r"total\w*|tot|\w*gesamt\w*|summe|totaal")
_is_net = any_word(r"net|netto?|neto")
_is_other_version = any_word(
    r"gross|brut\w*|original|orig|local|base|foreign|converted|reporting|equivalent|fx|100"
)
_is_cumulative = any_word(r"cumul\w*|cum|kumul\w*|acumul\w*|running|to date|itd|ptd|balance")
_is_of_a_period = any_word(r"peri|period\w*|[ymq]td|prior|previous|last|change|movement|this")
_is_no_payment = any_word(
    r"limits?|premium|insured|incurred|billed|claimed|invoiced?|allowed|charged|demand|expected|"
    r"reinsur\w*|ceded|ri|which|incl\w*|portion|davon|dont|share|rate|pct|percent\w*|%|ratio|"
    r"factor|count|number|num|no|nbr|#|id|ref|reference|key|seq\w*|code|cd|"
    r"type|flag|indicator|score|status|method|terms|cent(re|er)|account|batch|year|month|quarter|"
    r"weeks?|days?|hours?|age|lag|delay|zip|postcode|postal|units?|quantity|qty|potential|"
    r"requested|quoted|(vehicle|property|building|contents|cargo|market|agreed|asset) value|"
    r"\w*(stelle|art|nummer|nr|jahr|pramie|kurs|aufwand)|prime|prima|numero|taux"
)
_is_of_something_else = any_word(r"policy|time|lat|latitude|lon|lng|longitude|wages?|salary|miles")
_is_retention = any_word(r"deductible|excess|retention|sir|selbstbe\w*|franchise|franquicia")


@dataclass(frozen=True)
class FurtherAmounts:
    """Columns that could be parts of a field, and that it is not seen to include."""

    field: str
    mapped: list[str]
    signed: list[str]
    """With a minus before those that would be subtracted."""

    @property
    def columns(self) -> list[str]:
        return [name.removeprefix("-") for name in self.signed]

    @property
    def as_sum(self) -> str:
        return assignment(f"columns.{self.field}", [*self.mapped, *self.signed])


def further_amounts(sample: Sample, field: str) -> FurtherAmounts | None:
    mapped, whole = list(sample.fields.get(field, ())), sample.money(field)
    figures = dict(_figures(sample, field))
    numbers = {
        n: v for n, v in figures.items() if (v != whole).any() and not v.is_in([0.0, 1.0]).all()
    }
    versions = [name for name in numbers if _is_version(name)]
    parts = [name for name in numbers if name not in versions and _is_part(sample, name, whole)]
    back = [name for name in parts if _is_back(name) and not _COST_OF.search(plain(name))]
    costs = [name for name in parts if name not in back]
    spent, recovered = (sum((numbers[n] for n in names), 0 * whole) for names in (costs, back))
    others = [numbers[name] for name in versions]
    has_costs, has_back = _included(whole, spent, recovered, others, mapped)
    signed = [
        *([] if has_costs else costs),
        *([] if has_back else (f"-{n}" if numbers[n].sum() > 0 else n for n in back)),
    ]
    # A part that is zero today must be in the sum all the same.
    unused = [
        name for name, values in figures.items() if (values == 0).all() and names_a_part(name)
    ]
    signed += [f"-{name}" if _is_back(name) else name for name in unused] if signed else []
    minus = sample.subtracted.get(field, ())
    own = [f"-{name}" if name in minus else name for name in mapped]
    return FurtherAmounts(field, own, signed) if signed else None


def names_a_part(column: str) -> bool:
    return (_is_cost(column) or _is_back(column)) and not _is_no_payment(column)


def names_payments(column: str) -> bool:
    return _is_paid(column) and not _is_no_payment(column)


def _figures(sample: Sample, field: str) -> Iterator[tuple[str, pl.Series]]:
    """The unmapped columns that hold figures, and whose names allow that they are of this field."""
    is_out_of_step = _is_cumulative if field == "amount" else _is_of_a_period
    for name in sample.unmapped:
        if _is_no_payment(name) or is_out_of_step(name) or sample.has_dates(name):
            continue
        if _is_reserve(name) != (field == "case_reserve"):
            continue
        if _is_retention(name) and not _is_back(name):
            continue
        if _is_of_something_else(name) and not (_is_cost(name) or _is_paid(name)):
            continue
        if (values := sample.numbers(name)) is not None:
            yield name, values


def _is_version(name: str) -> bool:
    """The same money in another way: gross, net, in all, or in another currency."""
    if _is_cost(name) or _is_back(name):
        return False
    in_currency = currency_named(pl.Series(plain(name).split())).count() > 0
    return in_currency or _is_total(name) or _is_net(name) or _is_other_version(name)


def _is_part(sample: Sample, name: str, whole: pl.Series) -> bool:
    """The less its name says, the more its values must look like a part of the payments."""
    words, text, values = plain(name).split(), sample.text(name), sample.numbers(name)
    assert values is not None
    is_by_payment = "payment_date" in sample.fields
    if is_by_payment and _is_total(name) and sample.describes_claims(name):
        return False
    if all(_is_money(word) or _is_total(word) or _is_reserve(word) for word in words):
        return True
    if words[-1] not in _ABBREVIATIONS and (names_a_part(words[-1]) or _is_paid(words[-1])):
        return True
    has_cents = text.str.contains(r"[.,]\d\d\D*$").any()
    has_gaps = ((values == 0) != (whole == 0)).any()
    if _is_money(name) or _is_reserve(name):
        return has_cents or has_gaps
    return is_by_payment and has_cents and has_gaps and sample.varies_within_claims(name)


def _included(
    whole: pl.Series,
    costs: pl.Series,
    back: pl.Series,
    versions: Sequence[pl.Series],
    mapped: Sequence[str],
) -> tuple[bool, bool]:
    """Whether the mapped amount holds the costs, and the recoveries, by its figures or its name."""
    if not mapped:
        return False, False
    # A sum that recoveries have raised does not hold them as it should.
    direction = float(back.sum()) * float(costs.sum())
    fits = [
        (with_costs == 1, with_back != 0 and with_back * direction <= 0)
        for base, with_costs, with_back in product([0 * whole, *versions], (0, 1), (0, 1, -1))
        if _nearly_all((base + with_costs * costs + with_back * back - whole).abs() < 0.05)
    ]
    is_total = _is_total(mapped[0]) and not _is_cost(mapped[0])
    gross = whole.abs() + back.abs() + 0.05
    return (
        any(has_costs for has_costs, _ in fits) or (is_total and _nearly_all(costs.abs() <= gross)),
        any(has_back for _, has_back in fits) or _is_net(mapped[0]),
    )


def _nearly_all(holds: pl.Series) -> bool:
    """A sample has many rows for each value that is rare in the file, so none is outvoted."""
    return holds.sum() >= 0.995 * len(holds)
