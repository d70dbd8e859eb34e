"""Who signs on S3. botocore decides, so it is the user that Amazon's own command line would be."""

import os
import time
from contextlib import suppress
from dataclasses import dataclass, field
from functools import lru_cache
from pathlib import Path
from typing import Any

from pipelines.platform.errors import GranularError, PassingFault, UsageError, keep_secret, redacted
from pipelines.platform.progress import log
from pipelines.platform.storage.limits import in_time

_FILES = {"AWS_SHARED_CREDENTIALS_FILE": "~/.aws/credentials", "AWS_CONFIG_FILE": "~/.aws/config"}
_ONLY_FOR_DELTALAKE = "AWS_IAM_ROLE_ARN", "AWS_S3_ASSUME_ROLE_ARN"
_UNSIGNED_SECONDS = 60
"""Finding no credentials may have been a passing fault, so they are then looked for again."""


@dataclass(frozen=True)
class _Login:
    place: dict[str, str]
    credentials: Any = field(repr=False)
    """botocore's, which renew themselves some minutes before they expire, or None."""
    made: float = field(default_factory=time.monotonic)


def options() -> dict[str, str]:
    """The endpoint, the region, and the keys that hold now."""
    try:
        return in_time(_options, "The source of the AWS credentials")
    except GranularError:
        raise
    except Exception as error:
        raise _no_credentials(error) from None


def _options() -> dict[str, str]:
    login = _login(surroundings())
    if login.credentials is None:
        if time.monotonic() - login.made > _UNSIGNED_SECONDS:
            _login.cache_clear()
        return login.place | {"aws_skip_signature": "true"}
    key, secret, token = login.credentials.get_frozen_credentials()[:3]
    keep_secret(key, secret, token)
    keys = {"aws_access_key_id": key, "aws_secret_access_key": secret}
    return login.place | keys | ({"aws_session_token": token} if token else {})


def surroundings() -> tuple[object, ...]:
    """All that a login follows from. Tools such as Vault's agent renew keys in the files."""
    found: list[object] = [each for each in os.environ.items() if each[0].startswith("AWS_")]
    for variable, default in _FILES.items():
        with suppress(OSError, RuntimeError):  # The second where the user has no home.
            found.append(Path(os.environ.get(variable, default)).expanduser().stat().st_mtime_ns)
    return tuple(found)


@lru_cache(maxsize=1)
def _login(surroundings: tuple[object, ...]) -> _Login:
    from botocore.configprovider import ConfiguredEndpointProvider
    from botocore.session import Session

    session, environ = Session(), os.environ
    region = environ.get("AWS_REGION") or session.get_config_variable("region") or "us-east-1"
    session.set_config_variable("region", region)
    # One attempt of a second is too few when all the workers of a machine start at once.
    attempts = "metadata_service_num_attempts"
    session.set_config_variable(attempts, max(session.get_config_variable(attempts), 3))
    endpoint = (
        environ.get("AWS_ENDPOINT_URL_S3")
        or environ.get("AWS_ENDPOINT_URL")
        or environ.get("AWS_ENDPOINT")
        or ConfiguredEndpointProvider(
            session.full_config, session.get_scoped_config(), "s3"
        ).provide()
    )
    place = {"aws_region": region}
    if endpoint:
        place["aws_endpoint"] = endpoint if "://" in endpoint else f"https://{endpoint}"
    for variable in filter(environ.get, _ONLY_FOR_DELTALAKE):
        log.warning("Only deltalake assumes the role in %s. Name it in a profile.", variable)
    if environ.get("AWS_SKIP_SIGNATURE", "").lower() in ("true", "1"):
        return _Login(place, None)
    if (credentials := session.get_credentials()) is None:
        log.warning("No AWS credentials were found, so only public buckets can be read.")
    return _Login(place, credentials)


def _no_credentials(error: Exception) -> GranularError:
    from botocore import exceptions

    answer = getattr(error, "response", None) or {}
    unreachable = exceptions.ConnectionError | exceptions.HTTPClientError
    may_pass = (
        isinstance(error, unreachable | exceptions.CredentialRetrievalError)
        or answer.get("ResponseMetadata", {}).get("HTTPStatusCode", 0) >= 500
    )
    return (PassingFault if may_pass else UsageError)(
        f"The AWS credentials could not be had ({redacted(str(error).strip())}). Check the AWS_ "
        "variables and the profile, or sign in again, on the workers too."
    )
