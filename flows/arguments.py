"""Flags that several commands share, and the settings that they stand for."""

from __future__ import annotations

from argparse import ArgumentParser, Namespace
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from pipelines.settings import Settings

GRAINS = ("day", "week", "month", "quarter", "half", "year")

_FLAGS = {
    "as_of": ("DATE", "the valuation date (default: the latest event up to today)"),
    "origin": ("ORIGIN", "the date that gives a claim's origin: accident, underwriting or report"),
    "grain": ("GRAIN", "day, week, month, quarter, half or year"),
    "methods": ("A,B", "the reserving methods to run"),
    "replicates": ("N", "bootstrap replicates; 0 for no bootstrap"),
    "seed": ("SEED", "the same seed gives the same numbers"),
    "workers": ("N", "local Dask workers (default: one for each core)"),
    "scheduler": ("ADDRESS", "a running Dask cluster to use instead"),
}


def add_flags(parser: ArgumentParser, *settings: str) -> None:
    """Flags for these settings, or for all the settings of a run."""
    for name in settings or _FLAGS:
        metavar, about = _FLAGS[name]
        parser.add_argument(f"--{name.replace('_', '-')}", metavar=metavar, help=about)


def add_run_flag(parser: ArgumentParser) -> None:
    parser.add_argument("--run", metavar="ID", help="an earlier run; see `granular show runs`")


def add_override_flag(parser: ArgumentParser) -> None:
    """A flag and no setting, so that it cannot be left in a file."""
    parser.add_argument(
        "--override",
        metavar="REASON",
        help="publish even if a gate fails; the reason is recorded with the run",
    )
    parser.add_argument(
        "--gate",
        dest="gates",
        metavar="GATE[:SEGMENT]",
        action="append",
        default=[],
        help="narrow --override to this gate, or to this gate in one segment; repeatable",
    )


def add_draft_flag(parser: ArgumentParser) -> None:
    """A flag and no setting, like --override."""
    parser.add_argument(
        "--draft", action="store_true", help="publish a run that never becomes the current one"
    )


def add_known_at_flag(parser: ArgumentParser) -> None:
    """A flag and no setting, like --override."""
    parser.add_argument(
        "--known-at",
        metavar="WHEN",
        help="use the ledger as it stood at a version, a day or a time (UTC unless it says "
        "otherwise); `then` takes for each valuation date the first version that reached it",
    )


def add_accept_flag(parser: ArgumentParser) -> None:
    """A flag and no setting, like --override."""
    parser.add_argument(
        "--accept",
        metavar="REASON",
        help="load a file that differs from what its feed has sent; the reason is recorded",
    )


def settings_from(arguments: Namespace, presets: Mapping[str, Any] | None = None) -> Settings:
    from pipelines.settings import load_settings

    flags = {name: getattr(arguments, name, None) for name in (*_FLAGS, "warehouse")}
    return load_settings(arguments.config, arguments.set, flags, presets=presets)
