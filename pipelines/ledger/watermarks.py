"""The files with the fingerprints of rows that were loaded by a watermark, and which are needed."""

import re
from collections.abc import Iterator, Sequence

from pipelines.ledger.deliveries import Delivery

FOLDER = "watermarks"
FILE = re.compile(r"(?P<batch>[0-9a-f]{32})-\d+\.parquet")


def file_name(batch: str, at: int) -> str:
    return f"{batch}-{at}.parquet"


def files_of(delivery: Delivery) -> list[str]:
    count = (delivery.watermark or {}).get("files", 0)
    return [file_name(delivery.batch, at) for at in range(count)]


def chain_of(last: Delivery, deliveries: Sequence[Delivery]) -> Iterator[Delivery]:
    """It and those that it follows, newest first. `deliveries` has all, in their order."""
    yield last
    while number := (last.watermark or {}).get("follows"):
        yield (last := deliveries[number - 1])


def needed_batches(deliveries: Sequence[Delivery]) -> set[str]:
    """A load may follow any delivery that is in force, or that withdrawals could bring back."""
    withdrawn, needed = {delivery.withdraws for delivery in deliveries}, set[str]()
    for last in deliveries:
        if last.number not in withdrawn and not last.deleted_at:
            for delivery in chain_of(last, deliveries):
                if delivery.batch in needed:
                    break
                needed.add(delivery.batch)
    return needed
