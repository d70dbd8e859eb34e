"""Simulated books of claims, each with its whole future."""

from collections.abc import Mapping
from types import MappingProxyType

from granular.simulation.books import SimulatedBook, true_reserves
from granular.simulation.examples import EXAMPLES
from granular.simulation.handlers import Handlers
from granular.simulation.happenings import Happening, eventful_book
from granular.simulation.injuries import injury_book
from granular.simulation.realistic import SEGMENTS, SegmentModel, realistic_book

__all__ = [
    "BOOKS",
    "SEGMENTS",
    "Handlers",
    "Happening",
    "SegmentModel",
    "SimulatedBook",
    "eventful_book",
    "injury_book",
    "realistic_book",
    "true_reserves",
]

BOOKS: Mapping[str, SimulatedBook] = MappingProxyType(
    {book.name: book for book in (realistic_book(), *EXAMPLES, injury_book())}
)
