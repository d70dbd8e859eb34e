"""What all tables of settings have in common."""

from datetime import date
from typing import Annotated, Any

from pydantic import BaseModel, BeforeValidator, ConfigDict


class Section(BaseModel):
    """A table of settings. conf/defaults says what each means."""

    model_config = ConfigDict(frozen=True, extra="forbid", coerce_numbers_to_str=True)


def split_names(value: Any) -> Any:
    """A list without repeats, from a list or from `a,b`."""
    if isinstance(value, str):
        value = [name.strip() for name in value.split(",") if name.strip()]
    if isinstance(value, list):
        return [name for at, name in enumerate(value) if name not in value[:at]]
    return value


def _iso_date(value: Any) -> Any:
    # Left alone, pydantic would take 20191231 for seconds since 1970.
    try:
        return value if isinstance(value, date) else date.fromisoformat(str(value))
    except ValueError:
        raise ValueError(f"`{value}` is not a date. Write it as YYYY-MM-DD.") from None


Names = Annotated[list[str], BeforeValidator(split_names)]
Day = Annotated[date, BeforeValidator(_iso_date)]
