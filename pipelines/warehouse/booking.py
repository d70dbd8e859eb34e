"""Sign-offs: which run is booked for each valuation date.

A sign-off counts only while `runs` lists its run. After committing one, the signer commits an
empty version of `runs`. An upkeep that chose the runs to drop before it could see the sign-off
then loses its own commit, so a run is never dropped once `sign_off` has returned.
"""

from __future__ import annotations

from dataclasses import asdict, dataclass
from datetime import UTC, date, datetime

import polars as pl
from deltalake import DeltaTable

from granular.core.contracts import contract
from pipelines.platform import storage
from pipelines.platform.errors import DataRefused, PassingFault, UsageError
from pipelines.warehouse.damage import damaged
from pipelines.warehouse.parts import files_of
from pipelines.warehouse.publishing import PublishedRun, Purpose, read_runs
from pipelines.warehouse.tables import Warehouse

SIGN_OFFS = "sign_offs"

_ATTEMPTS = 30
_NOT_TO_BE_BOOKED = {
    Purpose.DRAFT: "is a draft, which not every gate holds. Run the same command without --draft",
    Purpose.BACKTEST: "is a back-test. Value its date with `granular reserve`",
}


@dataclass(frozen=True)
class SignOff:
    """A row of the table `sign_offs`."""

    sign_off: int
    run_id: str
    as_of: date
    signed_at: datetime
    signed_by: str
    reason: str
    restates: str | None


def sign_offs(warehouse: Warehouse) -> pl.DataFrame:
    """In the order of signing."""
    return _counting(warehouse, _rows(warehouse, _table(warehouse)))


def booked(warehouse: Warehouse) -> list[SignOff]:
    """The last sign-off of each valuation date, in the order of the dates."""
    rows = sign_offs(warehouse).unique("as_of", keep="last").sort("as_of")
    return [SignOff(**row) for row in rows.iter_rows(named=True)]


def booked_at(warehouse: Warehouse, as_of: date) -> SignOff | None:
    return next((own for own in booked(warehouse) if own.as_of == as_of), None)


def booked_before(warehouse: Warehouse, as_of: date) -> PublishedRun | None:
    """The run that is booked for the latest signed-off date before this one."""
    earlier = [own for own in booked(warehouse) if own.as_of < as_of]
    return PublishedRun(warehouse, earlier[-1].run_id) if earlier else None


def sign_off(run: PublishedRun, by: str, reason: str) -> tuple[SignOff, bool]:
    """Book a run for its date. False if this very signature was there already."""
    by, reason = by.strip(), reason.strip()
    if not by or not reason:
        raise UsageError("A sign-off needs a name in --by and a reason in --reason.")
    as_of, signed = _date_to_book(run), None
    for _ in range(_ATTEMPTS):
        signed = signed or _sign(run, as_of, by, reason)
        if signed and _keep_from_upkeep(run):
            return signed
    raise PassingFault(f"Other processes kept writing to {run.warehouse.uri}. Sign again.")


def _date_to_book(run: PublishedRun) -> date:
    if run.held:
        raise DataRefused(
            f"Run {run.run_id} failed a gate, so it cannot be signed off. Mend the cause or "
            "override the gate, and sign off the new run."
        )
    if (record := run.table("runs")).is_empty():
        raise _dropped(run)
    if why := _NOT_TO_BE_BOOKED.get(record["purpose"].item()):
        raise DataRefused(f"Run {run.run_id} {why}, and sign off that run.")
    return record["as_of"].item()


def _sign(run: PublishedRun, as_of: date, by: str, reason: str) -> tuple[SignOff, bool] | None:
    """None if another signature came first, which this one may then restate."""
    warehouse = run.warehouse
    _table(warehouse)  # A new log must not cover up a lost one.
    rows = _rows(warehouse, table := warehouse.create(SIGN_OFFS))
    of_date = _counting(warehouse, rows).filter(as_of=as_of)
    standing = of_date.filter(pl.col("run_id").rle_id() == pl.col("run_id").rle_id().max())
    if (same := standing.filter(run_id=run.run_id, signed_by=by, reason=reason)).height:
        return SignOff(**same.row(0, named=True)), False
    restates = next((other for other in standing["run_id"] if other != run.run_id), None)
    number = max(rows["sign_off"], default=0) + 1
    signed = SignOff(number, run.run_id, as_of, datetime.now(UTC), by, reason, restates)
    row = contract(SIGN_OFFS).conform(pl.DataFrame([asdict(signed)]))
    if warehouse.commit_next(table, part := warehouse.write_part(SIGN_OFFS, row, {})):
        return signed, True
    warehouse.delete([part])
    return None


def _keep_from_upkeep(run: PublishedRun) -> bool:
    """False if another process wrote to `runs` first."""
    table = run.warehouse.create("runs")
    if run.run_id not in run.warehouse.rows_of("runs", files_of(table))["run_id"]:
        raise _dropped(run)
    return run.warehouse.replace(table, [], [], changes_rows=False)


def _dropped(run: PublishedRun) -> DataRefused:
    return DataRefused(
        f"Upkeep has just dropped run {run.run_id} under `upkeep.keep_runs_days`, so it is not "
        "signed off. Value its date again, and sign off the new run."
    )


def _table(warehouse: Warehouse) -> DeltaTable | None:
    """To take a lost log for "nothing is signed" would let upkeep drop the booked runs."""
    files = storage.files_under(warehouse.locate(SIGN_OFFS))
    has_rows = any(file.location.endswith(".parquet") for file in files)
    if (table := warehouse.table(SIGN_OFFS)) is None and has_rows:
        raise damaged(warehouse, f"`{SIGN_OFFS}` has lost its log")
    return table


def _rows(warehouse: Warehouse, table: DeltaTable | None) -> pl.DataFrame:
    return warehouse.rows_of(SIGN_OFFS, files_of(table) if table else []).sort("sign_off")


def _counting(warehouse: Warehouse, rows: pl.DataFrame) -> pl.DataFrame:
    if rows.is_empty():
        return rows
    return rows.join(read_runs(warehouse), "run_id", "semi", maintain_order="left")
