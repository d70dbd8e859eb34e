"""Carry on from a watermark as the first releases recorded it.

That record holds the last value as a literal of SQL, the number of rows below it, and a hash of the
whole text of each row at it. The text depends on the columns, their order and the session's time
zone, so likely ones are tried until the hashes prove one. All rows are read this once.
"""

import base64
import hashlib
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from datetime import datetime
from itertools import chain, islice, permutations
from zoneinfo import ZoneInfo, available_timezones

import polars as pl

from pipelines.ingest.sources.database.extract import Extract
from pipelines.ingest.sources.database.matching import Verdict, ways_out
from pipelines.ingest.sources.database.memory import Layout
from pipelines.ingest.sources.database.spool import Spool
from pipelines.ingest.sources.source import Unreadable
from pipelines.ingest.sources.unpacking import Scratch
from pipelines.ledger.deliveries import Delivery
from pipelines.settings.formats import ChangedRows

Row = Sequence[str]

_HASH_BYTES = 12
_ORDERS_TRIED = 50_000
_ROWS_TRIED = 20
_ZONED = re.compile(r"(\d{4}-\d\d-\d\d \d\d:\d\d:\d\d)(\.\d+)?([+-]\d\d(?::\d\d){0,2})")
_LITERAL = r"-?\d+(\.\d+)?(e[-+]?\d+)?|X?'([^']|'')*'|E'([^'\\]|''|\\\\)*'"
_ANEW = "Load all rows anew with `ingest.mode = snapshot`."


def carry_on(extract: Extract, last: Delivery, scratch: Scratch) -> tuple[Spool, Verdict]:
    record = last.watermark or {}
    # The database quoted this value itself, but it has lain in the warehouse since.
    if not re.fullmatch(_LITERAL, value := record["value"]):
        raise Unreadable(f"Its recorded watermark is damaged. {_ANEW}")
    below, at = extract.count(f"< {value}"), extract.count(f"= {value}")
    if below > record["below"]:
        raise Unreadable(
            f"{below - record['below']:,} row(s) have appeared below the last watermark, "
            f"{record['column']} = {value}, and the release that recorded it kept nothing to tell "
            f"which. {_ANEW} From then on, late rows are found."
        )
    spool = Spool.of(extract, scratch)
    boundary = pl.int_range(below, below + at, eager=True)
    rows: list[Row] = [row for values in spool.texts_of(boundary) for row in values.iter_rows()]
    packed = base64.b64decode(record["seen"])
    seen = Counter(packed[n : n + _HASH_BYTES] for n in range(0, len(packed), _HASH_BYTES))
    new = boundary.gather(_new_among(rows, seen, last, extract))
    above = pl.int_range(below + at, spool.rows, eager=True)
    return spool, Verdict(pl.concat([new, above]), notes=(f"Rows from {value} on.",))


def _new_among(
    rows: list[Row], seen: Counter[bytes], last: Delivery, extract: Extract
) -> list[int]:
    known = {*chain(*last.reading["columns"].values()), *last.reading["kept"]}
    unseen = list(range(len(rows)))
    for spelling in _spellings(rows, extract.header, known, seen):
        unseen = min(unseen, _unseen(spelling, seen.copy()), key=len)
        if not unseen or len(rows) - len(unseen) == seen.total():
            return unseen
    rule, ids = extract.source.changed_rows, Layout.of(last, ()).ids
    has_ids = ids is not None and set(ids) <= set(extract.header)
    if has_ids and all(rows[at][extract.header.index(id_)] for at in unseen for id_ in ids or ()):
        return unseen
    if rule is ChangedRows.LOAD:
        return unseen
    has_lost_a_column = not known <= set(extract.header)
    if len(rows) == seen.total() and (has_lost_a_column or rule is ChangedRows.SKIP):
        return []
    raise Unreadable(
        f"{len(unseen):,} row(s) at the last watermark cannot be told from the {seen.total():,} "
        f"that an earlier release loaded there, since rows or columns have changed. "
        f"{ways_out(extract.source)}"
    )


def _spellings(
    rows: list[Row], header: list[str], known: set[str], seen: Counter[bytes]
) -> Iterator[Iterable[Row]]:
    """The rows as they may have been written then."""
    yield rows
    # The record of a delivery does not say whether it left out a column `segment`.
    choices = {
        tuple(at for at, name in enumerate(header) if name in names)
        for names in (header, known, known | {"segment"})
    }
    for zone in None, *_zones(rows):
        for places in choices:
            yield ([_in_zone(row[at], zone) for at in places] for row in rows)
    for order in chain.from_iterable(map(_orders, choices)):
        if any(_hash([row[at] for at in order]) in seen for row in rows[:_ROWS_TRIED]):
            yield ([row[at] for at in order] for row in rows)


def _orders(places: tuple[int, ...]) -> Iterator[Sequence[int]]:
    """With one column moved, and then, for a narrow table, in every order."""
    for source, target in permutations(range(len(places)), 2):
        order = list(places)
        order.insert(target, order.pop(source))
        yield order
    yield from islice(permutations(places), _ORDERS_TRIED)


def _zones(rows: list[Row]) -> Iterable[ZoneInfo]:
    """One of each set of time zones that write these rows alike."""
    sample = rows[:: len(rows) // _ROWS_TRIED + 1]
    if not (times := {text for row in sample for text in row if _ZONED.fullmatch(text)}):
        return []
    zones = map(ZoneInfo, sorted(available_timezones()))
    return {tuple(_in_zone(text, zone) for text in times): zone for zone in zones}.values()


def _in_zone(text: str, zone: ZoneInfo | None) -> str:
    """As PostgreSQL writes a timestamp with a time zone."""
    if zone and (found := _ZONED.fullmatch(text)):
        with suppress(OverflowError, ValueError):
            there = str(datetime.fromisoformat(found[1] + found[3]).astimezone(zone))
            return there[:19] + (found[2] or "") + there[19:].removesuffix(":00")
    return text


def _hash(row: Row) -> bytes:
    return hashlib.blake2b("\0".join(row).encode(), digest_size=_HASH_BYTES).digest()


def _unseen(rows: Iterable[Row], seen: Counter[bytes]) -> list[int]:
    """Each row that was seen is left out once, so a further equal row still counts."""
    unseen = []
    for at, mark in enumerate(map(_hash, rows)):
        seen[mark] -= 1
        if seen[mark] < 0:
            unseen.append(at)
    return unseen
