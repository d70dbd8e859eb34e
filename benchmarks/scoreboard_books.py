"""Books with a known future: simulated ones of many kinds, and the public ones."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from datetime import date, timedelta
from typing import NamedTuple

import numpy as np
import polars as pl

from benchmarks.scoreboard_rivals import RIVAL_KINDS, rival_lines
from granular.claims.lines import build_histories
from granular.core.book import Book
from granular.core.periods import Grain
from granular.simulation import (
    Handlers,
    Happening,
    SegmentModel,
    SimulatedBook,
    eventful_book,
    injury_book,
    realistic_book,
    true_reserves,
)
from granular.simulation.happenings import KINDS as HAPPENING_KINDS
from granular.simulation.realistic import AS_OF
from tests.support import ROOT, VALUED_AT, public_lines

PUBLIC_DATA = ROOT.parent / "shared" / "data"
KINDS = (
    "ordinary",
    "small",
    "large",
    "short tail",
    "long tail",
    "young",
    "growing",
    "inflating",
    "inflation jumps",
    "settling faster",
    "size tied to delay",
    "late reports",
    "large claims",
    "one payment",
    "steady payments",
)


@dataclass(frozen=True)
class Case:
    kind: str
    book: Book
    outcome: float
    lines: pl.DataFrame


def case_of(kind: str, lines: pl.DataFrame, as_of: date, grain: Grain = Grain.QUARTER) -> Case:
    lines = lines.with_columns(segment=pl.lit("all"))
    book = Book.from_histories(build_histories(lines, as_of).histories["all"], grain)
    return Case(kind, book, true_reserves(lines, as_of)["outcome"].item(), lines)


def simulated(seed: int, grain: Grain = Grain.QUARTER) -> Case:
    """Kinds take turns. All else about a book is drawn too, so that no two are alike."""
    kind, rng = KINDS[seed % len(KINDS)], np.random.default_rng(seed)

    def between(low: float, high: float) -> float:
        return float(np.exp(rng.uniform(np.log(low), np.log(high))))

    model = SegmentModel(
        name=kind,
        growth=rng.uniform(-0.03, 0.05),
        seasonality=rng.uniform(0, 0.25),
        peak_day=rng.uniform(1, 365),
        report_days=between(10, 120),
        report_spread=rng.uniform(0.8, 1.3),
        cost=5_000,
        cost_spread=rng.uniform(0.8, 1.4),
        nil_share=rng.uniform(0, 0.3),
        settlement_days=between(250, 750),
        settlement_shape=rng.uniform(1.5, 3),
        settlement_by_cost=rng.uniform(0.1, 0.3),
        interim_payments=rng.uniform(1, 5),
        final_weight=between(1, 6),
        recovery_share=rng.uniform(0, 0.05),
        inflation=rng.choice([0, 0.02]),
    )
    claims = {"small": between(500, 1_500), "large": between(40_000, 80_000)}
    changes = {
        "short tail": {"settlement_days": between(40, 150), "report_days": between(3, 20)},
        "long tail": {"settlement_days": between(900, 1_400)},
        "growing": {"growth": rng.uniform(0.12, 0.3)},
        "inflating": {"inflation": rng.uniform(0.04, 0.1)},
        "settling faster": {"speed_up": rng.uniform(0.03, 0.08)},
        "size tied to delay": {"cost_by_delay": rng.choice([-1, 1]) * rng.uniform(0.25, 0.5)},
        "late reports": {"report_days": between(300, 700), "report_spread": rng.uniform(0.4, 0.8)},
        "large claims": {"large_share": rng.uniform(0.005, 0.015), "large_shape": 1.6},
        "one payment": {"interim_payments": 0},
        "steady payments": {"interim_payments": 12, "final_weight": 1, "settlement_by_cost": 0.35},
    }
    source = realistic_book(
        [replace(model, **changes.get(kind, {}))],
        claims=int(claims.get(kind, between(2_500, 15_000))),
        years=int(rng.integers(3, 5) if kind == "young" else rng.integers(8, 13)),
    )
    lines = source.lines(seed=seed)
    if kind == "inflation jumps":
        years = (pl.col("payment_date") - source.as_of).dt.total_days() / 365.25
        since_jump = (years + rng.uniform(1.5, 4)).clip(0)
        lines = lines.with_columns(pl.col("amount") * (1 + rng.uniform(0.04, 0.1)) ** since_jump)
    return case_of(kind, lines, source.as_of, grain)


def rival(seed: int, grain: Grain = Grain.QUARTER) -> Case:
    """A book of another build, valued on any day of the year."""
    kind, rng = RIVAL_KINDS[seed % len(RIVAL_KINDS)], np.random.default_rng([seed, 1])
    as_of = date(2024, 1, 1) + timedelta(int(rng.integers(366)))
    return case_of(kind, rival_lines(kind, as_of, rng), as_of, grain)


def public(years_back: int = 0, grain: Grain = Grain.QUARTER) -> Iterator[Case]:
    """None where the public data is not beside the checkout."""
    if not PUBLIC_DATA.is_dir():
        return
    for name, as_of in VALUED_AT.items():
        if name != "ausautobi":
            yield case_of(
                name, public_lines(name), as_of.replace(year=as_of.year - years_back), grain
            )


class Known(NamedTuple):
    """Lines for `granular.reserve`, future included, with their valuation date and true reserve."""

    lines: pl.DataFrame
    as_of: date
    outcome: float


PLAIN = SegmentModel(
    name="all",
    growth=0.03,
    report_days=30,
    cost=5_000,
    nil_share=0.15,
    settlement_days=500,
    interim_payments=3,
    final_weight=3,
)
YEAR_AGO = AS_OF - timedelta(365)
HAPPENINGS: dict[str, tuple[Happening, ...]] = {
    "nothing": (),
    **{kind: (Happening(kind),) for kind in HAPPENING_KINDS},
    "storm_a_year_ago": (Happening("storm", YEAR_AGO),),
    "settlement_slows": (Happening("settlement_speed", strength=-0.3),),
    "freeze_caught_up": (Happening("payment_freeze", AS_OF - timedelta(150), 120),),
    "backlog_not_cleared": (Happening("registration_backlog", AS_OF - timedelta(60), 90),),
}
HANDLERS = {
    "steady": Handlers(),
    "up_at_once": Handlers("level_at_once", YEAR_AGO, 1 / 3),
    "down_at_once": Handlers("level_at_once", YEAR_AGO, -1 / 3),
    "up_on_review": Handlers("level_on_review", YEAR_AGO, 1 / 3),
    "down_on_review": Handlers("level_on_review", YEAR_AGO, -1 / 3),
    "flat": Handlers("flat"),
    "by_age": Handlers("by_age"),
}


def known(book: SimulatedBook, seed: int) -> Known:
    lines = book.lines(seed=seed)
    return Known(lines, book.as_of, float(true_reserves(lines, book.as_of)["outcome"].sum()))


def happening_book(kind: str, seed: int, handlers: str | None = None) -> Known:
    """Ten years and 4,000 claims, after one of `HAPPENINGS`, reserved by one of `HANDLERS`."""
    plain, staff = realistic_book([PLAIN], claims=4_000), HANDLERS[handlers] if handlers else None
    return known(eventful_book(plain, HAPPENINGS[kind], staff), seed)


def handlers_book(kind: str, seed: int) -> Known:
    return happening_book("nothing", seed, kind)


def attribute_book(seed: int, handlers: str | None = None) -> Known:
    """With the columns `injury` and `noise`."""
    return known(eventful_book(injury_book(), (), HANDLERS[handlers] if handlers else None), seed)
