"""The library's values as JSON, arrays and Arrow: to tell them apart, and to store them.

A dataclass is taken field by field, so one that gains a field needs no change here. Whatever is not
known to be plain data is refused, and so is every class of a user's, whose code may have changed.
Reading runs no stored code, and builds only the library's own types.
"""

from __future__ import annotations

import hashlib
import io
import json
from dataclasses import fields, is_dataclass
from datetime import date
from enum import Enum
from functools import cache, cached_property
from importlib import import_module
from itertools import accumulate, pairwise
from typing import Any

import numpy as np
import polars as pl

_OWN = "granular."
_COLLECTIONS: dict[str, type] = {"list": list, "tuple": tuple, "frozenset": frozenset}
_ARRAY_KINDS = "biufmMU"
_CHECKSUM = hashlib.sha256().digest_size


class NotPlainData(TypeError):
    pass


def digest(value: Any) -> str:
    """The same for two values only if all their content is."""
    found = hashlib.sha256()
    for piece in _pieces(value):
        found.update(piece)
    return found.hexdigest()[:32]


def packed(value: Any, name: str) -> bytes:
    """The checksum covers the name, so a file that takes another's place counts as damaged."""
    pieces, checksum = _pieces(value), hashlib.sha256(name.encode())
    for piece in pieces:
        checksum.update(piece)
    return b"".join([checksum.digest(), *pieces])


def unpacked(content: bytes, name: str) -> Any:
    checksum, body = hashlib.sha256(name.encode()), memoryview(content)[_CHECKSUM:]
    checksum.update(body)
    if checksum.digest() != content[:_CHECKSUM]:
        raise ValueError(f"{name} is damaged.")
    start = content.index(b"\n", _CHECKSUM) + 1
    sizes, layout = json.loads(content[_CHECKSUM:start])
    spans = pairwise(accumulate(sizes, initial=start - _CHECKSUM))
    return _rebuilt(layout, [body[first:last] for first, last in spans])


def _pieces(value: Any) -> list[bytes | memoryview]:
    """A line of JSON, and then the buffers to which it refers by number."""
    buffers: list[memoryview] = []
    layout = _layout(value, buffers)
    line = json.dumps([[buffer.nbytes for buffer in buffers], layout]) + "\n"
    return [line.encode(), *buffers]


def _layout(value: Any, buffers: list[memoryview]) -> Any:
    """A JSON value stands for itself, and anything else is a list that starts with its kind."""
    kind = type(value)
    if value is None or kind in (bool, int, float, str):
        return value
    if kind is date:
        return ["date", value.isoformat()]
    if kind in _COLLECTIONS.values():
        items = sorted(value, key=repr) if kind is frozenset else value
        return [kind.__name__, *(_layout(item, buffers) for item in items)]
    if kind is dict:
        return ["dict", *(_layout(item, buffers) for item in value.items())]
    if kind is np.ndarray or isinstance(value, np.generic):
        return ["array" if kind is np.ndarray else "scalar", *_array(np.asarray(value), buffers)]
    if kind is pl.Series:
        return ["series", _frame(value.to_frame(), buffers)]
    if kind is pl.DataFrame:
        return ["frame", _frame(value, buffers)]
    if not kind.__module__.startswith(_OWN):
        raise NotPlainData(kind)
    parts = (_layout(part, buffers) for part in _parts(value))
    return [f"{kind.__module__}:{kind.__qualname__}", *parts]


def _array(array: np.ndarray, buffers: list[memoryview]) -> list[Any]:
    """Its order in memory is kept, since that decides how sums are rounded."""
    if array.dtype.kind not in _ARRAY_KINDS:
        raise NotPlainData(array.dtype)
    by_column = array.flags.f_contiguous and not array.flags.c_contiguous
    buffers.append((array.T if by_column else array).ravel().view(np.uint8).data)
    return [len(buffers) - 1, array.dtype.str, array.shape, "F" if by_column else "C"]


def _frame(frame: pl.DataFrame, buffers: list[memoryview]) -> int:
    if pl.Object in frame.dtypes:
        raise NotPlainData(pl.Object)
    # In Arrow's newer layout, equal strings can be different bytes.
    frame.rechunk().write_ipc(content := io.BytesIO(), compat_level=pl.CompatLevel.oldest())
    buffers.append(content.getbuffer())
    return len(buffers) - 1


def _parts(value: Any) -> list[Any]:
    if isinstance(value, Enum):
        return [value.value]
    if isinstance(value, tuple) and hasattr(value, "_fields"):
        return list(value)
    kind: type = type(value)
    names = _field_names(kind)
    for other in getattr(value, "__dict__", {}).keys() - names:
        if not isinstance(getattr(kind, other, None), cached_property):
            raise NotPlainData(f"{kind}.{other}")
    return [getattr(value, name) for name in names]


@cache
def _field_names(kind: type) -> tuple[str, ...]:
    if not is_dataclass(kind):
        raise NotPlainData(kind)
    return tuple(field.name for field in fields(kind))


def _rebuilt(layout: Any, buffers: list[memoryview]) -> Any:
    match layout:
        case ["date", text]:
            return date.fromisoformat(text)
        case ["array" | "scalar" as kind, at, dtype, shape, order]:
            array = np.frombuffer(buffers[at], dtype).copy().reshape(shape, order=order)
            return array if kind == "array" else array[()]
        case ["frame" | "series" as kind, at]:
            frame = pl.read_ipc(io.BytesIO(buffers[at]))
            return frame if kind == "frame" else frame.to_series()
        case [kind, *parts]:
            return _built(kind, [_rebuilt(part, buffers) for part in parts])
    return layout


def _built(name: str, parts: list[Any]) -> Any:
    if name == "dict":
        return dict(parts)
    if name in _COLLECTIONS:
        return _COLLECTIONS[name](parts)
    kind: Any = _own_class(name)
    if issubclass(kind, Enum | tuple):
        return kind(*parts)
    value: Any = object.__new__(kind)
    for field, part in zip(_field_names(kind), parts, strict=True):
        object.__setattr__(value, field, part)
    return value


@cache
def _own_class(name: str) -> type:
    module, _, own = name.partition(":")
    kind = getattr(import_module(module), own) if module.startswith(_OWN) else None
    if not isinstance(kind, type) or kind.__module__ != module:
        raise NotPlainData(name)
    return kind
