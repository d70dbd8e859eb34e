"""Leave to publish a run that fails a gate: any gate, one gate, or one gate in one segment."""

from __future__ import annotations

import shlex
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from datetime import date

from granular.core.findings import Finding, warning
from pipelines.gates.checks import Check
from pipelines.platform.errors import UsageError, suggestion
from pipelines.settings.operations import NO_SEGMENTS, Gate, Gates

MOST_SEGMENTS_NAMED = 8
"""Where more segments fail a gate, the fault is the book's."""


@dataclass(frozen=True)
class Scope:
    gate: Gate
    segment: str | None = None

    @classmethod
    def parse(cls, text: str) -> Scope:
        """From GATE or GATE:SEGMENT. A segment's name may have colons of its own."""
        name, colon, segment = text.partition(":")
        if name not in (gates := [gate.value for gate in Gate]):
            raise UsageError(f"There is no gate `{name}`. {suggestion(name, gates)}")
        if colon and not segment:
            raise UsageError(f"--gate {text} names no segment. Add one, or leave out the colon.")
        if colon and name == Gate.STALENESS:
            raise UsageError(NO_SEGMENTS)
        return cls(Gate(name), segment or None)

    def __str__(self) -> str:
        return self.gate.value if self.segment is None else f"{self.gate}:{self.segment}"


@dataclass(frozen=True)
class Overrides:
    reason: str | None
    """That of this one run. It covers `scopes`, or without any, every gate."""
    scopes: tuple[Scope, ...]
    settings: Gates
    today: date

    @classmethod
    def of(cls, reason: str | None, gates: Sequence[str], settings: Gates) -> Overrides:
        if reason is None and gates:
            raise UsageError('--gate narrows an override. Give --override "REASON" with it.')
        if reason is not None and not reason.strip():
            raise UsageError("--override needs the reason why the run may be published.")
        return cls(reason, tuple(map(Scope.parse, gates)), settings, date.today())

    def segments(self, gate: Gate) -> set[str]:
        """Those for which this gate is overridden by name."""
        return {own.segment for own in self._reasons if own.gate is gate and own.segment}

    def applied(self, check: Check) -> Check:
        """With the reason, if it failed and all that it is due to is overridden."""
        if check.passed:
            return check
        if self.reason is not None and not self.scopes:
            return replace(check, override=self.reason)
        for needed in [Scope(check.gate)], _narrowest(check):
            if self._reasons.keys() >= set(needed):
                reasons = dict.fromkeys(self._reasons[scope] for scope in needed)
                return replace(check, override="; ".join(reasons))
        return check

    def flags_for(self, failed: Iterable[Check]) -> str:
        """The narrowest flags that would let these checks through, beside those that were given."""
        needed = dict.fromkeys(scope for check in failed for scope in _narrowest(check))
        scopes = [*self.scopes, *(scope for scope in needed if scope not in self._reasons)]
        counts = Counter(scope.gate for scope in scopes)
        whole = {
            gate for gate in Gate if counts[gate] > MOST_SEGMENTS_NAMED or Scope(gate) in scopes
        }
        words = dict.fromkeys(str(own.gate if own.gate in whole else own) for own in scopes)
        return " ".join(['--override "REASON"', *(f"--gate {shlex.quote(w)}" for w in words)])

    def findings(self, segments: Sequence[str]) -> list[Finding]:
        """On the overrides that can do nothing in a run of these segments."""
        lapsed = [
            warning(
                "gate_override_lapsed",
                f"The override of `{Scope(own.gate, own.segment)}` lapsed after {own.until}. "
                "Take it out of `gates.overrides`, or renew it.",
            )
            for own in self.settings.overrides
            if own.until < self.today
        ]
        unmatched = [
            warning(
                "gate_override_unmatched",
                f"The override of `{scope}` names no segment of this run. "
                f"{suggestion(scope.segment, segments)}",
            )
            for scope in self._reasons
            if scope.segment is not None and scope.segment not in segments
        ]
        return [*lapsed, *unmatched]

    @property
    def _reasons(self) -> dict[Scope, str]:
        standing = (own for own in self.settings.overrides if own.until >= self.today)
        reasons = {Scope(own.gate, own.segment): own.reason for own in standing}
        return reasons | dict.fromkeys(self.scopes, self.reason or "")


def _narrowest(check: Check) -> list[Scope]:
    segments = check.due_to if check.segment is None else [check.segment]
    return [Scope(check.gate, segment) for segment in segments] or [Scope(check.gate)]
