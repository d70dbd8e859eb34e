"""Simulated lines with their future, for the tests of the blend and its parts."""

from datetime import date

import granular
from granular.simulation import SegmentModel, eventful_book, realistic_book, true_reserves

END = date(2024, 12, 31)


def simulated(claims=20_000, years=10, **changes):
    model = SegmentModel(name="x", report_days=40, cost=5000, settlement_days=500, **changes)
    return realistic_book([model], claims=claims, years=years).lines()


def outcome(lines):
    return true_reserves(lines, END)["outcome"].sum()


def eventful(*happenings, handlers=None, claims=3_000, seed=0):
    """Ten years of one segment, after these happenings."""
    model = SegmentModel(name="x", report_days=30, cost=5000, settlement_days=500, nil_share=0.15)
    book = realistic_book([model], claims=claims)
    return eventful_book(book, happenings, handlers).lines(seed=seed)


def selected(lines, **settings):
    return granular.reserve(
        lines, **{"as_of": END, "methods": "selected", "replicates": 0} | settings
    )


def reserve_of(results):
    return results.to_frame()["unpaid"][-1]


def found(results, prefix):
    rows = results.table("diagnostics")
    return rows.filter(rows["code"].str.starts_with(prefix))
