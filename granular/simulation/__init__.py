"""Simulated books of claims, each with its whole future."""

from collections.abc import Mapping
from types import MappingProxyType

from granular.simulation.books import SimulatedBook, true_reserves
from granular.simulation.examples import EXAMPLES
from granular.simulation.realistic import SEGMENTS, SegmentModel, realistic_book

__all__ = ["BOOKS", "SEGMENTS", "SegmentModel", "SimulatedBook", "realistic_book", "true_reserves"]

BOOKS: Mapping[str, SimulatedBook] = MappingProxyType(
    {book.name: book for book in (realistic_book(), *EXAMPLES)}
)
