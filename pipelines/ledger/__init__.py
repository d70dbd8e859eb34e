"""The ledger: every line that was ever accepted, and which of them are in force."""

from pipelines.ledger.deliveries import read_deliveries, read_quarantine
from pipelines.ledger.view import Ledger

__all__ = ["Ledger", "read_deliveries", "read_quarantine"]
