"""Reaching databases, for loads and for exports, with a limit on every wait."""

from pipelines.platform.databases.faults import DatabaseFault
from pipelines.platform.databases.session import (
    CONNECT_SECONDS,
    LONGEST_SECONDS,
    TIMEOUT_SECONDS,
    Session,
    Waits,
    connected,
)
from pipelines.platform.databases.urls import DELTA, SQLITE, is_url, kind_of, quoted

__all__ = [
    "CONNECT_SECONDS",
    "DELTA",
    "LONGEST_SECONDS",
    "SQLITE",
    "TIMEOUT_SECONDS",
    "DatabaseFault",
    "Session",
    "Waits",
    "connected",
    "is_url",
    "kind_of",
    "quoted",
]
