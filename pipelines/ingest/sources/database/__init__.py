"""A table or query of a database, or a Delta table, streamed into a temporary Arrow file as text.

`extract` asks for the rows, and `spool` keeps them on disk. With a watermark, `memory` holds the
fingerprints of the rows that are loaded, and `matching` tells the new rows from them.
"""

import hashlib
from collections.abc import Iterator
from contextlib import contextmanager

import polars as pl

from pipelines.ingest.sources.arrow_file import ArrowFile
from pipelines.ingest.sources.database import old_watermarks
from pipelines.ingest.sources.database.extract import Extract
from pipelines.ingest.sources.database.matching import Matching, Verdict
from pipelines.ingest.sources.database.memory import Memory
from pipelines.ingest.sources.database.spool import Spool
from pipelines.ingest.sources.database.texts import keys_of_rows
from pipelines.ingest.sources.source import Earlier
from pipelines.ingest.sources.unpacking import Scratch
from pipelines.ledger.deliveries import Delivery
from pipelines.platform.databases import DatabaseFault, Waits, connected
from pipelines.platform.errors import PassingFault, UsageError
from pipelines.settings.formats import Query
from pipelines.warehouse.tables import Warehouse


class Database(ArrowFile):
    def __init__(
        self, name: str | None, query: Query, earlier: Earlier | None, scratch: Scratch
    ) -> None:
        """`name` is that of its settings. A Delta table that is loaded by its path has none."""
        earlier = earlier if query.watermark else None
        last = earlier.last if earlier else None
        if last and last.watermark and (column := last.watermark["column"]) != query.watermark:
            raise UsageError(
                f"The watermark was `{column}`, and is now `{query.watermark}`. Load all rows "
                "anew with `ingest.mode = snapshot`."
            )
        self._memory, self._verdict, unread = Memory.of(earlier), Verdict(), None
        with _reading(name, query) as extract:
            extract.refuse_unmarked()
            if self._memory.chain:
                spool, unread = self._read_changes(extract, scratch)
            elif last:
                spool, self._verdict = old_watermarks.carry_on(extract, last, scratch)
            else:
                spool = Spool.of(extract, scratch)
        if unread is not None:
            self._verdict = Matching(spool, self._memory, unread, extract.source).verdict()
        self._spool, new = spool, spool.only(self._verdict.new, scratch)
        super().__init__(new.values)
        self.digest, self.notes = _digest(extract, new, last), self._verdict.notes
        if query.watermark and spool.rows:
            self.watermark = {"column": query.watermark, "value": spool.last_mark}
            self.watermark |= self._memory.record(spool, self._verdict.kept, self._verdict.gone)

    def is_numeric(self, column: str) -> bool:
        return self._spool.numeric[self.header.index(column)]

    def remember(self, warehouse: Warehouse, batch: str) -> None:
        if self.watermark:
            rows = self._memory.additions(self._spool, self._verdict.kept, self._verdict.gone)
            Memory.store(warehouse, batch, rows)

    def _read_changes(self, extract: Extract, scratch: Scratch) -> tuple[Spool, pl.Series]:
        """The rows from the first watermark at which there may be news, and the marks below it."""
        census = self._memory.compared_with(extract.census())
        spool = Spool.of(extract, scratch, census["is_due"].arg_max() or 0)
        unread = census.join(spool.marks().unique().collect(), on="mark", how="anti")
        if unread["is_due"].any():  # It changed meanwhile, and the database keeps no snapshot.
            return Spool.of(extract, scratch), census["mark"].clear()
        return spool, unread["mark"]


@contextmanager
def _reading(name: str | None, query: Query) -> Iterator[Extract]:
    setting = f"ingest.sql.{name or 'NAME'}"
    what, cure = (f"sql:{name}", f" Check `{setting}`.") if name else (query.url, "")
    waits = Waits(query.connect_seconds, query.timeout_seconds, f"{setting}.")
    try:
        with connected(query.url, waits) as session:
            yield Extract(session, query, setting)
    except DatabaseFault as fault:
        if fault.is_passing:
            raise PassingFault(
                f"{query.url} does not answer ({fault}). Run again once it does.{fault.advice}"
            ) from None
        raise UsageError(f"Cannot read {what} ({fault}).{cure}") from None
    except UsageError as error:
        raise UsageError(f"Cannot read {what}. {error}{cure}") from None


def _digest(extract: Extract, new: Spool, last: Delivery | None) -> str:
    """Of the new rows, and of what they follow."""
    digest = hashlib.sha256(repr((extract.names, last.batch if last else None)).encode())
    if extract.dialect.has_lasting_order:
        for values in new.batches():
            digest.update(values.write_csv(include_header=False).encode())
    else:
        total = sum(int(keys_of_rows(values).cast(pl.Int128).sum()) for values in new.batches())
        digest.update(repr((new.rows, total)).encode())
    return digest.hexdigest()
