"""A segment that is too large for one worker, valued in pieces with the same numbers.

The valuation gets a condensed book, which is small and has all the segment's sums and open claims.
Methods that learn from single claims do so on the pieces. Whatever cannot is given the whole book.
"""

from granular.valuation.spread.segment import Scattered, Spread

__all__ = ["Scattered", "Spread"]
