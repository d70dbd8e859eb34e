"""Simulate a realistic book of about a million lines, and do `run` on it.

The book's future is known, so the true outcome is printed beside each reserve.
"""

from argparse import ArgumentParser, Namespace
from pathlib import Path
from tempfile import TemporaryDirectory

from flows.arguments import add_flags, settings_from
from pipelines.platform.errors import UsageError

FEED = "demo"


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("--claims", metavar="N", type=int, help="a smaller or larger book")
    add_flags(parser)


def execute(arguments: Namespace) -> None:
    from granular.simulation import BOOKS, true_reserves
    from pipelines.platform.progress import log

    book = BOOKS["realistic"]
    presets = {"warehouse": "demo-warehouse", "replicates": 500, "as_of": book.as_of}
    # As a snapshot, each demo replaces the last one's book instead of adding to it.
    settings = settings_from(arguments, presets | {"ingest": {"mode": "snapshot", "feed": FEED}})
    if arguments.claims is not None and arguments.claims < 1:
        raise UsageError(f"--claims must be at least 1, not {arguments.claims}.")
    _refuse_real_data(settings.warehouse)
    lines = book.lines(arguments.claims, settings.seed)
    log.info("Simulated %s lines", f"{lines.height:,}")

    import polars as pl

    from flows.nightly import run_nightly
    from flows.summary import summary
    from granular.claims.segments import segment_label

    with TemporaryDirectory() as folder:
        file = Path(folder) / "demo.csv"
        lines.write_csv(file)
        run = run_nightly([str(file)], settings)
    columns = ["segment"] if settings.segments is None else settings.segments
    lines = lines.with_columns(segment=segment_label(columns)).cast({"segment": pl.String})
    outcomes = true_reserves(lines, settings.as_of or book.as_of, settings.first_origin)
    print(summary(run, dict(outcomes.select("segment", "outcome").iter_rows())))


def _refuse_real_data(location: str) -> None:
    from pipelines.ledger import read_deliveries
    from pipelines.warehouse.addresses import meant_by
    from pipelines.warehouse.tables import Warehouse

    if (read_deliveries(Warehouse.at(meant_by(location)))["feed"] != FEED).any():
        raise UsageError(
            f"{location} holds other data, which the demo must not mix with. Name an empty folder "
            "with --warehouse."
        )
