"""Check a table of settings against its class, and say in plain words what is wrong."""

from collections.abc import Iterator, Mapping
from dataclasses import fields, is_dataclass
from datetime import date
from typing import Annotated, Any, Literal, TypeVar, get_args, get_origin, get_type_hints

from pydantic import BaseModel, TypeAdapter, ValidationError

from granular.core.spelling import suggestion

T = TypeVar("T")

_A_DATE = "it should be a date, written as YYYY-MM-DD"


class WrongSetting(ValueError):
    """The message names the setting and the cure."""


def checked(kind: type[T], table: Mapping[str, Any], within: str = "") -> T:
    prefix = f"{within}." if within else ""
    refuse_unknown(kind, table, prefix)
    try:
        settings = TypeAdapter(kind).validate_python(table)
    except ValidationError as error:
        raise WrongSetting(_explain(error, table, prefix)) from None
    _refuse_misread(kind, table, prefix)
    return settings


def keys_of(kind: Any) -> dict[str, Any]:
    """The settings that a class takes, with their types. Empty for a plain value."""
    if isinstance(kind, type) and issubclass(kind, BaseModel):
        return {name: f.annotation for name, f in kind.model_fields.items() if not f.exclude}
    if is_dataclass(kind):
        hints = get_type_hints(kind)
        return {field.name: hints[field.name] for field in fields(kind) if field.init}
    return {}


def types_in(hint: Any) -> set[Any]:
    """The plain types that a setting takes, alone or in a list."""
    origin, parts = get_origin(hint), get_args(hint)
    if origin is Literal:
        return set(map(type, parts))
    if origin is Annotated:
        return types_in(parts[0])
    return set().union(*map(types_in, parts)) if parts else {hint}


def dotted_keys(kind: Any, prefix: str = "") -> Iterator[str]:
    for name, inner in keys_of(kind).items():
        yield from dotted_keys(inner, f"{prefix}{name}.") if keys_of(inner) else [prefix + name]


def refuse_unknown(kind: Any, table: Mapping[str, Any], prefix: str = "") -> None:
    known = keys_of(kind)
    for key, value in table.items():
        if key not in known and key not in getattr(kind, "model_fields", ()):
            choices = list(dotted_keys(kind, prefix))
            advice = suggestion(prefix + key, choices) if choices else "This table takes none."
            raise WrongSetting(f"There is no setting `{prefix}{key}`. {advice}")
        if isinstance(value, Mapping) and keys_of(known.get(key)):
            refuse_unknown(known[key], value, f"{prefix}{key}.")


def _refuse_misread(kind: Any, table: Mapping[str, Any], prefix: str) -> None:
    """Pydantic takes true for the number 1, and a number for seconds since 1970."""
    for key, hint in keys_of(kind).items():
        value, types = table.get(key), types_in(hint)
        if isinstance(value, Mapping):
            _refuse_misread(hint, value, f"{prefix}{key}.")
        elif isinstance(value, bool) and bool not in types and types & {int, float}:
            raise WrongSetting(
                f"Wrong setting `{prefix}{key} = {str(value).lower()}`: it is not a switch. "
                "Give a number, or leave it out."
            )
        elif isinstance(value, int | float) and types == {date, str}:
            raise WrongSetting(f"Wrong setting `{prefix}{key} = {value}`: {_A_DATE}.")


def _explain(error: ValidationError, table: Mapping[str, Any], prefix: str) -> str:
    """A sentence for each setting. A union of types fails once for each of its members."""
    reasons: dict[str, list[str]] = {}
    for fault in error.errors():
        path, value = [], table
        for step in fault["loc"]:
            if isinstance(value, Mapping) and step in value:
                path.append(str(step))
                value = value[str(step)]
        key = (prefix + ".".join(path)).rstrip(".")
        subject = f"Wrong settings in `{key}`" if key else "Wrong settings"
        if not isinstance(value, Mapping):
            subject = f"Wrong setting `{key} = {value}`"
        reason = fault["msg"].removeprefix("Value error, ").replace("Input should", "it should")
        if fault["type"] == "missing":
            reason = f"`{fault['loc'][-1]}` is missing"
        elif fault["type"].startswith("date_"):
            reason = _A_DATE
        elif fault["type"].endswith("too_short") and fault["ctx"]["min_length"] == 1:
            reason = "it should not be empty"
        reasons.setdefault(subject, []).append(reason.rstrip("."))
    sentences = [f"{key}: {'; or '.join(dict.fromkeys(why))}" for key, why in reasons.items()]
    return "\n".join(text if text.endswith("?") else f"{text}." for text in sentences)
