"""Reserving methods by name. Each is imported when it is first asked for."""

from __future__ import annotations

from pkgutil import resolve_name
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from granular.methods.method import Method

METHODS = {
    "chain_ladder": "chain_ladder:ChainLadder",
    "rdc": "rdc:RDC",
}


def method_class(name: str) -> type[Method]:
    return resolve_name(f"{__name__}.{METHODS[name]}")
