"""Chain ladder with smooth development factors (Hiabu 2016)."""

from dataclasses import dataclass

from granular.core.arrays import Floats
from granular.core.book import Book
from granular.core.forecast import Forecast
from granular.methods.smoothing_method import SmoothingMethod
from granular.smoothing.bandwidths import Selector, check_bandwidth
from granular.smoothing.hazards import Estimator, fit_factors
from granular.smoothing.kernels import Kernel
from granular.smoothing.squares import has_squares, squared_margins
from granular.smoothing.tables import LazyRows


@dataclass(frozen=True)
class SmoothFactors(SmoothingMethod):
    name = "smooth_factors"

    bandwidth: float | Selector = Selector.BACKTEST
    """A kernel's half-width, or a histogram's bin width, in periods."""
    estimator: Estimator = Estimator.LOCAL_CONSTANT
    kernel: Kernel = Kernel.EPANECHNIKOV

    def __post_init__(self) -> None:
        check_bandwidth(self.bandwidth)
        if self.estimator != Estimator.HISTOGRAM:
            return
        if self.bandwidth in (Selector.DO, Selector.WEIGHTED_DO):
            raise ValueError(
                "Do-validation is for kernels. For a histogram, set `bandwidth` to backtest, cv, "
                "weighted_cv or a number."
            )
        if not isinstance(self.bandwidth, str) and self.bandwidth > 1 and self.bandwidth % 1:
            raise ValueError(
                f"A histogram's `bandwidth` is a whole number of periods, not {self.bandwidth}."
            )

    def forecast(self, book: Book) -> Forecast:
        validates = isinstance(self.bandwidth, str) and self.bandwidth != Selector.BACKTEST
        squares = _squares(book) if validates else None
        estimator, kernel = Estimator(self.estimator), Kernel(self.kernel)
        factors = fit_factors(book.triangle.values, squares, self.bandwidth, estimator, kernel)
        details = LazyRows(lambda: factors.rows(_squares(book)))
        return Forecast(factors.future(), findings=factors.findings, details=details)


def _squares(book: Book) -> Floats | None:
    return squared_margins(book)[1] if has_squares(book) else None
