"""From the ledger to a published run, on a Dask cluster."""
