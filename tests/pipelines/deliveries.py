"""A warehouse to deliver small files to."""

from decimal import Decimal

import polars as pl

from pipelines.ingest import ingest
from pipelines.ledger import Ledger, read_quarantine
from pipelines.settings import load_settings
from pipelines.warehouse.tables import Warehouse
from tests.support import HEADER

LENIENT = "ingest.max_bad_share=1"
SNAPSHOT = "ingest.mode=snapshot"


def paid(claim, amount, on="2020-03-01", segment="motor", occurred="2020-01-15"):
    return f"{claim},{occurred},2020-02-01,,{on},{amount},{segment}"


def tally(part):
    return part.lines, part.amount


class Desk:
    def __init__(self, folder):
        self.folder = folder
        self.warehouse = Warehouse.at(str(folder / "warehouse"))
        self.files = 0

    def settings(self, *assignments):
        return load_settings(None, assignments, {"warehouse": self.warehouse.uri})

    def write(self, content, header=HEADER):
        """A new file of these bytes, or of these lines under a header."""
        self.files += 1
        path = self.folder / f"delivery_{self.files}.csv"
        if not isinstance(content, bytes):
            content = "\n".join([header, *content, ""]).encode()
        path.write_bytes(content)
        return path

    def load_file(self, path, *assignments, client=None):
        (load,) = ingest([str(path)], self.settings(*assignments), client)
        assert load.read == load.accepted + load.quarantined + load.already_loaded + load.set_aside
        return load

    def load(self, content, *assignments, header=HEADER):
        return self.load_file(self.write(content, header), *assignments)

    def lines(self, columns=(), version=None):
        return Ledger.open(self.warehouse, version).read(0, 1, columns).sort("claim_id", "amount")

    def payments(self, version=None):
        return self.lines(version=version).select("claim_id", "amount").rows()

    def total(self):
        return self.lines().select(pl.sum("amount")).item() or Decimal(0)

    def quarantine(self):
        return read_quarantine(self.warehouse).select("line", "reasons", "text").rows()
