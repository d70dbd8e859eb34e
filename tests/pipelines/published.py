"""Published runs written by hand, for tests of what reads them."""

import json
from datetime import date

import polars as pl

from pipelines.warehouse.publishing import PendingRun, PublishedRun

AS_OF = date(2023, 12, 31)
AWKWARD = [
    "=1+1",
    "+44 20",
    "-2+3",
    "@SUM(A1)",
    "{=1+1}",
    "007",
    "1E5",
    "'quoted",
    "x'); DROP TABLE reserves; --",
    "<b>Zürich & 東京</b>",
    "<r>rich</r>",
    "https://example.org/a",
    "_x0041_",
    'a;=1+1,"b"\n=2',
]


def reserve_rows(amounts, method="chain_ladder", measure="paid"):
    """One origin for each segment, with 1,000 to date and the given reserve."""
    return pl.DataFrame({"segment": amounts.keys(), "reserve": amounts.values()}).with_columns(
        measure=pl.lit(measure),
        method=pl.lit(method),
        origin_start=date(2023, 1, 1),
        origin_end=AS_OF,
        to_date=1000.0,
        ultimate=1000.0 + pl.col("reserve"),
    )


def publish(warehouse, held=False, record=None, as_of=AS_OF, **tables):
    reserves = tables.setdefault("reserves", reserve_rows({"home": 30.5, "motor": -10.25}))
    settings = {f"{c}s": reserves[c].unique().sort().to_list() for c in ("measure", "method")}
    record = {
        "purpose": "valuation",
        "grain": "year",
        "replicates": 0,
        "reused_batches": 0,
        "seed": 1,
        "settings": json.dumps(settings),
        "package_version": "0",
        "code_digest": "0",
        "ledger_version": 1,
        "timings": "{}",
    } | (record or {})
    draft = PendingRun.begin(warehouse, as_of)
    for name, rows in tables.items():
        # Only these tables, since making all the empty ones takes most of the time.
        part = warehouse.write_part(name, draft.conformed(name, rows), {"run_id": draft.run_id})
        warehouse.commit(name, [part])
    if held:
        draft.hold(record | {"failed_gates": "movement"})
    else:
        draft.publish(record)
    return PublishedRun(warehouse, draft.run_id, held)
