"""The settings of a run that suit the deliveries: measures, periods, segments and attributes."""

from collections.abc import Iterator, Sequence
from datetime import date, timedelta

import polars as pl

from granular.core.periods import Grain
from granular.validation.evaluations import fitting_grain
from pipelines.ingest.drafting.guesses import NEARLY_ALL
from pipelines.ingest.drafting.profile import MOST_ROWS
from pipelines.ingest.drafting.reading import Reading
from pipelines.ingest.drafting.toml_text import comment, toml
from pipelines.ingest.parsing.dates import Edge, read_dates
from pipelines.ingest.parsing.headings import names_a_status
from pipelines.ingest.parsing.sample import MOST_CODES
from pipelines.ingest.parsing.words import any_word
from pipelines.ingest.triangles.reading import Triangles
from pipelines.ledger.layout import source_column
from pipelines.settings.ingest import Shape

_MOST_SEGMENTS = 20
_MOST_ATTRIBUTES = 8
_SHORT_BOOK_DAYS = 500
_MONTH = timedelta(30)
_FEWEST_REPORTS = 20
_tells_the_outcome = any_word(
    r"paid|pay\w*|pmt|incur\w*|reserv\w*|outstanding|amount|amt|total|recover\w*|expense|cost|"
    r"clos\w*|open|settle\w*|disposition|count|currency|ccy"
)
_is_a_reference = any_word(r"id|no|nr|num|number|#|ref\w*|name|year|yr|month|quarter|period|date")


def measures(readings: Sequence[Reading], triangles: Sequence[Triangles]) -> Iterator[str]:
    shapes = {reading.mapping.shape for reading in readings if not reading.questions}
    fields = {name for found in triangles for name in found.values["field"].unique()}
    if shapes == {Shape.LINE_LIST} and not fields and not any(r.questions for r in readings):
        fields = {"count"}
    if fields & {"incurred", "count"} and "paid" not in fields and shapes <= {Shape.LINE_LIST}:
        yield "\n# It has no payments to reserve."
        yield f"measures = {toml(sorted(fields & {'incurred', 'count'}))}"


def grain(readings: Sequence[Reading]) -> Iterator[str]:
    if evaluations := {day for reading in readings for day in _evaluations(reading)}:
        latest = max(evaluations)
        if (fitting := fitting_grain(evaluations, latest, Grain.QUARTER)) is None:
            yield ""
            yield from comment(
                f"A reserve needs a loss run from a quarter, a half or a year before {latest} too."
            )
        fitting, why = fitting or Grain.YEAR, "Its periods must end on the days of the loss runs."
    else:
        fitting, why = _by_events(readings)
    if fitting is not Grain.QUARTER:
        yield f"\n# {why}"
        yield f'grain = "{fitting}"'


def first_origin(readings: Sequence[Reading]) -> Iterator[str]:
    """Reports begin slowly in a whole book, and at once in an extract by date of report."""
    of_claims = [reading for reading in readings if reading.mapping.shape.has_claims]
    if len(of_claims) != 1 or any(source.chunk_count > 1 for source in of_claims[0].sources):
        return
    profile, fields = of_claims[0].profile, of_claims[0].mapping.fields
    names = [*fields.get("occurrence_date", ()), *fields.get("report_date", ())]
    if len(names) != 2 or not {*names} <= profile.days.keys() or profile.height >= MOST_ROWS // 2:
        return
    days = pl.DataFrame({"occurred": profile.days[names[0]], "reported": profile.days[names[1]]})
    days = days.drop_nulls().unique()
    if days["reported"].n_unique() < _FEWEST_REPORTS:
        return
    start, reported = min(days["reported"]), pl.col("reported")
    first = days.filter(reported < start + _MONTH)
    usual = days.filter(reported < start + 12 * _MONTH).height / 12
    is_abrupt = first.height >= max(_FEWEST_REPORTS, usual / 2)
    if is_abrupt and (first["occurred"] < start - 3 * _MONTH).sum() >= 3:
        yield ""
        yield from comment(
            f"Its reports begin abruptly on {start}, so older claims lack their earlier reports. "
            "This leaves them out of the reserve. Remove it once the earlier years are loaded."
        )
        yield f"first_origin = {start}"


def segments(readings: Sequence[Reading], triangles: Sequence[Triangles]) -> Iterator[str]:
    columns = {
        n: r.profile.text(n) for r in readings if r.mapping.shape.has_claims for n in r.spare
    }
    columns |= {
        n: t.values[source_column(n)] for t in triangles for n in t.labels if n != "segment"
    }
    few = [
        name
        for name, text in columns.items()
        if 1 < text.drop_nulls().n_unique() <= _MOST_SEGMENTS
        and text.str.contains(r"\pL").all()
        and not names_a_status(name)
    ]
    if few:
        yield ""
        yield from comment(f"Columns with few values, to reserve by: {', '.join(few)}.")
        own = ["segment"] if any("segment" in found.labels for found in triangles) else []
        yield f"# segments = {toml([few[0], *own])}"


def attributes(readings: Sequence[Reading]) -> Iterator[str]:
    of_claims = [
        r for r in readings if r.mapping.shape.has_claims and "claim_id" in r.mapping.fields
    ]
    names = [name for reading in of_claims for name in reading.spare if _describes(name, reading)]
    if names and any(reading.mapping.shape.has_payments for reading in readings):
        yield ""
        yield from comment(
            "Columns that describe a claim, from which `selected` can learn. Leave out any that is "
            "filled in only once the outcome is known."
        )
        yield f"# attributes = {toml(list(dict.fromkeys(names))[:_MOST_ATTRIBUTES])}"


def _describes(name: str, reading: Reading) -> bool:
    """It differs between claims and seldom within one, and is neither their money nor an id."""
    profile, ids = reading.profile, reading.mapping.fields["claim_id"]
    if name in profile.days or names_a_status(name) or _tells_the_outcome(name):
        return False
    values, claims = profile.text(name).drop_nulls().n_unique(), profile.key(ids).n_unique()
    is_shared = values < claims and (name in profile.numbers or values <= 5 * MOST_CODES)
    is_measured = name in profile.numbers and values <= claims
    is_useful = values > 1 and (is_shared or is_measured) and not _is_a_reference(name)
    return is_useful and profile.steadiness(name, ids) >= NEARLY_ALL - 0.15


def _evaluations(reading: Reading) -> set[date]:
    """From all lines, since loss runs may follow each other in one file."""
    columns, form = (
        reading.mapping.fields.get("evaluation_date"),
        reading.forms.get("evaluation_date"),
    )
    if reading.mapping.shape is not Shape.LOSS_RUN or not columns or len(columns) > 1 or not form:
        return set()
    chunks = (chunk for source in reading.sources for chunk in source.chunks())
    texts = pl.concat(
        c.records().rows[source_column(columns[0])].cast(pl.String).unique() for c in chunks
    )
    return {day for day in read_dates(texts, form, Edge.LAST).drop_nulls() if day <= date.today()}


def _by_events(readings: Sequence[Reading]) -> tuple[Grain, str]:
    def days_of(field: str) -> list[pl.Series]:
        own = ((r.profile, r.mapping.fields.get(field, [])) for r in readings)
        return [p.days[c[0]].drop_nulls() for p, c in own if len(c) == 1 and c[0] in p.days]

    for field in "payment_date", "occurrence_date":
        for days in days_of(field):
            in_year = days.dt.strftime("%m-%d").n_unique()
            if in_year <= 2 and days.n_unique() > 2 * in_year:
                return Grain.YEAR if in_year == 1 else Grain.HALF, "Its dates are no finer."
    is_whole = all(source.chunk_count <= 1 for reading in readings for source in reading.sources)
    for days in days_of("report_date") if is_whole else ():
        if len(days) > 100 and (max(days) - min(days)).days < _SHORT_BOOK_DAYS:
            return Grain.MONTH, "It spans only a few quarters."
    return Grain.QUARTER, ""
