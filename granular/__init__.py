"""Claim reserves from payment lines.

    import granular

    results = granular.reserve(lines, as_of="2024-12-31")
    results.table("reserves")

The names in `__all__` are the public interface. The modules below them may change.
"""

from __future__ import annotations

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from granular.api.reserving import reserve
    from granular.api.results import Results
    from granular.api.triangles import Triangle
    from granular.core.book import Book
    from granular.core.findings import NotApplicable
    from granular.core.forecast import Forecast
    from granular.methods.method import Method

__all__ = ["Book", "Forecast", "Method", "NotApplicable", "Results", "Triangle", "reserve"]

# Imported on first use, so that `import granular` and `granular --help` answer at once.
_HOMES = {
    "Book": "core.book",
    "Forecast": "core.forecast",
    "Method": "methods.method",
    "NotApplicable": "core.findings",
    "Results": "api.results",
    "Triangle": "api.triangles",
    "reserve": "api.reserving",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'granular' has no attribute '{name}'")
    return getattr(import_module(f"granular.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
