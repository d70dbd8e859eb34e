"""Cape Cod: Bornhuetter-Ferguson with the loss ratio that the book itself shows.

Trend and decay are those of the generalised method of Gluck (1997).
"""

from dataclasses import dataclass

import numpy as np

from granular.core.arrays import Bools, Floats, ratio
from granular.core.book import Book
from granular.core.findings import Finding, info, warning
from granular.core.forecast import Forecast
from granular.core.triangle import Triangle
from granular.methods.bornhuetter_ferguson import MethodWithPattern, Pattern
from granular.methods.method import check_trend


@dataclass(frozen=True)
class CapeCod(MethodWithPattern):
    name = "cape_cod"
    fits_around_gaps = True
    takes_adjustments = False

    decay: float = 1.0
    """The weight, in an origin's loss ratio, of an origin one year away."""
    trend: float = 0.0
    """The yearly rise of the loss ratio from origin to origin."""

    def __post_init__(self) -> None:
        super().__post_init__()
        check_trend(self.trend)
        if not 0 <= self.decay <= 1:
            raise ValueError(f"`decay` must be from 0 to 1, not {self.decay}.")

    def forecast(self, book: Book) -> Forecast:
        pattern = Pattern.fit(book, self)
        used = pattern.exposure * pattern.emerged
        ratios = loss_ratios(book.triangle, used, self.decay, self.trend)
        findings = about_loss_ratio(book, float(np.average(ratios, weights=pattern.exposure)))
        return pattern.forecast(ratios * pattern.exposure).noting(*findings, *pattern.findings)


def loss_ratios(
    triangle: Triangle, used: Floats, decay: float, trend: float = 0.0, among: Bools | bool = True
) -> Floats:
    """For each origin, the amounts to date at its level of cost over the `used`-up exposure."""
    years = triangle.ages / triangle.calendar.grain.per_year
    older_by = years - years[:, None]
    weights = decay ** np.abs(older_by) * among
    return ratio((weights * (1 + trend) ** older_by) @ triangle.to_date, weights @ used)


def about_loss_ratio(book: Book, mean: float) -> list[Finding]:
    """For a loss ratio that was estimated from the book."""
    message = f"The book shows an ultimate of {mean:.4g} for a unit of premium or exposure."
    findings = [info("loss_ratio", message, mean)]
    if book.starts_late:
        message = (
            f"Claims begin on {book.first_occurrence}, well into the oldest origin. If the "
            "exposure begins earlier, the loss ratio is too low: set first_origin = "
            f"{book.calendar.start(1)}."
        )
        findings.append(warning("part_origin", message))
    return findings
