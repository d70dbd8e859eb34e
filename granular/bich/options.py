"""The settings of BICH. Reading settings imports this, so it imports nothing heavy."""

from dataclasses import dataclass
from datetime import date
from typing import Literal

from granular.core.periods import SEASON


@dataclass(frozen=True)
class BichOptions:
    history_until: date | Literal["auto"] = "auto"
    background: tuple[str, ...] = ()
    """What claims are resampled within (section 5): columns of the data, or `season`."""
    reserve_bounds: tuple[float, ...] = ()
    """The paper's b1 and b2 (section 4.1)."""
    match_reports: bool = False
    """Section 4.2."""
    calibrate_quantiles: tuple[int, ...] = ()
    calibrate_delay_caps: tuple[int, ...] = ()
    effort: float = 1.0
    """Multiplies the work that a method may spend on one segment's replicates."""

    def __post_init__(self) -> None:
        bounds = self.reserve_bounds
        if bounds and not (len(bounds) == 2 and 0 <= bounds[0] < 1 < bounds[1] < float("inf")):
            raise ValueError(
                "`reserve_bounds` must be a factor below 1 and a factor above 1, such as "
                f"[0.8, 1.25], or [] for none; not {list(bounds)}."
            )
        for name in ("calibrate_quantiles", "calibrate_delay_caps"):
            if not all(1 <= value <= 10_000 for value in getattr(self, name)):
                raise ValueError(f"`{name}` must hold whole numbers from 1 to 10,000.")
        if not self.effort > 0:
            raise ValueError(f"`effort` must be above 0, not {self.effort}.")

    @property
    def background_columns(self) -> tuple[str, ...]:
        """The columns that make up `Histories.background`."""
        return tuple(name for name in self.background if name != SEASON)
