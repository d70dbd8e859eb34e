"""The least that can be written to a warehouse and read back."""

from datetime import date

import polars as pl

from granular.core.contracts import contract

TABLE = "diagnostics"


def part_of(warehouse, run_id):
    row = {"run_id": run_id, "as_of": date(2024, 1, 1), "severity": "", "code": "", "message": ""}
    rows = contract(TABLE).conform(pl.DataFrame([row]))
    return warehouse.write_part(TABLE, rows, {"run_id": run_id})


def held(warehouse):
    return sorted(warehouse.read(TABLE)["run_id"])


def use_all_libraries(warehouse):
    """obstore writes the file, deltalake commits it, and Polars reads it."""
    warehouse.commit(TABLE, [part_of(warehouse, "a")])
    assert held(warehouse) == ["a"]
