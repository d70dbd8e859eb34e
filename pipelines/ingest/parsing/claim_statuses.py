"""Find the column that says whether each claim is open, reopened or closed."""

import polars as pl

from pipelines.ingest.parsing import words
from pipelines.ingest.parsing.headings import (
    names_a_status,
    of_claims,
    of_payments,
    of_something_else,
)
from pipelines.ingest.parsing.sample import Sample, assignment, likely_days, listing, which_column
from pipelines.ingest.parsing.words import Status, any_word, plain
from pipelines.ingest.sources.source import Unreadable
from pipelines.settings.ingest import Words

_FEW = 3
_names_reopenings = any_word(r"re ?open(ed)?")


def find_claim_status(sample: Sample, listed: Words, known: str | None) -> str | None:
    found = [n for n in sample.unmapped if n == known or holds_claim_statuses(sample, n, listed)]
    for name in sample.unmapped if not known else ():
        _refuse_unknown_statuses(sample, name, listed)
    for name in sample.unmapped:
        _refuse_unknown_reopenings(sample, name, listed, found)
    found = [name for name in found if _fits_close_dates(sample, name, listed, name == known)]
    found = list(filter(of_claims, found)) or found
    closed = [_statuses(sample, name, listed) == Status.CLOSED for name in found]
    if any((each != closed[0]).any() for each in closed):
        raise which_column("claim_status", found)
    return found[0] if found else None


def holds_claim_statuses(sample: Sample, name: str, listed: Words) -> bool:
    if of_something_else(name) or of_payments(name) or not (values := sample.codes(name)):
        return False
    if words.status_under(name, "yes", listed):
        return all(words.status_under(name, value, listed) for value in values)
    is_named = names_a_status(name)
    statuses = {value: words.status_of(value, listed, is_named) for value in values}
    spelt = [value for value in values if words.status_of(value, listed, with_codes=False)]
    known = [value for value in values if statuses[value]]
    if not is_named:
        return spelt == values and len(set(statuses.values())) > 1
    if not of_claims(name) and any(map(words.says_paid, values)):
        return False
    if spelt:
        is_mostly = 2 * sample.text(name).is_in(known).sum() >= sample.text(name).count()
        return is_mostly or of_claims(name) or Status.REOPENED in statuses.values()
    return known == values and (of_claims(name) or "o" in map(plain, values))


def _refuse_unknown_statuses(sample: Sample, name: str, listed: Words) -> None:
    """Where nothing else closes any claim, they would all count as open."""
    values = sample.codes(name)
    if not names_a_status(name) or not of_claims(name) or of_payments(name) or len(values) < 2:
        return
    statuses = {value: words.status_of(value, listed) for value in values}
    unknown = [value for value in values if statuses[value] is None]
    has_money = not sample.fields.keys().isdisjoint(("amount", "paid_to_date", "close_date"))
    if (
        unknown
        and has_money
        and Status.CLOSED not in statuses.values()
        and not _is_dated(sample).any()
    ):
        raise Unreadable(
            f"It has no close dates, and it is not known which values of its column `{name}` mean "
            f"that a claim is closed: {listing(unknown)}. List them in `ingest.words.closed`, and "
            "the others in `ingest.words.open`. If all claims are open, set "
            f"{assignment('columns.claim_status', '')}."
        )


def _refuse_unknown_reopenings(sample: Sample, name: str, listed: Words, found: list[str]) -> None:
    """An unknown value that sets apart the claims which hold a reserve after their close date."""
    is_named = names_a_status(name) or _names_reopenings(name)
    is_other = of_something_else(name) or of_payments(name) or (found and name not in found)
    has_reserves = not sample.fields.keys().isdisjoint(("case_reserve", "incurred"))
    if not is_named or is_other or not has_reserves or not sample.codes(name):
        return
    if "close_date" not in sample.fields or "reopen_date" in sample.fields:
        return
    reserve = sample.money("case_reserve")
    if "case_reserve" not in sample.fields:
        reserve = sample.money("incurred") - sample.money("paid_to_date")
    is_closed = _is_dated(sample)
    for day in ("evaluation_date", "reserve_date"):
        if day in sample.fields:
            closed, on = (
                likely_days(sample.text(sample.fields[n][0])) for n in ("close_date", day)
            )
            is_closed &= closed < on
    rows = pl.DataFrame({"value": sample.text(name), "holds": reserve >= 1}).filter(is_closed)
    shares = rows.group_by("value").agg(pl.mean("holds")).sort("value")
    holding = shares.filter(pl.col("holds") > 0.5)["value"].drop_nulls()
    unknown = [value for value in holding if not words.status_under(name, value, listed)]
    if unknown and (shares["holds"] < 0.1).any():
        opened = assignment("ingest.words.open", [*listed.open, *unknown])
        raise Unreadable(
            f"Where its column `{name}` says {listing(unknown)}, claims hold a case reserve after "
            f"their close date. If they are open, set {assignment('columns.claim_status', name)} "
            f"and {opened}. If the close dates hold, set {assignment('columns.claim_status', '')}."
        )


def _is_dated(sample: Sample) -> pl.Series:
    if "close_date" not in sample.fields:
        return pl.Series([False])
    closed = sample.text(sample.fields["close_date"][0])
    return closed.str.contains("[1-8]") & ~closed.str.contains("9999")


def _fits_close_dates(sample: Sample, name: str, listed: Words, is_known: bool) -> bool:
    if "close_date" not in sample.fields:
        return True
    closed, status = sample.text(sample.fields["close_date"][0]), pl.col("status")
    lines = sample.rows.select(
        claim=pl.struct(sample.claim_columns), closed=closed, status=_statuses(sample, name, listed)
    ).filter(_is_dated(sample))
    both = (status == Status.OPEN).any() & (status == Status.CLOSED).any()
    # Lines that say open and closed of one closing give the status on the day of each payment.
    is_of_the_day = lines.group_by("claim", "closed").agg(both=both)["both"].any()
    if is_of_the_day and "payment_date" in sample.fields:
        if (lines["status"] == Status.REOPENED).any():
            raise _which_holds(name)
        return False
    contradicting = lines.filter(status == Status.OPEN)
    if is_known or 2 * contradicting.height <= lines.height or "evaluation_date" in sample.fields:
        return True
    # What mostly contradicts the close dates is of another day, or the status of something else.
    if of_claims(name) and contradicting["claim"].n_unique() >= _FEW:
        raise _which_holds(name)
    return of_claims(name)


def _which_holds(name: str) -> Unreadable:
    return Unreadable(
        f"Its column `{name}` calls many claims open that have a close date. If each claim's last "
        f"line gives its status of today, set {assignment('columns.claim_status', name)}. If the "
        f"close dates hold, set {assignment('columns.claim_status', '')}."
    )


def _statuses(sample: Sample, name: str, listed: Words) -> pl.Series:
    return words.translated(
        sample.text(name), lambda value: words.status_under(name, value, listed)
    )
