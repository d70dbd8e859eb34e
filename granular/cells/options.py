"""The settings for ready-made triangles. Reading settings imports this, so it is light."""

from dataclasses import dataclass
from enum import StrEnum

from granular.core.periods import Grain


class Ages(StrEnum):
    """What the numbers of `development` count."""

    AUTO = "auto"
    FROM_0 = "from_0"
    FROM_1 = "from_1"
    MONTHS = "months"


@dataclass(frozen=True)
class TriangleOptions:
    cumulative: bool | None = None
    development: Ages = Ages.AUTO
    development_grain: Grain | None = None

    def __post_init__(self) -> None:
        if self.development_grain and not self.development_grain.months:
            raise ValueError("`development_grain` is month, quarter, half or year.")
