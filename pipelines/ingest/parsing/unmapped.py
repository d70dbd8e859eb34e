"""Account for the columns that no heading or setting has mapped.

One that could change the money is understood by its values, or the load stops with a question.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace

import polars as pl

from pipelines.ingest.parsing import words
from pipelines.ingest.parsing.amounts import currency_named
from pipelines.ingest.parsing.claim_statuses import find_claim_status
from pipelines.ingest.parsing.formats import Formats
from pipelines.ingest.parsing.further_amounts import further_amounts, names_a_part, names_payments
from pipelines.ingest.parsing.headings import names_a_status, of_something_else
from pipelines.ingest.parsing.mapping import ColumnMap, missing_column
from pipelines.ingest.parsing.marks import find_marks
from pipelines.ingest.parsing.mirrors import refuse_mirrored_lines
from pipelines.ingest.parsing.payment_statuses import find_voids
from pipelines.ingest.parsing.sample import Sample, assignment, listing
from pipelines.ingest.parsing.shares import refuse_unapplied_shares, refuse_unknown_scale
from pipelines.ingest.sources.source import UNCALCULATED, Source, Unreadable
from pipelines.ledger.layout import source_column
from pipelines.settings.ingest import Columns, Ingest, Shape, Transactions, Words

_is_clerical = words.any_word(
    r"void(ed)?|stop(ped)?|cancell?\w*|clear\w*|cashed|due|posted|posting|value|invoice|service|"
    r"extract\w*|export\w*|run|load\w*|as of|valuation|updated?|modified|birth|dob|inception|"
    r"effective|expir\w*|policy"
)


def refuse_unmapped(source: Source, mapped: ColumnMap, columns: Columns, settings: Ingest) -> None:
    """By the first few thousand lines. A load then looks at them all."""
    understood(source.head().records().rows, mapped, columns, settings, {})


def refuse_uncalculated(
    source: Source, formats: Formats, mapped: ColumnMap, segments: Sequence[str]
) -> None:
    """Formulas without results, in a column that counts or could. A total row may have them."""
    used = {*segments, *mapped.used}
    for name in source.uncalculated:
        if name not in used and not names_a_part(name) and not names_a_status(name):
            continue
        is_unsaved = pl.col(source_column(name)) == UNCALCULATED
        found = (formats.records(chunk).rows.filter(is_unsaved) for chunk in source.chunks())
        if lines := [line for rows in found for line in rows["line"]]:
            raise Unreadable(
                f"Its column `{name}` has {len(lines):,} formula(s) that were never calculated, "
                f"the first in row {lines[0]}, and they would read as empty or zero. Open the "
                "workbook in a spreadsheet, let it calculate and save it, or export values."
            )


def understood(
    rows: pl.DataFrame,
    mapped: ColumnMap,
    columns: Columns,
    settings: Ingest,
    known: Mapping[str, str],
) -> ColumnMap:
    """With the fields that these rows show. `known` are those that the feed showed last time."""
    fields, layout = dict(mapped.fields), mapped.layout
    rows = Sample.of(rows, fields, mapped.subtracted).rows
    unsettled = {n for n in layout.schema if getattr(columns, n) is None and n not in fields}

    def sample() -> Sample:
        return Sample(rows, fields, mapped.subtracted)

    def take(field: str, find: Callable[[Sample, Words, str | None], str | None]) -> None:
        if field in unsettled and (column := find(sample(), settings.words, known.get(field))):
            fields[field] = [column]

    if settings.shape is Shape.AUTO:
        _refuse_other_shape(mapped.shape, sample())
    if "currency" in unsettled:
        _refuse_currencies(sample())
    take("debit_credit", find_marks)
    if "transaction_type" in layout.schema:
        _refuse_types(sample(), columns, settings.transactions)
    take("voided", find_voids)
    take("claim_status", find_claim_status)
    if "debit_credit" in unsettled - fields.keys() and columns.voided != "":
        refuse_mirrored_lines(sample())
    if columns.share is None and mapped.shape is not Shape.LINE_LIST:
        refuse_unapplied_shares(sample())
    if "share" in fields and settings.full_share is None:
        refuse_unknown_scale(sample())
    if mapped.shape is Shape.PAYMENT_LINES and "close_date" in unsettled:
        _refuse_no_closings(sample())
    if {"incurred", "case_reserve"} <= unsettled:
        _refuse_unread_incurred(sample())
    return replace(
        mapped,
        fields=fields,
        inferred=tuple(name for name in fields if name not in mapped.fields),
        left_out=tuple(_left_out(sample(), mapped.shape, columns)),
    )


def _refuse_no_closings(sample: Sample) -> None:
    """A status stands in for close dates, unless they may be there under an unknown name."""
    if "claim_status" not in sample.fields or _dates_of_claims(sample):
        raise Unreadable(missing_column("close_date", None, sample.unmapped))


def _refuse_unread_incurred(sample: Sample) -> None:
    for name in filter(words.any_word("incurred"), sample.unmapped):
        if sample.numbers(name) is not None:
            raise Unreadable(
                f"It has no case reserves, but its column `{name}` could give them. If that is "
                f"paid plus case reserve, set {assignment('columns.incurred', name)}. If not, set "
                f"{assignment('columns.incurred', '')}."
            )


def _left_out(sample: Sample, shape: Shape, columns: Columns) -> Iterator[str]:
    """Further columns of money. To name a field's columns in the settings is to leave them out."""
    fields = ["paid_to_date", "case_reserve"] if shape is Shape.LOSS_RUN else ["amount"]
    for field in fields if shape.has_payments else ():
        if field == "case_reserve" and "incurred" in sample.fields:
            continue
        if not (found := further_amounts(sample, field)):
            continue
        if getattr(columns, field) is not None:
            yield from found.columns
            continue
        alone = assignment(f"columns.{field}", found.mapped[0] if found.mapped else "")
        cure = found.as_sum
        if {"incurred", "case_reserve"} <= sample.fields.keys():
            cure += f" and {assignment('columns.incurred', '')}"
        elif "incurred" in sample.fields:
            cure += ", and list the same in `columns.incurred` unless that includes them"
        raise Unreadable(
            f"It has further amounts in {found.columns}, which may be parts of its {field}. To add "
            f"them up, with a minus before those to subtract, set {cure}. To leave them out, set "
            f"{alone}."
        )


def currencies_in(values: list[str]) -> set[str]:
    """Empty unless most are currencies, since ALL and TOP are words too."""
    named = currency_named(pl.Series(values, dtype=pl.String)).drop_nulls()
    said = sum(not words.says_nothing(value) or not value.isascii() for value in values)
    return set(named) if 2 * len(named) > said else set()


def _refuse_currencies(sample: Sample) -> None:
    for name in sample.unmapped:
        if len(found := currencies_in(sample.codes(name))) > 1:
            raise Unreadable(
                f"Its column `{name}` names several currencies ({', '.join(sorted(found))}), which "
                f"cannot be added. Set {assignment('columns.currency', name)}, or "
                f"{assignment('columns.currency', '')} if the amounts are all in one."
            )


def _refuse_types(sample: Sample, columns: Columns, types: Transactions) -> None:
    """Lines that are no payments, by a column of types that is not read, or not read in full."""
    mapped, kinds = sample.fields.get("transaction_type", ()), types.kinds()
    for name in mapped or (sample.unmapped if columns.transaction_type is None else ()):
        values = sample.codes(name)
        if mapped:
            values = [value for value in values if types.spelling(value) not in kinds]
        back = list(filter(words.says_money_back, values))
        reserves = list(filter(words.says_reserve, values))
        is_coded = any(words.says_payment(v) or words.may_say_payment(v) for v in values)
        if is_coded and not mapped and _may_hold_types(sample, name):
            back += filter(words.may_say_money_back, values)
            reserves += filter(words.may_say_reserve, values)
        back += _reimbursements(sample, name, types)
        is_positive = bool((sample.money_with(name, back) > 0).any())
        if not mapped:
            is_typed = any(map(words.says_payment, values)) or (
                not of_something_else(name) and sample.varies_within_claims(name)
            )
            if not is_typed or not (is_positive or len(sample.money_with(name, reserves))):
                continue
        elif not back:
            continue
        raise Unreadable(_about_types(name, values, back, reserves, is_positive, types, not mapped))


def _reimbursements(sample: Sample, name: str, types: Transactions) -> list[str]:
    """Positive ones were paid out if the file writes the money that it gets back as negative."""
    values, kinds = sample.codes(name), types.kinds()
    found = [v for v in values if words.says_either_way(v) and types.spelling(v) not in kinds]
    if not found or of_something_else(name):
        return []
    back = [
        v for v in values if words.says_money_back(v) or kinds.get(types.spelling(v)) == "recovery"
    ]
    is_signed = sample.money_with(name, back).sum() < 0
    return found if sample.money_with(name, found).sum() > 0 and not is_signed else []


def _may_hold_types(sample: Sample, name: str) -> bool:
    """A cheque that is `Outstanding` has been paid, and `SUB` may be a subcontractor."""
    is_other = names_a_status(name) or of_something_else(name)
    return not is_other and sample.varies_within_claims(name)


def _about_types(
    name: str,
    values: list[str],
    back: list[str],
    reserves: list[str],
    is_positive: bool,
    types: Transactions,
    is_unmapped: bool,
) -> str:
    new = [value for value in values if types.spelling(value) not in types.kinds()]
    guesses = {"recovery": back, "reserve_change": reserves}
    guesses["other"] = list(filter(words.says_void, values))
    guesses["payment"] = [v for v in values if not any(v in each for each in guesses.values())]
    cure = [assignment("columns.transaction_type", name)] if is_unmapped else []
    for kind, guessed in guesses.items():
        if added := [value for value in guessed if value in new]:
            listed = [*getattr(types, kind).values, *added]
            cure.append(assignment(f"ingest.transactions.{kind}.values", listed))
    if is_positive:
        cure.append(assignment("ingest.transactions.recovery.sign", -1))
    otherwise = (
        f" If all are payments as written, set {assignment('columns.transaction_type', '')}."
    )
    if either := list(filter(words.says_either_way, back)):
        paid_out = [*types.payment.values, *(v for v in guesses["payment"] if v in new), *either]
        otherwise = (
            f" If {listing(either)} is money that you paid out, set "
            f"{assignment('ingest.transactions.payment.values', paid_out)} instead.{otherwise}"
        )
    return (
        f"Its column `{name}` gives types of transaction, and {[*back, *reserves]} "
        f"{'may be' if either else 'are'} no payments. Say what each type is, for example "
        f"with {', '.join(cure)}.{otherwise}"
    )


def _refuse_other_shape(shape: Shape, sample: Sample) -> None:
    """A table with money or dates under unknown names must not pass for one without them."""
    if shape not in (Shape.TRANSACTIONS, Shape.CLAIMS, Shape.LINE_LIST):
        return
    if shape is Shape.TRANSACTIONS:
        if len(dates := _dates_of_claims(sample)) > 1:
            raise Unreadable(
                f"It has no column for occurrence_date or report_date, but further dates in "
                f"{dates}. Name them in `columns.occurrence_date` and `columns.report_date`, or "
                "set `ingest.shape = transactions` if the claims come in another file."
            )
        return
    dates = list(filter(sample.has_dates, sample.unmapped))
    others = (name for name in sample.unmapped if name not in dates and sample.values(name))
    numbers = [name for name in others if sample.numbers(name) is not None]
    ids = sample.rows.select(pl.struct(sample.claim_columns)).to_series()
    if numbers and (dates or ids.n_unique() < 0.9 * len(ids) or any(map(names_payments, numbers))):
        parts = further_amounts(sample, "paid_to_date")
        as_sum = f" Several columns can make up one amount, as in {parts.as_sum}." if parts else ""
        raise Unreadable(
            f"It has no column for payment_date or amount, but {[*dates, *numbers]} could "
            "hold payments. Name them in `columns.payment_date` and `columns.amount`. If they are "
            "totals to date, name them in `columns.evaluation_date` and `columns.paid_to_date`. "
            f"Set `ingest.shape = {shape.value}` to load it without.{as_sum}"
        )


def _dates_of_claims(sample: Sample) -> list[str]:
    """The unmapped columns that could say when claims occurred, were reported or closed."""
    return [name for name in sample.unmapped if sample.has_dates(name) and not _is_clerical(name)]
