"""Keep a warehouse quick and small, beside whatever else is working on it."""

from pipelines.upkeep.run import upkeep

__all__ = ["upkeep"]
