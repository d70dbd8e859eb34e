"""Loads carry on from the records below, which the first release wrote after loading `ROWS`."""

import pytest

from pipelines.ingest.sources.database import Database
from pipelines.ledger.deliveries import all_deliveries
from pipelines.platform.errors import DataRefused
from tests.pipelines.deliveries import SNAPSHOT
from tests.pipelines.ingest.sources.tables import COLUMNS

LAST, LATER = "'2021-07-02 10:00:00.5+00'", "'2021-08-02 10:00:00+00'"
ROWS = ("a", 1, "'2021-01-01 10:00:00.5+00'"), ("b", 2, LAST), ("c", 4, LAST)
LATE = ("late", 32, "'2021-02-02 10:00:00+00'")
RECORDS = {
    # Its session's time zone was Europe/Berlin.
    "in_postgres": ("'2021-07-02 12:00:00.5+02'", "ZJBSH37qeXtMv2qbhTFzg9M0+UkzS57w"),
    "in_sqlite": (LAST, "D0tHd+Il8AtqBrTMHBSoM1VBeubwNgpH"),
}
DIGESTS = {
    "in_postgres": "121f7a398e4e987ac87a93fc3e49c5df7f540d63e4bfd7004f8e74ab211f9946",
    "in_sqlite": "49d1f27aff80400d1affe6f80b6a81b5976ad94650eebe013ac4b55369a2b298",
}


def filled(request, name):
    table = request.getfixturevalue(name)
    table.create("timestamptz")
    table.add(*ROWS)
    return table


@pytest.fixture
def old(request):
    name = getattr(request, "param", "in_sqlite")
    table, (value, seen) = filled(request, name), RECORDS[name]
    record = {"column": "stamp", "value": value, "below": 1, "seen": seen}
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Database, "watermark", record)
        patch.setattr(Database, "remember", lambda *_: None)
        table.load()
    assert all_deliveries(table.desk.warehouse)[0].watermark == record
    return table


@pytest.mark.parametrize("old", RECORDS, indirect=True)
def test_a_new_column_and_another_time_zone(old):
    old.execute("ALTER TABLE {} ADD COLUMN note int DEFAULT 3")
    assert old.news() == 0
    old.add(("c", 4, LAST), ("d", 16, LATER))
    assert old.news() == 20
    old.add(LATE)
    assert old.news() == 32


def test_reordered_columns(old):
    old.add(("d", 8, LAST))
    assert old.news(query=old.select(", ".join(reversed(COLUMNS.split(", "))))) == 8


def test_a_dropped_column_stops_the_load_only_beside_a_new_row_at_the_last_value(old):
    old.execute("ALTER TABLE {} DROP COLUMN close_date")
    assert old.news('columns.close_date=""') == 0
    old.execute("INSERT INTO {} SELECT * FROM {} WHERE amount = 4")
    with pytest.raises(DataRefused, match=r"snapshot.*ingest\.sql\.claims\.changed_rows"):
        old.news()


def test_a_replaced_row_is_the_users_to_settle(old):
    old.execute("DELETE FROM {} WHERE amount = 4")
    old.add(("d", 8, LAST))
    with pytest.raises(DataRefused, match="changed_rows"):
        old.news()
    assert old.news(changed_rows="load") == 8


def test_a_late_row_needs_one_snapshot(old):
    old.add(LATE)
    with pytest.raises(DataRefused, match=r"1 row\(s\) have appeared below.*snapshot"):
        old.news()
    old.news(SNAPSHOT)
    assert (old.news(), old.desk.total()) == (0, 39)


@pytest.mark.parametrize("name", DIGESTS)
def test_a_table_without_a_watermark_keeps_its_digest(request, name):
    table = filled(request, name)
    table.load(**({"url": f"{table.url}?options=-c%20TimeZone%3DUTC"} if "gres" in name else {}))
    assert all_deliveries(table.desk.warehouse)[0].digest == DIGESTS[name]
