"""What the choices of link ratios came to, and where they did not do as they were told."""

from collections.abc import Collection, Iterator
from datetime import date

import numpy as np

from granular.core.arrays import Bools
from granular.core.development import Development
from granular.core.findings import Finding, info, warning
from granular.core.histories import Measure
from granular.core.periods import Calendar, Dates
from granular.core.spelling import suggestion
from granular.core.triangle import Triangle
from granular.methods.chain_ladder.choices import (
    Choices,
    ages_in_months,
    diagonal_days,
    periods_meant,
    steps_meant,
)
from granular.methods.chain_ladder.options import Exclusion, HandSet, Scoped, days_of

UNMATCHED = "link_ratio_choice_unmatched"
_MOST_NAMED = 6


def scope_findings(choices: Choices, books: Collection[tuple[str, Measure]]) -> Iterator[Finding]:
    """About the segments and measures that the choices name, once for the run."""
    segments = sorted({segment for segment, _ in books})
    entries = {"exclude": choices.exclude, "factors": choices.factors, "segments": choices.segments}
    for setting, own in entries.items():
        for entry in own:
            if any(entry.is_for(*book) for book in books):
                continue
            advice = "Check its `measure`."
            if entry.segment is not None and entry.segment not in segments:
                advice = suggestion(entry.segment, segments)
            scope = " in ".join(f"`{name}`" for name in (entry.segment, entry.measure) if name)
            message = f"An entry of `chain_ladder.{setting}` is for {scope or 'the book'}, which "
            yield warning(UNMATCHED, f"{message}this run does not have. It was not used. {advice}")
    for given in choices.all_factors():
        measures = sorted({measure for name, measure in books if given.is_for(name, measure)})
        if len(measures) > 1:
            message = (
                f"The factor {given.factor:g} for development {given.development} is used for "
                f"{' and '.join(measures)} alike, which seldom develop alike. Give it a `measure`."
            )
            yield warning("factor_for_several_measures", message)


def choice_findings(choices: Choices, development: Development) -> Iterator[Finding]:
    """For the choices of one book, and the factors that they gave."""
    if choices.is_plain:
        return
    triangle = development.triangle
    plain = Development.fit(triangle).future().sum()
    change = float(development.future().sum() - plain)
    message = (
        f"The choices of link ratios and factors change chain ladder's reserve by {change:+,.0f}, "
        f"from the {plain:,.0f} of all ratios weighted by volume, before any tail or adjustment."
    )
    if choices.leaves_out:
        message += " Its ranges suppose that nothing like the ratios left out will happen again."
    yield info("link_ratio_choices", message, change)
    for entry in choices.exclude:
        yield from _about_exclusion(choices, triangle, entry)
    for given in choices.factors:
        yield _about_factor(development, given)
    if choices.leaves_out:
        yield from _about_bare_steps(choices, triangle)


def _about_exclusion(choices: Choices, triangle: Triangle, entry: Exclusion) -> Iterator[Finding]:
    origin, step = np.nonzero(choices.cells(triangle, entry))
    (starts, ends), diagonals = triangle.origin_days(), diagonal_days(triangle)
    if not origin.size:
        message = f"The exclusion of {entry} matches no link ratio, and was not used."
        yield warning(UNMATCHED, f"{message} {_extent(triangle)}")
        return
    period, cumulative = origin * triangle.step + step + 1, triangle.cumulative()
    what = f"{origin.size:,} link ratios"
    if origin.size == 1:
        before, after = cumulative[origin[0], step[0] : step[0] + 2]
        what = f"the step from {before:,.0f} to {after:,.0f}"
    message = (
        f"The exclusion of {entry} names {what}, for claims from {starts[origin.min()]} to "
        f"{ends[origin.max()]} as they moved between {diagonals[0][period.min()]} and "
        f"{diagonals[1][period.max()]}.{_why(entry)}"
    )
    yield info("link_ratios_excluded", message, origin.size)
    for when, days in (entry.origin, (starts, ends)), (entry.diagonal, diagonals):
        if when is not None:
            yield from _misfit(triangle, when, *days, choices.year_end)


def _misfit(
    triangle: Triangle, when: int | date | str, starts: Dates, ends: Dates, year_end: int
) -> Iterator[Finding]:
    """An exclusion that was written at one valuation date may meet other periods at the next."""
    first, last = days_of(when, year_end)
    meant = periods_meant(starts, ends, (first, last))
    start, end = starts[meant][0].item(), ends[meant][-1].item()
    if first == last:
        # A period's first or last day was probably copied from a table, to stand for all of it.
        fiscal = Calendar.fiscal(triangle.calendar.grain, year_end)
        own, is_late = fiscal.period_of(first), first - start > end - first
        edge = fiscal.start(own) if is_late else fiscal.end(own)
        fits = first != edge or start == end or _are_fiscal(start, end, fiscal)
    else:
        fits = (start, end) == (max(first, starts[0].item()), min(last, ends[-1].item()))
    if not fits:
        message = (
            f"In an exclusion, {when} stands for the days from {start} to {end}, since periods are "
            "counted back from the valuation date. Check that these are the ratios meant. To "
            "follow one claim's payment, give its day of loss as `origin` and the payment's day as "
            "`diagonal`."
        )
        yield warning("exclusion_straddles_periods", message)


def _are_fiscal(first: date, last: date, fiscal: Calendar) -> bool:
    """Whether the days make up whole periods of the accounts."""
    whole = fiscal.start(fiscal.period_of(first)), fiscal.end(fiscal.period_of(last))
    return (first, last) == whole


def _about_factor(development: Development, given: HandSet) -> Finding:
    meant = steps_meant(development.triangle, given.development)
    subject = f"The factor {given.factor:g} for development {given.development}"
    if not meant.any():
        message = f"{subject} matches no step, and was not used. {_extent(development.triangle)}"
        return warning(UNMATCHED, f"{message} Later development is set by `tail`.")
    if (used := development.factors[meant][0]) != given.factor:
        return info("factor_by_hand", f"{subject} gives way to another, of {used:g}.", used)
    average = development.averaged[meant][0]
    message = f"{subject} is set by hand, where the ratios average {average:.4f}.{_why(given)}"
    if given.factor < average / 2 or given.factor > 2 * average > 0:
        advice = "Check that it is for one step at this grain; 5% more is 1.05."
        return warning("factor_far_off", f"{message} {advice}", given.factor)
    return info("factor_by_hand", message, given.factor)


def _about_bare_steps(choices: Choices, triangle: Triangle) -> Iterator[Finding]:
    chosen, is_averaged = choices.chosen(triangle), np.isnan(choices.by_hand(triangle))
    if (steps := chosen.overruled & is_averaged).any():
        message = (
            f"The choices leave no link ratio for {_named(steps)}, so the ratios left out are used "
            "there after all. To do without them, set `chain_ladder.factors`."
        )
        yield warning("step_without_ratios", message, int(steps.sum()))
    if (steps := chosen.untrimmed & ~chosen.overruled & is_averaged).any():
        message = f"No high or low ratio is dropped for {_named(steps)}, where none would be left."
        yield info("step_not_trimmed", message, int(steps.sum()))


def _named(steps: Bools) -> str:
    numbers = [str(number) for number in np.flatnonzero(steps) + 1]
    more = f" and {len(numbers) - _MOST_NAMED:,} more" if len(numbers) > _MOST_NAMED else ""
    return f"development {', '.join(numbers[:_MOST_NAMED])}{more}"


def _extent(triangle: Triangle) -> str:
    if triangle.developments < 2:
        return "The triangle has one period, and so no ratio."
    ages = ages_in_months(triangle)
    first = "" if ages is None else f' (or "{ages[0]}-{ages[1]}" in months)'
    return (
        f"The origins begin on {triangle.origin_days()[0][0]}, and the ratios run from development "
        f"1{first} to {triangle.developments - 1}, by {triangle.calendar.grain}."
    )


def _why(entry: Scoped) -> str:
    return f" Reason: {entry.reason.rstrip('.')}." if entry.reason else ""
