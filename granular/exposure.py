"""The user's exposure or premium, shared out over origins."""

from dataclasses import dataclass

import polars as pl

from granular.book import Book


@dataclass(frozen=True)
class Exposure:
    rows: pl.DataFrame

    def attached(self, book: Book, segment: str) -> Book:
        return book
