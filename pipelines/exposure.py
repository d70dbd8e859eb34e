"""Read the user's table of exposure or premium."""

from granular.exposure import Exposure
from pipelines.settings import Settings


def read_exposure(settings: Settings, segment_columns: list[str]) -> Exposure | None:
    return None
