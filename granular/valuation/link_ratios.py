"""A book's link ratios and factors as chain ladder takes them, whichever methods are run."""

import polars as pl

from granular.core.book import Book
from granular.core.findings import Finding, info
from granular.methods.adjusted import Adjusted
from granular.methods.chain_ladder import ChainLadder
from granular.methods.chain_ladder.choice_findings import choice_findings
from granular.methods.chain_ladder.factor_rows import MOST_PERIODS, factor_rows, ratio_rows
from granular.methods.chain_ladder.residuals import residual_rows
from granular.methods.method import Method
from granular.valuation.tables import Rows


def link_ratio_rows(book: Book, method: Method) -> tuple[Rows, list[Finding]]:
    """`method` is chain ladder with the run's settings, and perhaps its adjustments."""
    ladder = method.method if isinstance(method, Adjusted) else method
    assert isinstance(ladder, ChainLadder)
    ladder = ladder.for_book(book.segment, book.measure)
    rows = {"residuals": residual_rows(book, ladder)}
    try:
        fitted = method.adjusted(book) if isinstance(method, Adjusted) else book
        is_adjusted = isinstance(method, Adjusted) and method.applies_to(book)
    except (
        ArithmeticError,
        LookupError,
        ValueError,
    ):  # Chain ladder then has no reserve, and says why.
        fitted, is_adjusted = book, False
    development = ladder.development(fitted.triangle)
    findings = list(choice_findings(ladder, development))
    factors = factor_rows(development, ladder)
    rows["development_factors"] = factors.hstack(
        [pl.Series("adjusted", [is_adjusted] * len(factors))]
    )
    if book.periods <= MOST_PERIODS:
        rows["link_ratios"] = ratio_rows(fitted, ladder)
    else:
        message = (
            f"The triangle has {book.periods:,} periods, and `link_ratios` lists those of up to "
            f"{MOST_PERIODS}. Its factors are in `development_factors` all the same."
        )
        findings.append(info("link_ratios_not_listed", message, book.periods))
    return rows, findings
