"""What ready-made triangles change in a run's settings."""

from typing import TypeVar

from granular.cells.layout import Layout
from granular.settings.model import ValuationSettings

S = TypeVar("S", bound=ValuationSettings)


def fitted_to(layout: Layout, settings: S, has_claims: bool = False) -> S:
    """All segments take the triangles' grain. Without claims, the default methods lose RDC."""
    methods = settings.methods
    if not has_claims and methods == ValuationSettings.model_fields["methods"].default:
        methods = [name for name in methods if name != "rdc"]
    return settings.model_copy(update={"grain": layout.origins.grain, "methods": methods})
