"""One answer to where a store is and who signs, in the forms that the three libraries take.

obstore moves whole files, deltalake keeps the logs, and Polars reads Parquet. Left alone, each
would look for credentials in its own way. Every process finds its own in its environment, so they
travel in no task and lie in no table.
"""

from __future__ import annotations

import os
import time
from collections.abc import Callable
from datetime import timedelta
from functools import lru_cache
from typing import TYPE_CHECKING, Any

from pipelines.platform.storage import amazon, azure, google
from pipelines.platform.storage.limits import RETRIES, request_seconds, retry_seconds
from pipelines.platform.storage.locations import Address, Cloud, is_remote

if TYPE_CHECKING:
    from obstore.store import ObjectStore

_AWS_KEYS = "aws_access_key_id", "aws_secret_access_key", "aws_session_token"


def store_at(address: Address) -> ObjectStore:
    """The whole bucket, for one operation: its keys may expire."""
    return _store(address.root, tuple(_options(address).items()), request_seconds())


def delta_options(location: str) -> dict[str, str] | None:
    """They change when temporary keys are renewed, and an open table does not notice."""
    if not is_remote(location):
        return None
    retries = {"max_retries": str(RETRIES), "retry_timeout": _duration(retry_seconds())}
    options = _options(Address.of(location))
    return options | _client_options(options) | retries


def polars_options(location: str) -> dict[str, Any]:
    """Arguments for a `scan_` function of Polars."""
    if not is_remote(location):
        return {}
    # Otherwise Polars drops each request that has no answer within a second, retries included.
    os.environ.setdefault("POLARS_HTTP_STALL_TIMEOUT_MS", "0")
    options: dict[str, Any] = _options(Address.of(location))
    options |= _client_options(options)
    # Its many requests share the line, so one that still gets bytes may take far longer.
    options |= {"read_timeout": options["timeout"], "timeout": _duration(20 * request_seconds())}
    options |= {"max_retries": RETRIES, "retry_timeout_ms": int(1000 * retry_seconds())}
    keys = [options.pop(name) for name in _AWS_KEYS if name in options]
    provider = _aws_provider(amazon.surroundings()) if keys else None
    return {"storage_options": options, "credential_provider": provider}


def _options(address: Address) -> dict[str, str]:
    # Templates leave variables empty, and the libraries would take those for a key.
    for name in [name for name in os.environ if name.startswith(address.cloud.value)]:
        if os.environ.get(name) == "":
            os.environ.pop(name, None)
    match address.cloud:
        case Cloud.AMAZON:
            return amazon.options()
        case Cloud.AZURE:
            return azure.options(address.account)
        case Cloud.GOOGLE:
            return google.options()


def _client_options(options: dict[str, str]) -> dict[str, Any]:
    """Plain HTTP is allowed only for an endpoint that the user wrote so."""
    seconds, is_plain = request_seconds(), any("http://" in value for value in options.values())
    return {
        "allow_http": str(is_plain).lower(),
        "timeout": _duration(seconds),
        "connect_timeout": _duration(min(seconds, 10)),
    }


@lru_cache(maxsize=8)
def _store(root: str, options: tuple[tuple[str, str], ...], seconds: float) -> ObjectStore:
    from obstore.store import from_url

    config: Any = dict(options)
    if Address.of(root).cloud is Cloud.AMAZON:
        config["aws_disable_bulk_delete"] = "true"  # Not every imitation of S3 has it.
    client: Any = _client_options(config)
    retries: Any = {"max_retries": RETRIES, "retry_timeout": timedelta(seconds=retry_seconds())}
    return from_url(root, config=config, client_options=client, retry_config=retries)


@lru_cache(maxsize=1)
def _aws_provider(login: tuple[object, ...]) -> Callable[[], tuple[dict[str, str], int]]:
    """A query may outlast its keys. Polars keeps connections and keys for each such function."""

    def keys() -> tuple[dict[str, str], int]:
        options = amazon.options()
        return {name: options[name] for name in _AWS_KEYS if name in options}, int(time.time()) + 1

    return keys


def _duration(seconds: float) -> str:
    return f"{round(1000 * seconds)}ms"
