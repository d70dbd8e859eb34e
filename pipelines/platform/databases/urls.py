"""What the URL of a database says."""

import re
from pathlib import Path

SQLITE = "sqlite:///"
DUCKDB = "duckdb:///"
DELTA = "delta:"
ADBC = "adbc+"

_SAME = {"postgres": "postgresql", "mariadb": "mysql"}


def is_url(text: str) -> bool:
    if text.startswith(("sqlite:", "duckdb:")):
        return text.startswith((SQLITE, DUCKDB))
    return re.match(rf"{DELTA}.|[a-z]\w*(\+\w+)?://", text) is not None


def kind_of(url: str) -> str:
    """Whose SQL it speaks, whichever driver reaches it."""
    name = re.split("[+:]", url.removeprefix(ADBC))[0]
    return _SAME.get(name, name)


def file_of(url: str) -> Path:
    """Of SQLite or DuckDB."""
    return Path(url.partition(":///")[2]).expanduser().absolute()


def quoted(name: str, mark: str = '"') -> str:
    return mark + name.replace(mark, 2 * mark) + mark
