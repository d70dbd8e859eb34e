"""Tests of what chain ladder and the smoothing methods assume."""

from granular.book import Book
from granular.findings import Finding


def assumption_findings(book: Book) -> list[Finding]:
    return []
