"""Find the column that says whether each claim is open, reopened or closed."""

import polars as pl

from pipelines.ingest.parsing import words
from pipelines.ingest.parsing.headings import (
    names_a_status,
    of_claims,
    of_payments,
    of_something_else,
)
from pipelines.ingest.parsing.sample import Sample, assignment, which_column
from pipelines.ingest.parsing.words import Status, plain
from pipelines.ingest.sources.source import Unreadable
from pipelines.settings.ingest import Words


def find_claim_status(sample: Sample, listed: Words, known: str | None) -> str | None:
    found = [n for n in sample.unmapped if n == known or holds_claim_statuses(sample, n, listed)]
    found = [name for name in found if _fits_close_dates(sample, name, listed, name == known)]
    found = list(filter(of_claims, found)) or found
    closed = [_statuses(sample, name, listed) == Status.CLOSED for name in found]
    if any((each != closed[0]).any() for each in closed):
        raise which_column("claim_status", found)
    return found[0] if found else None


def holds_claim_statuses(sample: Sample, name: str, listed: Words) -> bool:
    if of_something_else(name) or of_payments(name) or not (values := sample.codes(name)):
        return False
    is_named = names_a_status(name)
    statuses = {value: words.status_of(value, listed, is_named) for value in values}
    spelt = [value for value in values if words.status_of(value, listed, with_codes=False)]
    known = [value for value in values if statuses[value]]
    if not is_named:
        return spelt == values and len(set(statuses.values())) > 1
    if not of_claims(name) and any(map(words.says_paid, values)):
        return False
    if spelt:
        return 2 * sample.text(name).is_in(known).sum() >= sample.text(name).count()
    return known == values and (of_claims(name) or "o" in map(plain, values))


def _fits_close_dates(sample: Sample, name: str, listed: Words, is_known: bool) -> bool:
    if "close_date" not in sample.fields:
        return True
    closed, status = sample.text(sample.fields["close_date"][0]), pl.col("status")
    lines = sample.rows.select(
        claim=pl.struct(sample.claim_columns), closed=closed, status=_statuses(sample, name, listed)
    ).filter(closed.str.contains("[1-8]") & ~closed.str.contains("9999"))
    both = (status == Status.OPEN).any() & (status == Status.CLOSED).any()
    # Lines that say open and closed of one closing give the status on the day of each payment.
    is_dated = lines.group_by("claim", "closed").agg(both=both)["both"].any()
    if is_dated and "payment_date" in sample.fields:
        if (lines["status"] == Status.REOPENED).any():
            raise Unreadable(
                f"Its column `{name}` calls claims open on lines that have a close date, and some "
                "reopened. If each claim's last line gives its status of today, set "
                f"{assignment('columns.claim_status', name)}. If the close dates hold, set "
                f"{assignment('columns.claim_status', '')}."
            )
        return False
    # What mostly contradicts the close dates is the status of something else.
    return is_known or of_claims(name) or 2 * (lines["status"] == Status.OPEN).sum() <= lines.height


def _statuses(sample: Sample, name: str, listed: Words) -> pl.Series:
    return words.translated(sample.text(name), lambda value: words.status_of(value, listed))
