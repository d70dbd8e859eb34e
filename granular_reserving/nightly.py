"""The flow for a work pool, whose entry point is `granular_reserving.nightly.scheduled`."""

from flows.serving import scheduled

__all__ = ["scheduled"]
