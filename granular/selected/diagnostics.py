"""What the blend tells the actuary."""

from collections.abc import Collection, Iterator, Mapping
from contextlib import suppress
from dataclasses import replace

from granular.core.book import Book
from granular.core.findings import Finding, NotApplicable, Severity, info, warning
from granular.core.forecast import Forecast
from granular.core.histories import Measure
from granular.selected.candidates import Candidate, has_little_past
from granular.selected.prepared_book import PreparedBook
from granular.selected.projection.claims import Projection
from granular.selected.projection.relativities import Worth
from granular.selected.ranges.risk import USUAL_MISS, ModelRisk

HEAVY = 1 / 3
"""From this weight, a candidate's warnings are the blend's too."""
ABOUT_THE_TAIL = ("tail_large", "rdc_open_at_oldest_age")
"""The blend has a tail of its own, and judges it."""


def passed_on(
    forecasts: Mapping[Candidate, Forecast],
    weights: Mapping[Candidate, float],
    told: Collection[Finding],
) -> Iterator[Finding]:
    for candidate, forecast in forecasts.items():
        for finding in forecast.findings if weights[candidate] >= HEAVY else ():
            is_news = finding.code not in ABOUT_THE_TAIL and finding not in told
            if is_news and finding.severity is not Severity.INFO:
                source = f"From {candidate.name}, {weights[candidate]:.0%} of the blend"
                yield replace(finding, message=f"{source}: {finding.message}")


def evidence_findings(prepared: PreparedBook, by_case: float) -> Iterator[Finding]:
    """What the case reserves and each attribute were found to be worth."""
    if (claims := prepared.book.daily) is None or prepared.book.measure is Measure.COUNT:
        return
    with suppress(NotApplicable):
        if claims.case_changes is not None:
            yield _of_case_reserves(prepared.projection, by_case)
        if prepared.attributes:
            yield from map(_of_attribute, prepared.projection.worths(by_case > 0.5))


def _of_case_reserves(projection: Projection, weight: float) -> Finding:
    if not projection.learning:
        message = (
            "Too few claims have been followed from a case reserve to their end, so case reserves "
            f"are taken as they stand, with {weight:.0%} of the blend. Load their history."
        )
        return warning("case_reserves_untested", message, weight)
    message = (
        f"Case reserves explain {max(projection.gain, 0):.0%} of what payments alone miss about "
        f"single claims, and have {weight:.0%} of the blend."
    )
    if weight:
        return info("case_reserves_weight", message, weight)
    return warning("case_reserves_not_used", f"{message} They may come from a formula.", weight)


def _of_attribute(worth: Worth) -> Finding:
    if worth.is_hindsight:
        message = (
            f"The attribute `{worth.name}` seems to be filled in as claims end, since today's open "
            "claims lack the values that earlier ones show. It is not used."
        )
        return warning("attribute_hindsight", message)
    use = (
        f"It is used at {worth.use:.0%}." if worth.use else "That may be chance, so it is not used."
    )
    message = (
        f"Learnt from the earlier claims, the attribute `{worth.name}` explains {worth.gain:z.1%} "
        f"of what the later ones' reserves miss. {use}"
    )
    return info("attribute_worth", message, worth.gain)


def blend_findings(
    prepared: PreparedBook, blend: Forecast, weights: Mapping[Candidate, float], risk: ModelRisk
) -> Iterator[Finding]:
    listed = ", ".join(f"{weight:.0%} {c.name}" for c, weight in weights.items() if weight >= 0.005)
    book, tests = prepared.book, len(risk.misses)
    why = ", since it is one of many small segments" if prepared.is_slight else ""
    message = f"The blend is {listed}, after {tests} back-test(s){why}."
    yield info("selected_weights", message, tests)
    if has_little_past(book):
        source = "leans on the other segments" if book.peers else "rests on next to nothing"
        message = (
            f"With {len(book.claims):,} claim(s) in {book.periods} period(s), the segment has "
            f"hardly any past, and its reserve {source}. Pool it, or set an override."
        )
        yield warning("selected_thin", message, len(book.claims))
    elif book.is_thin:
        message = (
            "Hardly any claim has closed, so the blend cannot tell finished claims from open ones. "
            "Check that `close_date` is mapped."
        )
        yield warning("selected_without_closings", message)
    if signs := list(_signs_of_a_poor_guide(book, blend, risk)):
        message = f"The past is a poor guide: {'; '.join(signs)}. Treat the reserve with care."
        yield warning("past_is_a_poor_guide", message)


def _signs_of_a_poor_guide(book: Book, blend: Forecast, risk: ModelRisk) -> Iterator[str]:
    misses = risk.misses
    if risk.by_case < 0.5 and risk.is_one_sided and abs(misses.mean()) > USUAL_MISS:
        side = "high" if misses[0] > 0 else "low"
        yield f"every back-test was too {side}, by {abs(misses.mean()):.0%} on average"
    usual = 0.5 if book.histories is None else 0.25
    if book.measure is not Measure.INCURRED and risk.disagreement > usual * abs(blend.reserve):
        yield f"the methods lie about {risk.disagreement:,.0f} either side of the reserve"
    if book.histories is not None and book.measure is not Measure.COUNT:
        oldest = book.claims.is_open[book.claims.occurred < max(book.periods // 10, 1)]
        if oldest.sum() >= 10 and 0.1 < oldest.mean() < 1:
            yield f"{oldest.mean():.0%} of the oldest claims are still open, so it shows no end"
