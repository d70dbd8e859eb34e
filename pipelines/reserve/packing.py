"""The library's values as JSON, arrays and Arrow: to tell them apart, and to store them.

A dataclass is taken field by field, so one that gains a field needs no change here. Whatever is not
known to be plain data is refused, and so is every class of a user's, whose code may have changed.
Reading runs no stored code, and builds only the library's own types.
"""

from __future__ import annotations

import hashlib
import io
import json
import weakref
from dataclasses import fields, is_dataclass
from datetime import date
from enum import Enum
from functools import cache, cached_property
from importlib import import_module
from itertools import accumulate, pairwise
from typing import Any, Literal

import numpy as np
import polars as pl

_OWN = "granular."
_COLLECTIONS: dict[str, type] = {"list": list, "tuple": tuple, "frozenset": frozenset}
_ARRAY_KINDS = "biufmMU"
_CHECKSUM = hashlib.sha256().digest_size
_LARGE = 10_000
"""Rows, from which an array's digest is remembered while it lives. A series' always is."""

_Block = np.ndarray | pl.Series | pl.DataFrame
_digests: dict[int, bytes] = {}


class NotPlainData(TypeError):
    pass


def digest(value: Any) -> str:
    """The same for two values only if all their content is."""
    blocks: list[_Block] = []
    layout = json.dumps(_layout(value, blocks)).encode()
    return hashlib.sha256(b"".join([layout, *map(_digest_of, blocks)])).hexdigest()[:32]


def packed(value: Any, name: str) -> bytes:
    """A checksum, a line of JSON, and the blocks to which that refers by number.

    The checksum covers the name, so a file that takes another's place counts as damaged.
    """
    blocks: list[_Block] = []
    layout, buffers = _layout(value, blocks), list(map(_bytes_of, blocks))
    line = json.dumps([[buffer.nbytes for buffer in buffers], layout]) + "\n"
    pieces, checksum = [memoryview(line.encode()), *buffers], hashlib.sha256(name.encode())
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


def _layout(value: Any, blocks: list[_Block]) -> Any:
    """A JSON value stands for itself, and anything else is a list that starts with its kind."""
    kind = type(value)
    if value is None or kind in (bool, int, float, str):
        return value
    if kind is date:
        return ["date", value.isoformat()]
    if kind in _COLLECTIONS.values():
        items = sorted(value, key=repr) if kind is frozenset else value
        return [kind.__name__, *(_layout(item, blocks) for item in items)]
    if kind is dict:
        return ["dict", *(_layout(item, blocks) for item in value.items())]
    if kind is np.ndarray or isinstance(value, np.generic):
        blocks.append(array := np.asarray(value))
        form = array.dtype.str, array.shape, _order(array)
        return ["array" if kind is np.ndarray else "scalar", len(blocks) - 1, *form]
    if kind in (pl.Series, pl.DataFrame):
        blocks.append(value)
        return ["series" if kind is pl.Series else "frame", len(blocks) - 1]
    if not kind.__module__.startswith(_OWN):
        raise NotPlainData(kind)
    parts = (_layout(part, blocks) for part in _parts(value))
    return [f"{kind.__module__}:{kind.__qualname__}", *parts]


def _order(array: np.ndarray) -> Literal["C", "F"]:
    """It is kept, since it decides how sums are rounded."""
    return "F" if array.flags.f_contiguous and not array.flags.c_contiguous else "C"


def _bytes_of(block: _Block) -> memoryview:
    if isinstance(block, np.ndarray):
        if block.dtype.kind not in _ARRAY_KINDS:
            raise NotPlainData(block.dtype)
        return block.ravel(_order(block)).view(np.uint8).data
    frame = block.to_frame() if isinstance(block, pl.Series) else block
    if pl.Object in frame.dtypes:
        raise NotPlainData(pl.Object)
    # In Arrow's newer layout, equal strings can be different bytes.
    frame.rechunk().write_ipc(content := io.BytesIO(), compat_level=pl.CompatLevel.oldest())
    return content.getbuffer()


def _digest_of(block: _Block) -> bytes:
    """Every step on a book takes its digest. They share its arrays, so none may change them."""
    if (found := _digests.get(id(block))) is None:
        found = hashlib.sha256(_bytes_of(block)).digest()
        if isinstance(block, pl.Series) or (block.shape and block.shape[0] >= _LARGE):
            weakref.finalize(block, _digests.pop, id(block), None)
            _digests[id(block)] = found
    return found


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
