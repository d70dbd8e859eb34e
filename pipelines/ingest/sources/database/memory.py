"""The fingerprints of all rows that a source has delivered, as Parquet files in the warehouse.

Each delivery adds its own rows, and its record names the delivery that it follows. So withdrawing
the last one forgets its rows, and a snapshot starts afresh.
"""

from __future__ import annotations

import io
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import polars as pl

from pipelines.ingest.sources.database.spool import Spool
from pipelines.ingest.sources.source import Earlier, Unreadable, Watermark
from pipelines.ledger.deliveries import Delivery
from pipelines.ledger.layout import source_column
from pipelines.ledger.watermarks import FOLDER, chain_of, file_name, files_of
from pipelines.platform import storage
from pipelines.settings.ingest import Shape, SharedIds
from pipelines.warehouse.parts import Part
from pipelines.warehouse.tables import Warehouse

_FILE_ROWS = 1_000_000
_ROWS_OF_A_DELIVERY = 1 << 40
_OWN = pl.Schema({"row": pl.Int64, "mark": pl.Int64, "weight": pl.Int64})
"""A weight of -1 forgets the earlier row with that number."""
_OF_THE_CLAIM = {"close_date", "reopen_date", "claim_status", "segment"}
"""Fields that claims systems fill in on old lines."""
_DAYS = ("payment_date", "reserve_date")
_MONEY = ("amount", "case_reserve", "reserve_change")


@dataclass(frozen=True)
class Layout:
    """The columns that some deliveries had, and what was read from them."""

    columns: tuple[str, ...]
    payment: tuple[str, ...]
    """Those whose change makes a row another payment."""
    claim: tuple[str, ...]
    day: tuple[str, ...]
    money: tuple[str, ...]
    ids: tuple[str, ...] | None
    """Those by which a row that comes again replaces itself, or None if it would count twice."""

    @classmethod
    def of(cls, delivery: Delivery, columns: Iterable[str]) -> Layout:
        fields: dict[str, list[str]] = delivery.reading["columns"]

        def named(names: Iterable[str]) -> tuple[str, ...]:
            return tuple(dict.fromkeys(column for name in names for column in fields.get(name, ())))

        ids = None
        if delivery.shape in (Shape.CLAIMS, Shape.LOSS_RUN):
            ids = named(["claim_id"])
        elif delivery.has_payment_ids and delivery.reading.get("shared_ids") != SharedIds.ADD:
            ids = named(["payment_id"])
        payment = named(sorted(fields.keys() - _OF_THE_CLAIM))
        return cls(tuple(columns), payment, named(["claim_id"]), named(_DAYS), named(_MONEY), ids)


@dataclass(frozen=True)
class Memory:
    warehouse: Warehouse | None = None
    chain: tuple[Delivery, ...] = ()
    """Newest first."""

    @classmethod
    def of(cls, earlier: Earlier | None) -> Memory:
        """Empty before the first load, and after one that recorded only its last value."""
        if not earlier or "files" not in _record_of(earlier.last):
            return cls()
        memory = cls(earlier.warehouse, tuple(chain_of(earlier.last, earlier.deliveries)))
        memory._refuse_lost_files(earlier.warehouse)
        return memory

    def compared_with(self, census: pl.DataFrame) -> pl.DataFrame:
        """Says which values `is_due` to be read: those whose number of rows is not as loaded.

        So are the last two known values, where rows are likeliest to change. Two, since the very
        last may be `infinity`.
        """
        loaded = self._scan(self.chain).group_by("mark").agg(loaded=pl.sum("weight"))
        both = census.lazy().join(loaded, on="mark", how="left", maintain_order="left")
        differs = pl.sum("rows").over("mark").ne_missing(pl.col("loaded"))
        known_above = pl.col("loaded").is_not_null().cum_sum(reverse=True)
        return both.select("mark", is_due=differs | (known_above <= 2)).collect(engine="streaming")

    def by_layout(self) -> dict[Layout, pl.LazyFrame]:
        """The rows that are not forgotten."""
        groups: dict[Layout, list[Delivery]] = {}
        for delivery in self.chain:
            layout = Layout.of(delivery, _record_of(delivery)["columns"])
            groups.setdefault(layout, []).append(delivery)
        forgotten = self._scan(self.chain).filter(pl.col("weight") < 0).select("row").collect()
        return {
            layout: self._scan(own, layout.columns).join(forgotten.lazy(), on="row", how="anti")
            for layout, own in groups.items()
        }

    def record(self, spool: Spool, kept: pl.Series | None, gone: pl.DataFrame) -> dict[str, Any]:
        """For the delivery's row in `deliveries`."""
        counts = (spool.rows if kept is None else len(kept), gone.height)
        return {
            "columns": spool.header,
            "files": sum(-(-count // _FILE_ROWS) for count in counts),
            "follows": self.chain[0].number if self.chain else None,
        }

    def additions(
        self, spool: Spool, kept: pl.Series | None, gone: pl.DataFrame
    ) -> Iterator[pl.DataFrame]:
        """The content of each file."""
        kept = pl.int_range(spool.rows, eager=True) if kept is None else kept
        for at in range(0, len(kept), _FILE_ROWS):
            rows = kept.slice(at, _FILE_ROWS)
            prints = spool.prints().slice(rows[0], rows[-1] - rows[0] + 1)
            prints = prints.filter(pl.col("row").is_in(rows.implode()))
            number = pl.col("row") + len(self.chain) * _ROWS_OF_A_DELIVERY
            yield prints.with_columns(number, weight=pl.lit(1, pl.Int64)).collect()
        yield from gone.with_columns(weight=pl.lit(-1, pl.Int64)).iter_slices(_FILE_ROWS)

    @staticmethod
    def store(warehouse: Warehouse, batch: str, files: Iterable[pl.DataFrame]) -> None:
        for at, rows in enumerate(files):
            rows.write_parquet(content := io.BytesIO())
            storage.write_bytes(warehouse.locate(FOLDER, file_name(batch, at)), content.getbuffer())

    def _scan(self, deliveries: Iterable[Delivery], columns: Iterable[str] = ()) -> pl.LazyFrame:
        assert self.warehouse
        parts = [Part(FOLDER, name, 0, 0) for each in deliveries for name in files_of(each)]
        cells = {source_column(name): pl.Int64() for name in columns}
        return self.warehouse.scan(parts, pl.Schema({**_OWN, **cells}))

    def _refuse_lost_files(self, warehouse: Warehouse) -> None:
        stored = storage.files_under(warehouse.locate(FOLDER))
        found = {file.location.rpartition("/")[2] for file in stored}
        for name in (name for each in self.chain for name in files_of(each) if name not in found):
            raise Unreadable(
                f"{warehouse.locate(FOLDER, name)} is missing, and with it the record of which "
                "rows are loaded. Restore it, or load all rows anew with `ingest.mode = snapshot`."
            )


def _record_of(delivery: Delivery) -> Watermark:
    return delivery.watermark or {}
