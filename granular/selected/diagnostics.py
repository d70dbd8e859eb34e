"""What the blend tells the actuary."""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import replace

from granular.core.book import Book
from granular.core.findings import Finding, Severity, info, warning
from granular.core.forecast import Forecast
from granular.core.histories import Measure
from granular.selected.candidates import Candidate, has_little_past
from granular.selected.full_range import USUAL_MISS, ModelRisk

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


def outlier_finding(threshold: float) -> Finding:
    message = (
        f"One claim dwarfs the rest, so the blend takes `large_claims` as {threshold:,.0f}. Check "
        "the largest claims, and set an override for what they may still cost."
    )
    return warning("selected_freak_claim", message, threshold)


def blend_findings(
    book: Book, blend: Forecast, weights: Mapping[Candidate, float], risk: ModelRisk
) -> Iterator[Finding]:
    listed = ", ".join(f"{weight:.0%} {c.name}" for c, weight in weights.items() if weight >= 0.005)
    tests = len(risk.misses)
    yield info("selected_weights", f"The blend is {listed}, after {tests} back-test(s).", tests)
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
    if risk.is_one_sided and abs(misses.mean()) > USUAL_MISS:
        side = "high" if misses[0] > 0 else "low"
        yield f"every back-test was too {side}, by {abs(misses.mean()):.0%} on average"
    if book.measure is not Measure.INCURRED and risk.disagreement > 0.25 * abs(blend.reserve):
        yield f"the methods lie about {risk.disagreement:,.0f} either side of the reserve"
    if book.histories is not None and book.measure is not Measure.COUNT:
        oldest = book.claims.is_open[book.claims.occurred < max(book.periods // 10, 1)]
        if oldest.sum() >= 10 and 0.1 < oldest.mean() < 1:
            yield f"{oldest.mean():.0%} of the oldest claims are still open, so it shows no end"
