"""Settings for reading deliveries."""

from enum import StrEnum
from typing import Annotated, Literal, Self

from pydantic import Field, StringConstraints, model_validator

from granular.settings.section import Day, Names, Section
from pipelines.settings.formats import FormatSettings

Several = str | Annotated[list[str], Field(min_length=1)]
Currency = Annotated[str, StringConstraints(strip_whitespace=True, to_upper=True, min_length=1)]


class Mode(StrEnum):
    APPEND = "append"
    SNAPSHOT = "snapshot"


class Shape(StrEnum):
    """Each is the name of an input contract."""

    PAYMENT_LINES = "payment_lines"
    CLAIMS = "claims"
    TRANSACTIONS = "transactions"
    LINE_LIST = "line_list"
    CASE_RESERVES = "case_reserves"
    LOSS_RUN = "loss_run"
    AUTO = "auto"

    @property
    def has_claims(self) -> bool:
        return self not in (Shape.TRANSACTIONS, Shape.CASE_RESERVES)

    @property
    def has_payments(self) -> bool:
        return self in (Shape.PAYMENT_LINES, Shape.TRANSACTIONS, Shape.LOSS_RUN)

    def overlaps(self, other: "Shape") -> bool:
        """False for tables that complete one another, such as claims and their transactions."""
        both_claims = self.has_claims and other.has_claims
        return self is other or both_claims or (self.has_payments and other.has_payments)


class MissingClaims(StrEnum):
    """What becomes of a claim that a feed's later loss runs no longer list."""

    AUTO = "auto"
    KEEP = "keep"
    TAKE_BACK = "take_back"


class Columns(Section):
    """The source column for each field of the input contracts, where it has another name."""

    claim_id: Several | None = None
    occurrence_date: Several | None = None
    report_date: Several | None = None
    close_date: Several | None = None
    reopen_date: Several | None = None
    payment_date: Several | None = None
    amount: str | None = None
    payment_id: Several | None = None
    segment: str | None = None
    transaction_type: str | None = None
    voided: str | None = None
    currency: str | None = None
    reserve_date: Several | None = None
    case_reserve: str | None = None
    reserve_change: str | None = None
    evaluation_date: Several | None = None
    paid_to_date: str | None = None
    incurred: str | None = None


class TransactionType(Section):
    values: Names
    sign: Literal[1, -1] | None = None
    include: bool


class Transactions(Section):
    payment: TransactionType
    expense: TransactionType
    recovery: TransactionType
    reserve_change: TransactionType
    reserve_balance: TransactionType
    other: TransactionType

    @model_validator(mode="after")
    def _other_is_left_out(self) -> Self:
        if self.other.include:
            raise ValueError("`other` is never included. List its values under another type")
        return self


class Ingest(FormatSettings):
    mode: Mode
    feed: str = Field(min_length=1)
    shape: Shape
    max_bad_share: float = Field(ge=0, le=1)
    max_repeated_share: float = Field(ge=0, le=1)
    max_gap_years: int = Field(ge=0)
    check_totals: bool
    reload_withdrawn: bool
    missing_claims: MissingClaims
    evaluation_date: Day | None = None
    currency: Currency | None = None
    exchange_rates: str | None = None
    convert_to: Currency | None = None
    transactions: Transactions

    @model_validator(mode="after")
    def _rates_have_a_target(self) -> Self:
        if (self.exchange_rates is None) != (self.convert_to is None):
            raise ValueError("set `exchange_rates` and `convert_to` together")
        return self
