"""Which settings differ between two runs."""

import json
from collections.abc import Iterator, Mapping
from contextlib import suppress
from functools import lru_cache
from typing import Any

from granular.settings.model import ValuationSettings
from granular.settings.registry import METHODS
from pipelines.platform.errors import UsageError
from pipelines.settings.layers import recorded_settings

OF_NUMBERS = frozenset({*ValuationSettings.model_fields, *METHODS, "exposure"})
"""The settings and tables that bear on any published number."""
OF_RESERVES = OF_NUMBERS - {
    "as_of",
    "seed",
    "replicates",
    "bich",
    "accounts",
    "parts",
    "reinsurance",
}
"""Those that decide the reserves at a given date."""


def differences(
    first: Mapping[str, Any], second: Mapping[str, Any], among: frozenset[str]
) -> dict[str, tuple[Any, Any]]:
    """Both values by dotted key, from two records of settings. None stands for unset."""
    one, other = (
        _with_defaults(json.dumps({key: record[key] for key in sorted(record.keys() & among)}))
        for record in (first, second)
    )
    pairs = {key: (one.get(key), other.get(key)) for key in sorted({*one, *other})}
    return {key: pair for key, pair in pairs.items() if pair[0] != pair[1]}


@lru_cache
def _with_defaults(text: str) -> dict[str, Any]:
    """A setting that a later release adds must not make every earlier run look different."""
    record = json.loads(text)
    with suppress(UsageError):  # The run used a method that is no longer installed.
        record = recorded_settings(record).record()
    return dict(_dotted(record))


def _dotted(table: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in table.items():
        if isinstance(value, Mapping):
            yield from _dotted(value, f"{prefix}{key}.")
        else:
            yield f"{prefix}{key}", value
