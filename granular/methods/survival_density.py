"""In-sample forecasting with local linear survival densities (Hiabu et al. 2016)."""

from dataclasses import dataclass
from numbers import Integral

from granular.core.book import Book
from granular.core.forecast import Forecast
from granular.methods.smoothing_method import SmoothingMethod
from granular.smoothing.bandwidths import Selector, check_pair
from granular.smoothing.densities import book_densities
from granular.smoothing.kernels import Kernel
from granular.smoothing.tables import LazyRows


@dataclass(frozen=True)
class SurvivalDensity(SmoothingMethod):
    name = "survival_density"

    bandwidth: float | Selector | tuple[float | Selector, float | Selector] = Selector.DO
    """For both directions, or a pair for origin and delay."""
    kernel: Kernel = Kernel.EPANECHNIKOV
    raw_delays: int = 1
    """How many of the first delays stay unsmoothed, so that a spike there is not smeared."""

    def __post_init__(self) -> None:
        check_pair(self.bandwidth)
        if not isinstance(self.raw_delays, Integral) or self.raw_delays < 0:
            raise ValueError(f"`raw_delays` must be a whole number from 0, not {self.raw_delays}.")

    def forecast(self, book: Book) -> Forecast:
        densities = book_densities(book, self.bandwidth, Kernel(self.kernel), self.raw_delays)
        details = LazyRows(densities.rows)
        return Forecast(densities.future(), findings=densities.findings, details=details)
