"""Settings for running unattended."""

from enum import StrEnum
from typing import Annotated, Self
from zoneinfo import ZoneInfo

from pydantic import Field, StringConstraints, field_validator, model_validator

from granular.settings.section import Day, Names, Section

NO_SEGMENTS = "The gate `staleness` judges the whole book. Override it without a segment."


class Bound(StrEnum):
    AUTO = "auto"
    NONE = "none"


class Gate(StrEnum):
    RECONCILIATION = "reconciliation"
    FINITE = "finite"
    STALENESS = "staleness"
    MOVEMENT = "movement"


class GateOverride(Section):
    gate: Gate
    segment: str | None = Field(default=None, min_length=1)
    reason: Annotated[str, StringConstraints(strip_whitespace=True, min_length=1)]
    until: Day
    """Required, so that an override that is left in a file cannot silence a gate for good."""

    @model_validator(mode="after")
    def _has_segments(self) -> Self:
        if self.gate is Gate.STALENESS and self.segment is not None:
            raise ValueError(NO_SEGMENTS)
        return self


class Gates(Section):
    max_stale_days: int | None = Field(default=None, ge=0)
    max_move: Annotated[float, Field(ge=0, allow_inf_nan=False)] | Bound
    overrides: list[GateOverride]


class Serve(Section):
    name: str = Field(pattern=r"^[\w-]+$")
    cron: str
    timezone: str
    landing: str | None = Field(default=None, min_length=1)
    settle_seconds: float = Field(ge=0, allow_inf_nan=False)

    @field_validator("timezone")
    @classmethod
    def _is_known(cls, name: str) -> str:
        try:
            if name != "UTC":
                ZoneInfo(name)
        except (LookupError, ValueError, OSError):
            raise ValueError("There is no such time zone. Write it as in Europe/Zurich.") from None
        return name


class Upkeep(Section):
    nightly: bool
    merge_after: int = Field(ge=2)
    grace_days: float = Field(ge=0, le=36_500)
    keep_runs_days: float | None = Field(default=None, ge=0, le=36_500)
    keep_drafts_days: float | None = Field(default=None, ge=0, le=36_500)
    keep_month_ends: bool
    keep_runs: Names
    keep_replaced_days: float | None = Field(default=None, ge=0, le=36_500)
