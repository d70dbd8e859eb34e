"""Nights on a real cluster, with one segment spread over its workers and one not."""

from datetime import date

import polars as pl
from polars.testing import assert_frame_equal

from granular.core import pieces
from granular.simulation import Handlers, SegmentModel, eventful_book, realistic_book
from granular.valuation.spread import Spread
from pipelines.reserve.run import reserve
from tests.pipelines.deliveries import Desk
from tests.support import HEADER

TABLES = "reserves", "triangles", "claim_reserves", "accounts", "movement", "movement_by_claim"


def nights(folder, client):
    """The third follows a payment that came late, on a claim that had long been closed.

    The fourth is the third again.
    """
    desk = Desk(folder)
    alike = {"report_days": 30, "cost": 5_000, "settlement_days": 400}
    models = [SegmentModel(name="large", weight=9, **alike), SegmentModel(name="small", **alike)]
    lines = eventful_book(realistic_book(models, claims=1_500, years=4), (), Handlers()).lines()
    desk.load(lines.write_csv().encode())

    def value(as_of):
        flags = f"as_of={as_of}", "replicates=0", "methods=rdc,chain_ladder", "rdc.quantiles=5"
        return reserve(desk.settings(*flags), client, override="The book is thin.")

    runs = [value(date(2024, 6, 30)), value(date(2024, 9, 30))]
    settled = lines.filter(pl.col("close_date") < date(2023, 1, 1), segment="large").head(1)
    late = settled.with_columns(payment_date=pl.col("close_date"), amount=420_000)
    desk.load(late.select(HEADER.split(",")).write_csv().encode(), accept="One was missed.")
    return [*runs, value(date(2024, 11, 17)), value(date(2024, 11, 17))], late["claim_id"][0]


def test_the_tables_are_those_of_a_whole_segment(tmp_path_factory, client, monkeypatch):
    whole, _ = nights(tmp_path_factory.mktemp("whole"), client)
    monkeypatch.setattr(pieces, "MOST_ROWS", 2_000)
    monkeypatch.setattr(pieces, "ROWS_IN_PIECE", 1_500)
    condensed, condense = set(), Spread.condensed
    monkeypatch.setattr(Spread, "condensed", lambda s: condensed.add(s.segment) or condense(s))
    spread, late = nights(tmp_path_factory.mktemp("spread"), client)
    assert condensed == {"large"}
    assert late in spread[2].table("movement_by_claim")["claim_id"]
    reused = (runs[3].table("runs")["reused_results"].item() for runs in (spread, whole))
    assert next(reused) == next(reused) + 2  # RDC's cells, today and where the movement starts.
    for runs in zip(whole, spread, strict=True):
        for name in TABLES:
            each = (run.table(name).drop("run_id", "from_run", strict=False) for run in runs)
            assert_frame_equal(*each, check_row_order=False, rel_tol=1e-12, abs_tol=1e-6)
