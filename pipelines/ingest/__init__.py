"""Ingest: from delivered files to the ledger, with every line accounted for."""

from pipelines.ingest.loading import ingest
from pipelines.ingest.reconciliation import Load

__all__ = ["Load", "ingest"]
