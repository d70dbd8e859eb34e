"""From the ledger to a published run, on a Dask cluster."""

from pipelines.reserve.run import reserve

__all__ = ["reserve"]
