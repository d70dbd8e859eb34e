"""Where a command's tasks run. Dask is imported only if they run there."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import TYPE_CHECKING

import polars as pl

from granular.valuation.executor import Executor
from pipelines.platform.bundles import Bundling
from pipelines.platform.memory import memory_faults
from pipelines.platform.threads import OnThreads

if TYPE_CHECKING:
    from distributed import Client

    from pipelines.platform.cluster import ClusterSettings


@contextmanager
def executor_for(
    settings: ClusterSettings,
    client: Client | None = None,
    *,
    brief: bool = False,
    methods: object = (),
    bundles: bool = False,
) -> Iterator[Executor]:
    """`brief` work runs on threads of this process, unless a client or the settings say where."""
    if brief and not (client or settings.scheduler or settings.workers):
        with memory_faults(), OnThreads.start(pl.thread_pool_size()) as threads:
            yield threads
        return
    from distributed import Future

    from pipelines.platform.cluster import OnDask, connect
    from pipelines.platform.cluster_checks import require_importable

    with ExitStack() as cluster:
        client = client or cluster.enter_context(connect(settings))
        if settings.scheduler:
            require_importable(client, methods)
        yield Bundling(OnDask(client), Future) if bundles else OnDask(client)
