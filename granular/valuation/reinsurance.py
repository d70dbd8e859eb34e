"""The two steps of reinsurance: each segment's gross, and then the treaties over all of them."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Mapping, Sequence

import numpy as np

from granular.accounts.reinsurance.ceding import Ceding
from granular.accounts.reinsurance.cohorts import Cohorts
from granular.accounts.reinsurance.gross import Gross, days_of
from granular.accounts.reinsurance.losses import Losses
from granular.accounts.reinsurance.outcomes import LOTS, keys_for
from granular.accounts.reinsurance.rows import Net, ceded_rows, net_account_rows
from granular.accounts.reinsurance.scenarios import Scenarios
from granular.accounts.reinsurance.treaties import WHOLE, Kind, Treaty
from granular.accounts.unearned import unearned
from granular.accounts.years import Years, present_values
from granular.claims.attributes import events_of
from granular.core.arrays import Floats, ratio, sum_by
from granular.core.book import Book
from granular.core.findings import Finding, NotApplicable, warning
from granular.core.histories import Measure
from granular.core.ranges import Range, Simulation
from granular.core.spelling import suggestion
from granular.selected.blend import Blend
from granular.selected.claim_outcomes import certain_outcomes, claim_outcomes
from granular.selected.method import Selected
from granular.valuation.steps import Fit, Plan, noting
from granular.valuation.tables import Rows, finding_rows, labelled, merged

FEW_CLAIMS = 10


def gross_of(
    book: Book, fit: Fit, years: Years, drawn: Range | None, plan: Plan
) -> tuple[Gross | None, Rows]:
    """Only `selected` has one, and only in the first of paid and incurred that is published."""
    money = Measure.PAID if Measure.PAID in plan.measures else Measure.INCURRED
    gross, findings = None, list[Finding]()
    if (
        isinstance(fit.method, Selected)
        and isinstance(fit.forecast, Blend)
        and book.measure is money
    ):
        with noting(findings, "reinsurance", "No reinsurance"):
            gross = _gross(book, fit.method, fit.forecast, years, drawn, plan)
    return gross, finding_rows(findings)


def _gross(
    book: Book, method: Selected, blend: Blend, years: Years, drawn: Range | None, plan: Plan
) -> Gross:
    if not book.has(Measure.PAID):
        raise NotApplicable("Treaties apply to payments, and the segment has none loaded.")
    if book.measure is not Measure.PAID:
        book, blend = book.in_measure(Measure.PAID), blend.in_paid or blend
        years = Years.of(book, blend, plan.year_end, plan.accounts)
    treaties = [treaty for treaty in plan.reinsurance if treaty.covers(book.segment)]
    simulation = Simulation(LOTS, plan.seed, book.segment)
    rng = simulation.stream("reinsurance")
    cohorts = Cohorts.of(book, years, treaties, plan.year_end)
    losses = _losses(book, method, blend, years, cohorts, treaties, rng)
    keys = keys_for(len(losses), rng)
    reserve = sum_by(losses.cohort, losses.further.mean, len(cohorts))
    size = np.abs(reserve) + 1e-9 * cohorts.days
    share = size / sum_by(cohorts.origin, size)[cohorts.origin]

    def errors(estimate: Range) -> Floats:
        assert estimate.outcomes is not None
        return ((estimate.outcomes - estimate.reserve)[:, cohorts.origin] * share).T

    expected = Scenarios.of_claims(cohorts)
    if any(treaty.needs_totals for treaty in treaties):
        # A range of its own, so that no reserve depends on the setting `replicates`.
        own = errors(method.simulated_range(book, blend, simulation))
        expected = Scenarios.widened(losses, keys, cohorts, own)
    replicates = None
    if drawn is not None:
        gross = reserve[:, None] + errors(drawn)
        replicates = Scenarios.matching(losses, keys, cohorts, gross, rng)
    late = sum_by(cohorts.origin[losses.cohort], losses.further.mean * losses.is_unreported)
    return Gross(
        book.segment,
        book.origin_days(),
        years,
        book.calendar.starting_at(book.periods),
        blend.amounts,
        present_values(book, blend, plan.accounts),
        None if (ahead := unearned(book, blend)) is None else ratio(ahead, late),
        cohorts,
        losses,
        reserve,
        keys,
        expected,
        replicates,
    )


def _losses(
    book: Book,
    method: Selected,
    blend: Blend,
    years: Years,
    cohorts: Cohorts,
    treaties: Sequence[Treaty],
    rng: np.random.Generator,
) -> Losses:
    by_loss = [treaty for treaty in treaties if treaty.each_loss != WHOLE]
    if book.daily is None:
        if by_loss:
            raise NotApplicable(
                f"The treaty `{by_loss[0].name}` needs single claims, and the segment has only "
                "triangles. Load its claims, or name other `segments` in the treaty."
            )
        return Losses.of_triangle(book, blend, cohorts)
    threshold = min((treaty.threshold for treaty in by_loss), default=np.inf)
    events = events_of(book.daily, method.event_column)
    only_sums = not by_loss and np.isnan(events).all()
    outcomes = certain_outcomes(book, blend) if only_sums else claim_outcomes(book, blend, rng)
    return Losses.of_claims(book, blend, years, cohorts, outcomes, threshold, events)


def reinsured(
    found: Sequence[Gross | None], currencies: Mapping[str, str | None], plan: Plan
) -> Rows:
    """`currencies` has every segment, with None where all have the same."""
    names = sorted(currencies)
    if not names or not any(isinstance(method, Selected) for method in plan.methods):
        message = "The treaties are not applied. They need `selected` in `methods`, and money."
        return finding_rows([warning("reinsurance_incomplete", message)])
    treaties, by_name = plan.reinsurance, {own.segment: own for own in found if own}
    withheld = _withheld(treaties, by_name, currencies)
    findings = [*_unmatched(treaties, names)] + [
        warning("reinsurance_incomplete", f"`{name}` has no ceded and net figures. {reason}.")
        for name, reason in withheld.items()
    ]
    segments = [own for name, own in sorted(by_name.items()) if name not in withheld]
    if not segments:
        return finding_rows(findings)
    ceding, rows, nets = Ceding(treaties, segments, plan.year_end), [], []
    for gross, ceded in zip(segments, ceding.by_segment(), strict=True):
        nets.append(Net.of(gross, ceded))
        own = {
            "ceded": ceded_rows(gross, ceded, treaties),
            "net_cashflows": nets[-1].cashflows,
            "net_accounts": net_account_rows(nets[-1:], plan.accounts.risk_percentile),
        }
        rows.append(labelled(own, segment=gross.segment))
    if len(nets) == len(names) > 1 and not any(currencies.values()):
        whole = net_account_rows(nets, plan.accounts.risk_percentile)
        rows.append(labelled({"net_accounts": whole}, segment=None))
    return merged([*rows, finding_rows([*findings, *_doubts(ceding)])])


def _withheld(
    treaties: Sequence[Treaty], found: Collection[str], currencies: Mapping[str, str | None]
) -> dict[str, str]:
    """By segment, why it has no net. A treaty that adds segments up needs all of them."""
    reasons = {name: "Its own warnings say why" for name in sorted(currencies) if name not in found}
    while True:  # One that is withheld may take others with it.
        before = len(reasons)
        for treaty in treaties:
            reasons = _withheld_by(treaty, reasons, currencies) | reasons
        if len(reasons) == before:
            return reasons


def _withheld_by(
    treaty: Treaty, withheld: Collection[str], currencies: Mapping[str, str | None]
) -> dict[str, str]:
    covered = [name for name in sorted(currencies) if treaty.covers(name)]
    lacking = [name for name in covered if name in withheld]
    if len({currencies[name] for name in covered}) > 1 and _has_amounts(treaty):
        reason = "has amounts, and covers several currencies. Name `segments` in one"
    elif lacking and (treaty.each_year != WHOLE or treaty.per == "event"):
        reason = f"also covers `{lacking[0]}`, which has none"
    else:
        return {}
    return dict.fromkeys(covered, f"The treaty `{treaty.name}` {reason}")


def _has_amounts(treaty: Treaty) -> bool:
    return treaty.each_loss != WHOLE or treaty.each_year != WHOLE


def _unmatched(treaties: Sequence[Treaty], names: Sequence[str]) -> Iterator[Finding]:
    for treaty in treaties:
        for name in treaty.named_segments:
            if name not in names:
                message = (
                    f"The treaty `{treaty.name}` names the segment `{name}`, which this run does "
                    f"not have, so it cedes nothing there. {suggestion(name, names)}"
                )
                yield warning("treaty_unmatched", message)


def _doubts(ceding: Ceding) -> Iterator[Finding]:
    for treaty in ceding.treaties:
        if not (covered := [own for own in ceding.segments if treaty.covers(own.segment)]):
            continue
        first, last = days_of(covered)
        if (treaty.start or first) > last or (treaty.end or last) < first:
            message = (
                f"The treaty `{treaty.name}` covers no origin from {first} to {last}, so it cedes "
                "nothing. Check its `start` and `end`."
            )
            yield warning("treaty_unmatched", message)
            continue
        is_layer = treaty.kind is Kind.EXCESS and treaty.per == "claim" and treaty.retention
        if is_layer and (claims := ceding.claims_reaching(treaty)) < FEW_CLAIMS:
            message = (
                f"Only {claims} claim(s) pass the retention of `{treaty.name}`. Its reserve rests "
                "on them, and allows little for claims larger than any so far."
            )
            yield warning("layer_seldom_reached", message, claims)
