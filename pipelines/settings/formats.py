"""Settings for how deliveries are written, and for the databases that they come from."""

import codecs
from collections.abc import Mapping
from enum import StrEnum
from typing import Annotated, Any, Self

from pydantic import Field, field_validator, model_validator

from granular.settings.section import Section
from pipelines.platform.databases import (
    CONNECT_SECONDS,
    DELTA,
    LONGEST_SECONDS,
    TIMEOUT_SECONDS,
    is_url,
)
from pipelines.platform.errors import UsageError, suggestion
from pipelines.platform.passwords import put_aside


class DateOrder(StrEnum):
    AUTO = "auto"
    DAY_FIRST = "day_first"
    MONTH_FIRST = "month_first"


class DecimalMark(StrEnum):
    AUTO = "auto"
    POINT = "point"
    COMMA = "comma"


class Separator(StrEnum):
    AUTO = "auto"
    COMMA = "comma"
    SEMICOLON = "semicolon"
    TAB = "tab"
    BAR = "bar"


class ChangedRows(StrEnum):
    """What becomes of a new row that may be a loaded one after an update."""

    STOP = "stop"
    LOAD = "load"
    SKIP = "skip"


Seconds = Annotated[float, Field(gt=0, le=LONGEST_SECONDS)]


class Query(Section):
    """Rows of a database, which `sql:NAME` loads."""

    url: str
    """Never holds a password: see `passwords`."""
    table: str | None = None
    query: str | None = None
    watermark: str | None = None
    changed_rows: ChangedRows = ChangedRows.STOP
    connect_seconds: Seconds = CONNECT_SECONDS
    timeout_seconds: Seconds = TIMEOUT_SECONDS

    @model_validator(mode="after")
    def _has_table_or_query(self) -> Self:
        if self.url.startswith(DELTA):
            if self.table is not None:
                raise ValueError("a Delta table is named by its `url`, and takes no `table`")
        elif (self.table is None) == (self.query is None):
            raise ValueError("give either `table` or `query`")
        return self


class FormatSettings(Section):
    """Without arguments, each file decides for itself, as conf/defaults/formats.toml has it."""

    encoding: str = "auto"
    separator: Separator = Separator.AUTO
    header_line: int | None = Field(default=None, ge=1, le=1_000)
    sheet: str | None = None
    decimal_mark: DecimalMark = DecimalMark.AUTO
    date_order: DateOrder = DateOrder.AUTO
    date_formats: dict[str, str] = Field(default_factory=dict)
    sql: dict[str, Query] = Field(default_factory=dict)

    def reading(self) -> dict[str, Any]:
        """The settings that change what a file says, as JSON values."""
        names = FormatSettings.model_fields.keys() - {"sql"}
        return self.model_dump(mode="json", include=names, exclude_none=True)

    @field_validator("encoding")
    @classmethod
    def _is_an_encoding(cls, name: str) -> str:
        if name == "auto":
            return name
        try:
            "".encode(name)
        except (LookupError, UnicodeError):
            raise ValueError("it should be auto or an encoding, such as utf-8 or cp1250") from None
        return codecs.lookup(name).name

    @field_validator("date_formats")
    @classmethod
    def _are_for_date_fields(cls, patterns: dict[str, str]) -> dict[str, str]:
        if patterns:
            from granular.core.contracts import contract, contracts_tagged

            layouts = map(contract, contracts_tagged("input"))
            fields = sorted({field for layout in layouts for field in layout.names_of("date")})
            for field in patterns.keys() - fields:
                raise ValueError(f"There is no date field `{field}`. {suggestion(field, fields)}")
        return patterns

    @field_validator("sql", mode="before")
    @classmethod
    def _without_passwords(cls, tables: Any) -> dict[str, dict[str, Any]]:
        """Faults are raised here, since the usual message would repeat the wrong value."""
        if not isinstance(tables, Mapping):
            tables = {"NAME": tables}
        return {name: _checked_query(name, table) for name, table in tables.items()}


def _checked_query(name: str, table: Any) -> dict[str, Any]:
    if not isinstance(table, Mapping):
        raise UsageError(
            "`ingest.sql` holds a table for each source. Set `ingest.sql.NAME.url`, and "
            "`ingest.sql.NAME.table` or `ingest.sql.NAME.query`."
        )
    for key, value in table.items():
        if key not in Query.model_fields:
            advice = suggestion(key, Query.model_fields)
            raise UsageError(f"There is no setting `ingest.sql.{name}.{key}`. {advice}")
        if key.endswith("_seconds"):
            if isinstance(value, bool) or not isinstance(value, int | float):
                raise UsageError(f"`ingest.sql.{name}.{key}` should be a number.")
        elif not isinstance(value, str | None):
            raise UsageError(f"`ingest.sql.{name}.{key}` should be text. Put it in quotes.")
    if not is_url(table.get("url") or ""):
        raise UsageError(
            f"`ingest.sql.{name}.url` should be a URL such as postgresql://HOST/DATABASE, "
            "mariadb://HOST/DATABASE, sqlite:///PATH, duckdb:///PATH or delta:PATH."
        )
    return {**table, "url": put_aside(table["url"])}
