"""What the one-dimensional smoothing methods have in common."""

from dataclasses import dataclass, replace

from granular.core.book import Book
from granular.core.findings import Finding, warning
from granular.core.forecast import Forecast
from granular.core.histories import Measure
from granular.methods.chain_ladder.method import part_origin
from granular.methods.method import Method


@dataclass(frozen=True)
class SmoothingMethod(Method):
    def checked_forecast(self, book: Book) -> Forecast:
        """The findings on the data need the claims, which a bootstrap should not have to build."""
        forecast = super().checked_forecast(book)
        return replace(forecast, findings=(*forecast.findings, *data_findings(book)))


def data_findings(book: Book) -> list[Finding]:
    """Negative amounts, and an oldest origin that is a part period."""
    findings = []
    if book.measure is not Measure.COUNT:
        claims = book.histories
        amounts = book.triangle.values if claims is None else claims.amounts(book.measure).amount
        if amounts.min(initial=0.0) < 0:
            negative = -amounts.sum(where=amounts < 0)
            share = float(negative / (amounts.sum() + 2 * negative))
            message = (
                f"{share:.2%} of the {book.measure} movements, by size, are negative. They are "
                "netted, so the fitted curves cannot be read as probabilities."
            )
            findings.append(warning("negative_amounts", message, share))
    return findings + part_origin(book)
