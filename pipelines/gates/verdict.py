"""What a run's checks come to, and how to say so."""

from __future__ import annotations

import shlex
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace

from granular.core.findings import Finding, Severity, warning
from pipelines.gates.checks import Check
from pipelines.gates.overrides import Overrides
from pipelines.settings.operations import Gate
from pipelines.warehouse.publishing import PendingRun, Purpose

MOST_LISTED = 8

_OF_THE_NIGHT = (Gate.MOVEMENT, Gate.STALENESS)
"""These guard the current run. The other gates find numbers that are wrong in any run."""


@dataclass(frozen=True)
class Verdict:
    checks: Sequence[Check]
    overrides: Overrides
    notes: Sequence[Finding]

    @classmethod
    def of(
        cls, checks: Iterable[Check], overrides: Overrides, purpose: Purpose, segments: list[str]
    ) -> Verdict:
        checks = [overrides.applied(check) for check in checks]
        notes = overrides.findings(segments)
        if purpose is Purpose.DRAFT:
            spared = (c.gate for c in checks if c.holds and c.gate in _OF_THE_NIGHT)
            for gate in dict.fromkeys(spared):
                message = (
                    f"Without --draft, the gate `{gate}` would hold this run. The table `gates` "
                    "says why."
                )
                notes.append(warning("gate_would_fail", message))
            checks = [
                replace(check, bound=None, override=None) if check.gate in _OF_THE_NIGHT else check
                for check in checks
            ]
        return cls(checks, overrides, notes)

    @property
    def holding(self) -> list[Check]:
        return [check for check in self.checks if check.holds]

    @property
    def failed_gates(self) -> str:
        return ", ".join(dict.fromkeys(check.gate for check in self.holding))

    @property
    def override(self) -> str | None:
        """The reasons that let a failed check through."""
        return "; ".join(dict.fromkeys(c.override for c in self.checks if c.override)) or None

    def findings(self) -> Iterator[Finding]:
        yield from self.notes
        outcome = "Overridden" if self.holding else "Published all the same"
        for check in self.checks:
            if check.holds:
                yield Finding(Severity.ERROR, "gate_failed", str(check), check.value)
            elif not check.passed:
                message = f"{check} {outcome}: {check.override}"
                yield Finding(Severity.ERROR, "gate_overridden", message, check.value)

    def held_message(self, run: PendingRun) -> str:
        failed = self.holding
        return "\n".join(
            [
                f"Run {run.run_id} failed {len(failed)} check(s) and is not published.",
                *(f"  - {check}" for check in failed[:MOST_LISTED]),
                *(note.message for note in self.notes),
                f"Read the evidence with: granular show gates --run {run.run_id} --warehouse "
                f"{shlex.quote(run.warehouse.uri)}",
                "Mend the cause. Or, to let only this through, run again with: "
                + self.overrides.flags_for(failed),
                "On a schedule, the setting `gates.overrides` does the same.",
            ]
        )
