"""The rows and columns of each form."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from granular.core.arrays import Floats
from pipelines.export.forms.history import MOST_YEARS, History

Cell = float | None
"""None is no part of the form, and NaN is not known."""

TOTAL, PRIOR = "Total", "Prior"
TEN_YEARS = 10


@dataclass(frozen=True)
class Grid:
    name: str
    title: str
    columns: Sequence[str]
    marks: Sequence[str]
    """Under each column's name: its code in the form, or the basis of its estimates."""
    rows: Sequence[tuple[str, Sequence[Cell]]]


@dataclass(frozen=True)
class Form:
    title: str
    years: int
    grids: Callable[[History], Iterator[Grid]]
    caveat: str


def _development(history: History) -> Iterator[Grid]:
    years = [year for year in history.last(TEN_YEARS) if year >= history.first]
    latest = np.column_stack(
        [own[:, -1] for own in (history.ultimate, history.paid, history.unpaid)]
    )
    rows = [
        (history.name(year), [*_since(year, history.ultimate, years), *latest[year, 1:]])
        for year in years
    ]
    ultimate, paid, unpaid = latest[years].sum(axis=0)
    rows.append((TOTAL, [*[None] * (len(years) - 1), ultimate, paid, unpaid]))
    columns, marks = _year_ends(history, years)
    title = "Ultimate claims as estimated at each year end, undiscounted"
    yield Grid("ultimates", title, [*columns, "Paid", "Unpaid"], [*marks, "", ""], rows)

    reserve = history.unpaid[:, -1].sum()
    further = {
        "Risk adjustment": history.risk_adjustment,
        "Reserve for claims handling": history.handling_reserve,
    }
    further = {name: amount for name, amount in further.items() if not np.isnan(amount)}
    lines = {
        "Ultimate claims of the years above": ultimate,
        "Less paid on them": -paid,
        "Unpaid on earlier years": latest[: years[0], 2].sum(),
        "Claims reserve, undiscounted": reserve,
        "Effect of discounting": history.discounted.sum() - reserve,
        **further,
        TOTAL: history.discounted.sum() + sum(further.values()),
    }
    rows = [(name, [amount]) for name, amount in lines.items()]
    yield Grid(
        "reconciliation", "From the ultimates to the reserve", columns[-1:], marks[-1:], rows
    )


def _s19(history: History) -> Iterator[Grid]:
    in_year = np.diff(history.paid, prepend=0.0)
    # The form's cumulative column adds up its own cells, so for prior years it has one year only.
    is_prior = np.arange(len(in_year)) < history.last(MOST_YEARS)[0]
    cumulative = np.where(is_prior, in_year[:, -1], history.paid[:, -1])
    sides = {"In current year": in_year[:, -1], "Sum of years": cumulative}
    yield _by_age(history, "paid", "Gross claims paid (non-cumulative)", in_year, sides, 10)
    title = "Gross undiscounted best estimate claims provisions"
    sides = {"Year end (discounted)": history.discounted}
    yield _by_age(history, "best_estimate", title, history.unpaid, sides, 200)
    title = "Gross reported but not settled claims (RBNS): the case reserves"
    sides = {"Year end": history.case_reserves[:, -1]}
    yield _by_age(history, "rbns", title, history.case_reserves, sides, 400)


def _by_age(
    history: History, name: str, title: str, amounts: Floats, sides: dict[str, Floats], code: int
) -> Grid:
    """A triangle of S.19.01, whose first column has the number `code`."""
    years, beside = history.last(MOST_YEARS), np.column_stack([*sides.values()])
    columns = [*map(str, range(MOST_YEARS)), f"{MOST_YEARS} & +", *sides]
    blank: list[Cell] = [None] * len(columns)
    prior = [*blank[:MOST_YEARS], amounts[: years[0], -1].sum(), *beside[: years[0]].sum(axis=0)]
    rows = [(PRIOR, prior if history.first < years[0] else blank)]
    for year in years:
        cells = [*amounts[year, year:], *blank[: year - years[0] + 1], *beside[year]]
        rows.append((history.name(year), cells if year >= history.first else blank))
    rows.append((TOTAL, [*blank[: MOST_YEARS + 1], *beside.sum(axis=0)]))
    rows = [(f"R{100 + 10 * at:04} {label}", cells) for at, (label, cells) in enumerate(rows)]
    return Grid(name, title, columns, [f"C{code + 10 * at:04}" for at in range(len(columns))], rows)


def _schedule_p(history: History) -> Iterator[Grid]:
    years = history.last(TEN_YEARS)
    columns, marks = _year_ends(history, years)
    # Prior years count only what they have paid since the first year end shown.
    is_prior = (np.arange(len(history.paid)) < years[0])[:, None]
    before = np.where(is_prior, history.paid[:, years[:1]], 0)
    paid, incurred = history.paid - before, history.ultimate - before

    changes = np.triu(history.ultimate[:, -1:] - history.ultimate)[:, [-2, -3]]
    rows = _by_year_end(history, incurred)
    last = len(changes) - 1
    sides = [changes[: years[0]].sum(axis=0), *changes[years]]
    for (_, cells), year, own in zip(rows, (years[0] - 1, *years), sides, strict=True):
        is_shown = year >= history.first
        cells += [own[at] if is_shown and year < last - at else None for at in (0, 1)]
    rows.append((TOTAL, [*[None] * TEN_YEARS, *changes.sum(axis=0)]))
    title = "Part 2: incurred losses, as estimated at each year end"
    yield Grid("part_2", title, [*columns, "One year", "Two year"], [*marks, "", ""], rows)
    title = "Part 3: cumulative paid losses"
    yield Grid("part_3", title, columns, [""] * TEN_YEARS, _by_year_end(history, paid))
    title = "Part 4: bulk and IBNR reserves, which are IBNR in the wide sense"
    yield Grid("part_4", title, columns, marks, _by_year_end(history, history.wide_ibnr))


def _by_year_end(history: History, amounts: Floats) -> list[tuple[str, list[Cell]]]:
    years = history.last(TEN_YEARS)
    rows = {
        years[0] - 1: (PRIOR, [*amounts[: years[0], years].sum(axis=0)]),
        **{year: (history.name(year), _since(year, amounts, years)) for year in years},
    }
    return [
        (label, cells if year >= history.first else [None] * TEN_YEARS)
        for year, (label, cells) in rows.items()
    ]


def _since(year: int, amounts: Floats, year_ends: Sequence[int]) -> list[Cell]:
    return [amounts[year, at] if at >= year else None for at in year_ends]


def _year_ends(history: History, years: Sequence[int]) -> tuple[list[str], list[str]]:
    sources = [(history.sources[year], year >= history.first) for year in years]
    marks = [own.estimate.basis if own else "no run" * is_needed for own, is_needed in sources]
    return [str(history.day(year)) for year in years], marks


FORMS = {
    "development": Form(
        "Claims development",
        TEN_YEARS,
        _development,
        "The total has a risk adjustment only if the run has replicates, and claims handling only "
        "if the settings give its costs.",
    ),
    "s19": Form(
        "Solvency II S.19.01",
        MOST_YEARS,
        _s19,
        "The best estimate is the claims reserve at the run's own discount rates, with nothing "
        "added for expenses or for events not in the data.",
    ),
    "schedule-p": Form(
        "Schedule P",
        TEN_YEARS,
        _schedule_p,
        "The filed parts are net of reinsurance, include defense and cost containment, and are in "
        "thousands. These are not net, have only the expenses that were loaded, and are in units.",
    ),
}
