"""Who signs on Google Cloud Storage. Each library renews its own tokens."""

import json
import os
from contextlib import suppress
from pathlib import Path

from pipelines.platform.errors import UsageError, keep_secret

_FILES = {
    "GOOGLE_SERVICE_ACCOUNT": "google_service_account",
    "GOOGLE_SERVICE_ACCOUNT_PATH": "google_service_account",
    "GOOGLE_APPLICATION_CREDENTIALS": "google_application_credentials",
}


def options() -> dict[str, str]:
    """With none, all libraries take the login of `gcloud`, or else the machine's own account."""
    if os.environ.get("GOOGLE_BEARER_TOKEN"):
        raise UsageError(
            "deltalake cannot use GOOGLE_BEARER_TOKEN, and would sign as another user. Unset it, "
            "and name a key file in GOOGLE_APPLICATION_CREDENTIALS."
        )
    if key := os.environ.get("GOOGLE_SERVICE_ACCOUNT_KEY"):
        keep_secret(key)
        return {"google_service_account_key": key}
    for variable, option in _FILES.items():
        if file := os.environ.get(variable):
            if file.lstrip().startswith("{") or not Path(file).is_file():
                raise UsageError(f"{variable} names no file. Give the path of the key file.")
            return {option: file} | _endpoint_in(Path(file))
    return {}


def _endpoint_in(file: Path) -> dict[str, str]:
    """A key file names an emulator in this way."""
    with suppress(ValueError, KeyError, TypeError):
        return {"google_base_url": json.loads(file.read_bytes())["gcs_base_url"]}
    return {}
