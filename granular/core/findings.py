"""What a calculation has to say besides its numbers."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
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


def has_failure(findings: Iterable[Finding]) -> bool:
    """One may be the machine's, such as a lack of memory, so its result must not be kept."""
    return any(finding.code.endswith("_failed") for finding in findings)


@contextmanager
def if_possible() -> Iterator[None]:
    """Go on without the result, unless the fault is the machine's and would change a number."""
    try:
        yield
    except MemoryError:
        raise
    except Exception:
        return


class NotApplicable(ValueError):
    """A method or estimator cannot be used on this book. The message gives cause and cure."""
