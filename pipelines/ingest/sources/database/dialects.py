"""What the SQL of each database needs. One that is not listed gets only the plainest statements."""

from dataclasses import dataclass, field
from typing import Any

from pipelines.platform.databases import kind_of, quoted

_LIMIT = "LIMIT 1 OFFSET {}"
_FETCH = "OFFSET {} ROWS FETCH FIRST 1 ROWS ONLY"


@dataclass(frozen=True)
class Dialect:
    quote: str = '"'
    nth_row: str | None = None
    """Picks one row of an ordered result. Without it, each load reads all rows."""
    setup: tuple[str, ...] = ()
    """Makes the transaction one snapshot that only reads, and settles how values are written."""
    is_text: str | None = None
    """Whether a value is no number. Where this is given, the database writes all values as text,
    which keeps those that Arrow or Python cannot hold."""
    texts: dict[Any, str] = field(default_factory=dict)
    """Otherwise, by the driver's type code, how to select a value that would lose its meaning."""
    is_typed: bool = True
    """Whether all the values of a column have one type."""
    has_lasting_order: bool = False
    """Whether the same rows come in the same order. Stored digests rely on it: never change it."""

    @staticmethod
    def of(url: str) -> "Dialect":
        return _DIALECTS.get(kind_of(url), Dialect())

    def quoted(self, name: str) -> str:
        return quoted(name, self.quote)


# A TIMESTAMP is shown on the session's clock, which this adds.
_MYSQL_TIMESTAMP = 7
_OFFSET = "TIMESTAMPDIFF(SECOND, '1970-01-01' + INTERVAL UNIX_TIMESTAMP({0}) SECOND, {0})"
_ZONE = f"CONCAT(IF({_OFFSET} < 0, '', '+'), TIME_FORMAT(SEC_TO_TIME({_OFFSET}), '%H:%i'))"

_DIALECTS = {
    "postgresql": Dialect(
        nth_row=_FETCH,
        setup=(
            "SET TRANSACTION ISOLATION LEVEL REPEATABLE READ, READ ONLY",
            "SET LOCAL datestyle = ISO",
            "SET LOCAL intervalstyle = postgres",
            "SET LOCAL bytea_output = hex",
            "SET LOCAL extra_float_digits = 3",
            "SET LOCAL standard_conforming_strings = on",
            "SET LOCAL client_encoding = 'UTF8'",
        ),
        is_text="pg_typeof({}) NOT IN ('numeric', 'real', 'double precision')",
        has_lasting_order=True,
    ),
    "sqlite": Dialect(
        nth_row=_LIMIT, is_text="typeof({}) = 'text'", is_typed=False, has_lasting_order=True
    ),
    "duckdb": Dialect(
        nth_row=_LIMIT, is_text="NOT regexp_matches(typeof({}), '^(DECIMAL|DOUBLE|FLOAT)')"
    ),
    "mysql": Dialect(
        quote="`",
        nth_row=_LIMIT,
        setup=(
            # A server's own limit would cut the result short without a word.
            f"SET SESSION sql_select_limit = {2**64 - 1}",
            "SET TRANSACTION ISOLATION LEVEL REPEATABLE READ",
            "START TRANSACTION WITH CONSISTENT SNAPSHOT, READ ONLY",
        ),
        texts={_MYSQL_TIMESTAMP: f"CONCAT({{0}}, COALESCE({_ZONE}, ''))"},
    ),
    **dict.fromkeys(("delta", "snowflake", "redshift"), Dialect(nth_row=_LIMIT)),
    **dict.fromkeys(("mssql", "oracle"), Dialect(nth_row=_FETCH)),
    **dict.fromkeys(("databricks", "bigquery"), Dialect(quote="`", nth_row=_LIMIT)),
}
