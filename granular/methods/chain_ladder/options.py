"""An actuary's choices of link ratios and factors, as the settings give them."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import dataclass, fields
from datetime import date
from enum import StrEnum
from itertools import product
from math import isfinite
from typing import Annotated, Any, ClassVar, Literal

import numpy as np
from pydantic import BeforeValidator

from granular.claims.period_labels import Period, periods_named
from granular.core.histories import Measure
from granular.core.spelling import suggestion

_AGES = re.compile(r"(\d+) ?[-–] ?(\d+)")


class Average(StrEnum):
    VOLUME = "volume"
    SIMPLE = "simple"
    REGRESSION = "regression"

    @property
    def power(self) -> int:
        """A ratio is weighted by this power of the amount it starts from: α in Mack (1999)."""
        return {"simple": 0, "volume": 1, "regression": 2}[self]


def days_of(when: int | date | str, year_end: int) -> Period:
    """The first and last day of a fiscal year, of a labelled period, or of one day."""
    text = str(when)
    if named := periods_named([text], year_end):
        return named[text]
    try:
        return (day := date.fromisoformat(text)), day
    except ValueError:
        raise ValueError(
            f"`{when}` is no period. Write a year, a label such as 2021Q3, or a day as YYYY-MM-DD."
        ) from None


def ages_of(development: str) -> tuple[int, int]:
    """The months between which a step such as "12-24" runs."""
    if not (found := _AGES.fullmatch(development.strip())):
        raise ValueError(
            f"`{development}` is no development. Write 1 for the first ratio, 2 for the second, "
            'or ages in months, such as "12-24".'
        )
    return int(found[1]), int(found[2])


def _number(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError("it is not a switch. Give a number, or leave it out")
    return int(value) if isinstance(value, str) and value.strip().isdecimal() else value


def _development(value: Any) -> Any:
    if isinstance(value := _number(value), str):
        ages_of(value)
    elif isinstance(value, int | float | np.number) and value < 1:
        raise ValueError("a `development` is the period that a ratio reaches, so the first is 1")
    return value


def _last(value: Any) -> Any:
    if isinstance(value := _number(value), int | float | np.number) and value < 1:
        raise ValueError('it should be 1 or more, or "all"')
    return value


def _count(value: Any) -> Any:
    if isinstance(value, int | float | np.number) and value < 0:
        raise ValueError("it should be true, false, or how many ratios to drop")
    return value


Step = Annotated[int | str, BeforeValidator(_development)]
"""The development that a step reaches, or the ages in months between which it runs."""
Last = Annotated[int | Literal["all"], BeforeValidator(_last)]
Drop = Annotated[bool | int, BeforeValidator(_count)]


@dataclass(frozen=True, kw_only=True)
class Scoped:
    """A choice for one segment, one measure, both, or else the whole book."""

    __pydantic_config__: ClassVar = {"coerce_numbers_to_str": True}

    segment: str | None = None
    measure: Measure | None = None
    reason: str | None = None

    def is_for(self, segment: str, measure: Measure) -> bool:
        return self.segment in (None, segment) and self.measure in (None, measure)

    @property
    def narrowness(self) -> tuple[bool, bool]:
        """Where two choices clash, the greater holds."""
        return self.segment is not None, self.measure is not None


@dataclass(frozen=True, kw_only=True)
class Exclusion(Scoped):
    """Leaves out the ratios that meet all that it names."""

    origin: int | date | str | None = None
    development: Step | None = None
    diagonal: int | date | str | None = None

    def __post_init__(self) -> None:
        if self.origin is None and self.diagonal is None:
            raise ValueError(
                "An exclusion needs an `origin` or a `diagonal`. To do without all the ratios of "
                "a step, give it one of the `factors`."
            )

    def __str__(self) -> str:
        names = "origin", "development", "diagonal"
        return ", ".join(f"{n} {getattr(self, n)}" for n in names if getattr(self, n) is not None)


@dataclass(frozen=True, kw_only=True)
class HandSet(Scoped):
    development: Step
    factor: Annotated[float, BeforeValidator(_number)]

    def __post_init__(self) -> None:
        if not (isfinite(self.factor) and self.factor > 0):
            raise ValueError(f"A `factor` must be above 0, such as 1.05; not {self.factor}.")


def _is_list(value: Any) -> bool:
    return isinstance(value, list | tuple | range | np.ndarray)


def _known_keys(kind: type[Scoped]) -> BeforeValidator:
    """A mistyped key must not widen a choice to a whole origin or to the whole book."""
    known = [field.name for field in fields(kind)]

    def checked(entry: Any) -> Any:
        for key in entry if isinstance(entry, Mapping) else ():
            if key not in known:
                raise ValueError(f"An entry has no key `{key}`. {suggestion(str(key), known)}")
        return entry

    return BeforeValidator(checked)


def _exclusions(given: Any) -> list[Any]:
    """Also from one table, from pairs of origin and development, and from lists in a table."""
    entries: list[Any] = []
    for entry in given if _is_list(given) else [given]:
        if isinstance(entry, Exclusion):
            entries.append(entry)
        elif isinstance(entry, Mapping):
            each = [value if _is_list(value) else [value] for value in entry.values()]
            if not all(map(len, each)):
                raise ValueError("a list within an exclusion should not be empty")
            entries += [dict(zip(entry, values, strict=True)) for values in product(*each)]
        elif _is_list(entry) and len(entry) == 2:
            entries.append({"origin": entry[0], "development": entry[1]})
        else:
            raise ValueError(
                f"`{entry}` does not say what to leave out. Write a cell as {{origin = 2021, "
                "development = 1}, or a diagonal as {diagonal = 2021}"
            )
    return entries


def _factors(given: Any) -> Any:
    """Also from one table, from a table by development, and from numbers from the first step on."""
    if isinstance(given, Mapping):
        if given.keys() & {"development", "factor", "segment", "measure"}:
            return [given]
        return [{"development": step, "factor": factor} for step, factor in given.items()]
    if not _is_list(given):
        raise ValueError("it should be a list, such as [{development = 1, factor = 2.5}]")
    return [
        own if isinstance(own, Mapping | HandSet) else {"development": step, "factor": own}
        for step, own in enumerate(given, 1)
        if own is not None
    ]


Exclusions = Annotated[
    tuple[Annotated[Exclusion, _known_keys(Exclusion)], ...], BeforeValidator(_exclusions)
]
Factors = Annotated[tuple[Annotated[HandSet, _known_keys(HandSet)], ...], BeforeValidator(_factors)]


@dataclass(frozen=True, kw_only=True)
class SegmentChoices(Scoped):
    """What is unset stays as for the book. Exclusions and factors join the book's."""

    average: Average | None = None
    last: Last | None = None
    drop_high: Drop | None = None
    drop_low: Drop | None = None
    exclude: Exclusions = ()
    factors: Factors = ()

    def __post_init__(self) -> None:
        if self.segment is None and self.measure is None:
            raise ValueError("An entry of `segments` needs a `segment`, a `measure` or both.")
        for own in (*self.exclude, *self.factors):
            for key in "segment", "measure":
                if len({getattr(self, key), getattr(own, key)} - {None}) > 1:
                    raise ValueError(f"An entry of `segments` holds a choice for another {key}.")


def _segments(given: Any) -> Any:
    """Also from one table, and from tables by the segment's name."""
    if not isinstance(given, Mapping):
        return given
    if all(isinstance(own, Mapping) for own in given.values()):
        return [{"segment": name, **own} for name, own in given.items()]
    return [given]


Segments = Annotated[
    tuple[Annotated[SegmentChoices, _known_keys(SegmentChoices)], ...], BeforeValidator(_segments)
]
