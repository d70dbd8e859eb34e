"""What the one-dimensional smoothing methods have in common."""

from dataclasses import dataclass, replace

from granular.book import Book
from granular.forecast import Forecast
from granular.methods.method import Method
from granular.smoothing.limits import data_findings


@dataclass(frozen=True)
class SmoothingMethod(Method):
    def checked_forecast(self, book: Book) -> Forecast:
        """The findings on the data need the claims, which a bootstrap should not have to build."""
        forecast = super().checked_forecast(book)
        return replace(forecast, findings=(*forecast.findings, *data_findings(book)))
