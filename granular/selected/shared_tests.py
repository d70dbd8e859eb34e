"""Back-tests that many small segments share. Each one's own would be mostly chance, and slow."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from zlib import crc32

import numpy as np

from granular.core.book import Book
from granular.core.findings import if_possible
from granular.selected.evidence import log_squares
from granular.selected.method import Selected

TESTED_SEGMENTS = 12

Losses = dict[str, float]


def sample(segments: Iterable[str]) -> list[str]:
    """Drawn by name, so that a further segment seldom changes it."""
    return sorted(segments, key=lambda name: (crc32(name.encode()), name))[:TESTED_SEGMENTS]


def losses_in(book: Book) -> Losses:
    """With the default settings, so that a ruling or an override moves only its own segment."""
    with if_possible():
        rows = Selected().forecast(book).details["selection"].drop_nulls("backtest_error")
        if rows.height:
            logs = log_squares(rows["backtest_error"].to_numpy() ** 2)
            return dict(zip(rows["candidate"], (logs - logs.mean()).tolist(), strict=True))
    return {}


def averaged(each: Sequence[Losses]) -> Losses:
    names = sorted({name for own in each for name in own})
    return {name: float(np.mean([own[name] for own in each if name in own])) for name in names}


def with_losses(book: Book, losses: Losses) -> Book:
    assert book.peers is not None
    return replace(book, peers=replace(book.peers, losses=losses))
