"""Cape Cod: Bornhuetter-Ferguson with the loss ratio that the book itself shows."""

from dataclasses import dataclass

import numpy as np

from granular.core.arrays import ratio
from granular.core.book import Book
from granular.core.findings import info, warning
from granular.core.forecast import Forecast
from granular.methods.bornhuetter_ferguson import Pattern
from granular.methods.method import MethodWithTail


@dataclass(frozen=True)
class CapeCod(MethodWithTail):
    name = "cape_cod"
    fits_around_gaps = True
    takes_adjustments = False

    decay: float = 1.0
    """The weight, in an origin's loss ratio, of an origin one year away."""

    def __post_init__(self) -> None:
        super().__post_init__()
        if not 0 <= self.decay <= 1:
            raise ValueError(f"`decay` must be from 0 to 1, not {self.decay}.")

    def forecast(self, book: Book) -> Forecast:
        pattern, triangle = Pattern.fit(book, self.tail, self.tail_years), book.triangle
        years = triangle.ages / book.calendar.grain.per_year
        weights = self.decay ** np.abs(years[:, None] - years)
        ratios = ratio(weights @ triangle.to_date, weights @ pattern.used)
        mean = float(np.average(ratios, weights=pattern.exposure))
        message = f"The book shows an ultimate of {mean:.4g} for a unit of premium or exposure."
        findings = [info("loss_ratio", message, mean)]
        if book.starts_late:
            message = (
                f"Claims begin on {book.first_occurrence}, well into the oldest origin. If the "
                "exposure begins earlier, the loss ratio is too low: set first_origin = "
                f"{book.calendar.start(1)}."
            )
            findings.append(warning("part_origin", message))
        return pattern.forecast(ratios, findings)
