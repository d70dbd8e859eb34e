"""Simulated lines with their future, for the tests of the blend and its parts."""

from datetime import date

from granular.simulation import SegmentModel, realistic_book, true_reserves

END = date(2024, 12, 31)


def simulated(claims=20_000, years=10, **changes):
    model = SegmentModel(name="x", report_days=40, cost=5000, settlement_days=500, **changes)
    return realistic_book([model], claims=claims, years=years).lines()


def outcome(lines):
    return true_reserves(lines, END)["outcome"].sum()
