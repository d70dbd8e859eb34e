"""The ledger: every line that was ever accepted, and which of them are in force."""

from pipelines.ledger.deliveries import read_deliveries
from pipelines.ledger.quarantine import read_quarantine
from pipelines.ledger.view import Ledger, read_waiting
from pipelines.ledger.withdrawal import withdraw

__all__ = ["Ledger", "read_deliveries", "read_quarantine", "read_waiting", "withdraw"]
