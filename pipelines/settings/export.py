"""Settings for the database that published runs are sent to."""

from collections.abc import Mapping
from typing import Any

from pydantic import field_validator, model_validator

from granular.settings.section import Section
from pipelines.platform.databases import CONNECT_SECONDS, TIMEOUT_SECONDS
from pipelines.platform.errors import UsageError
from pipelines.platform.passwords import put_aside
from pipelines.settings.formats import Seconds

_FORMS = "postgresql://HOST/DATABASE or sqlite:///PATH"
_LONGEST_NAME = 63
"""In bytes. PostgreSQL cuts a longer name short."""


class Export(Section):
    """Faults near the URL are raised as they are, since the usual message repeats the value."""

    sql_url: str | None = None
    """Never holds a password: see `passwords`."""
    sql_schema: str
    sql_connect_seconds: Seconds = CONNECT_SECONDS
    sql_timeout_seconds: Seconds = TIMEOUT_SECONDS

    @model_validator(mode="before")
    @classmethod
    def _is_a_table(cls, table: Any) -> Any:
        if not isinstance(table, Mapping):
            raise UsageError(f"`export` is a table of settings. Set `export.sql_url` to {_FORMS}.")
        return table

    @field_validator("sql_url", mode="before")
    @classmethod
    def _without_password(cls, url: Any) -> str | None:
        if url is None or url == "":
            return None
        starts = ("postgresql://", "postgres://", "sqlite:///")
        if not isinstance(url, str) or not url.startswith(starts) or url in starts:
            raise UsageError(f"`export.sql_url` should be {_FORMS}.")
        return put_aside(url)

    @field_validator("sql_schema")
    @classmethod
    def _is_a_name(cls, name: str) -> str:
        if not 0 < len(name.encode()) <= _LONGEST_NAME or not name.isprintable() or "://" in name:
            raise UsageError(f"`export.sql_schema` should be a name of 1 to {_LONGEST_NAME} bytes.")
        return name
