"""Settings for deliveries that are triangles."""

from dataclasses import dataclass, field

from granular.cells.options import TriangleOptions
from granular.core.contracts import contract
from granular.core.histories import Measure
from granular.core.spelling import suggestion


@dataclass(frozen=True)
class TriangleSettings(TriangleOptions):
    measure: Measure | None = None
    segment: str | None = None
    columns: dict[str, str | list[str]] = field(default_factory=dict)

    def __post_init__(self) -> None:
        super().__post_init__()
        fields = contract("triangle").schema.names() if self.columns else []
        for name in self.columns.keys() - fields:
            raise ValueError(f"`columns` has no field `{name}`. {suggestion(name, fields)}")
