"""The shape that every reserving method has."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

from granular.book import Book
from granular.forecast import Forecast
from granular.uncertainty.ranges import Range


@dataclass(frozen=True)
class Method(ABC):
    """A frozen dataclass whose fields are its settings: `rdc.quantiles` is `RDC.quantiles`.

    Check the fields in `__post_init__`, and raise `ValueError` with the cause and the cure.
    """

    name: ClassVar[str]

    @abstractmethod
    def forecast(self, book: Book) -> Forecast:
        """The book's expected future. Raises `NotApplicable` rather than guess."""

    def analytic_range(self, book: Book) -> Range | None:
        """The prediction error by the method's own formula, if it has one."""
        return None
