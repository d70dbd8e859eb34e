"""What a calculation has to say besides its numbers."""

from dataclasses import dataclass
from enum import StrEnum


class Severity(StrEnum):
    INFO = "info"
    WARNING = "warning"
    ERROR = "error"


@dataclass(frozen=True)
class Finding:
    """One row of the `diagnostics` table: `code` is for programs and `message` for people."""

    severity: Severity
    code: str
    message: str
    value: float | None = None
    method: str | None = None
    """Only needed where the finding does not come from that method's own forecast or range."""
    at_stake: float | None = None
    """The money by which the reserve may be out for this reason, by which warnings are ranked."""


def info(
    code: str, message: str, value: float | None = None, *, at_stake: float | None = None
) -> Finding:
    return Finding(Severity.INFO, code, message, value, at_stake=at_stake)


def warning(
    code: str, message: str, value: float | None = None, *, at_stake: float | None = None
) -> Finding:
    return Finding(Severity.WARNING, code, message, value, at_stake=at_stake)


class NotApplicable(ValueError):
    """A method or estimator cannot be used on this book. The message gives cause and cure."""
