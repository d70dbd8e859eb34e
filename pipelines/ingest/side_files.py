"""Put the contents of the price index and the discount curve in place of their files' names."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

from granular.adjustments.inflation.options import Prices
from pipelines.ingest.price_index import read_index
from pipelines.ingest.small_table import SmallTable
from pipelines.ingest.sources.source import Unreadable
from pipelines.ingest.yearly_rates import read_curve
from pipelines.platform.errors import UsageError
from pipelines.settings import Settings
from pipelines.settings.side_files import DISCOUNT, INFLATION


def with_side_files(settings: Settings) -> Settings:
    """A run records these settings, and so can be reproduced without the files."""
    read: dict[str, Any] = {"side_files": {}}
    if location := settings.side_files.get(INFLATION):
        with _explaining(INFLATION, location):
            read[INFLATION] = Prices(read_index(SmallTable.read(location, settings.ingest))).past
    if location := settings.side_files.get(DISCOUNT):
        with _explaining(DISCOUNT, location):
            curve = read_curve(SmallTable.read(location, settings.ingest))
            read["accounts"] = replace(settings.accounts, discount=curve)
    return settings.model_copy(update=read)


@contextmanager
def _explaining(setting: str, location: str) -> Iterator[None]:
    try:
        yield
    except (Unreadable, ValueError, PermissionError) as fault:
        raise UsageError(f"The file of `{setting} = {location}` cannot be used. {fault}") from None
