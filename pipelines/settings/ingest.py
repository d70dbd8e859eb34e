"""Settings for reading deliveries."""

from enum import StrEnum
from typing import Annotated

from pydantic import Field

from pipelines.settings.section import Section

Id = str | Annotated[list[str], Field(min_length=1)]


class Mode(StrEnum):
    APPEND = "append"
    SNAPSHOT = "snapshot"


class DateOrder(StrEnum):
    AUTO = "auto"
    DAY_FIRST = "day_first"
    MONTH_FIRST = "month_first"


class Columns(Section):
    """The source column for each field of the input contract, where it has another name."""

    claim_id: Id | None = None
    occurrence_date: str | None = None
    report_date: str | None = None
    close_date: str | None = None
    payment_date: str | None = None
    amount: str | None = None
    payment_id: Id | None = None
    segment: str | None = None


class DateFormats(Section):
    """A strftime pattern for each date field whose form is not recognised."""

    occurrence_date: str | None = None
    report_date: str | None = None
    close_date: str | None = None
    payment_date: str | None = None


class Ingest(Section):
    mode: Mode
    feed: str = Field(min_length=1)
    max_bad_share: float = Field(ge=0, le=1)
    max_repeated_share: float = Field(ge=0, le=1)
    date_order: DateOrder
    date_formats: DateFormats
