"""Loads by a watermark lose no row and double none. Amounts are powers of two, to tell which."""

import random
import shutil
from pathlib import Path
from uuid import UUID

import polars as pl
import pytest

from granular.claims.claim_keys import claim_keys
from pipelines.ingest.loading import loads_of
from pipelines.ingest.sources.database.texts import fingerprints
from pipelines.ledger.deliveries import all_deliveries
from pipelines.ledger.withdrawal import withdraw
from pipelines.platform.errors import DataRefused, UsageError
from pipelines.upkeep import upkeep
from tests.pipelines.deliveries import SNAPSHOT
from tests.pipelines.ingest.sources.tables import COLUMNS, stamp

CLAIM = '"Claim No"'


def test_equal_rows_late_rows_and_changed_columns(table):
    assert table.news() == 0
    table.add(("a", 1, 1), ("b", 2, 3), ("c", 4, 4), ("d", 8, 5), ("d", 8, 5))
    assert table.news() == 23
    table.execute("ALTER TABLE {} ADD COLUMN note varchar(9) DEFAULT 'x'")
    table.add(("d", 8, 5), ("late", 16, 2))
    assert table.news() == 24
    table.execute("ALTER TABLE {} DROP COLUMN note")
    table.add(("e", 32, 5), ("f", 64, 6))
    assert table.news() == 96
    assert table.news() == 0
    assert table.desk.total() == 143


def test_a_dropped_or_moved_column_hides_no_new_row(in_sqlite):
    in_sqlite.add(("b", 2, 1))
    in_sqlite.news(query=in_sqlite.select("'x' AS note, *"))
    in_sqlite.add(("a", 1, 1), ("b", 4, 1))
    backwards = ", ".join(reversed(COLUMNS.split(", ")))
    assert in_sqlite.news(query=in_sqlite.select(backwards) + " ORDER BY rowid DESC") == 5


def test_a_renamed_amount_stops_only_where_it_leaves_a_doubt(in_sqlite):
    in_sqlite.add(("a", 1, 1))
    in_sqlite.news()
    in_sqlite.add(("a", 2, 1))
    renamed = in_sqlite.select(COLUMNS.replace("amount", "amount AS paid_amount"))
    with pytest.raises(DataRefused, match=r"column `amount`.*ingest\.sql\.claims\.query"):
        in_sqlite.news(query=renamed)
    in_sqlite.execute(f"UPDATE {{}} SET stamp = {stamp(2)} WHERE amount = 2")
    assert in_sqlite.news(query=renamed) == 2


@pytest.mark.parametrize(
    ("name", "kind", "session"),
    [
        ("in_postgres", "timestamptz", "?options=-c%20TimeZone%3D{}%20-c%20DateStyle%3DGerman"),
        ("in_mariadb", "timestamp(6)", "?init_command=SET+time_zone='{}'"),
    ],
)
def test_the_sessions_time_zone_does_not_matter(name, kind, session, request):
    table = request.getfixturevalue(name)
    table.create(kind)
    east, west = ("Asia/Kolkata", "America/St_Johns") if kind[-1] == "z" else ("%2B05:30", "-03:30")
    table.add(("a", 1, 1), ("b", 2, 2))
    assert table.news(url=table.url + session.format(east)) == 3
    table.add(("b", 2, 2), ("c", 4, 2))
    assert table.news(url=table.url + session.format(west)) == 6
    assert table.news() == 0


def test_fingerprints_tell_instants_apart_and_not_their_spellings():
    instants = [
        ["2021-01-01", "2021-01-01 00:00:00", "2020-12-31T20:30:00.000-03:30"],
        ["2021-01-01 00:00:00.5Z", "2021-01-01 01:00:00.500+01", "2021-01-01 05:30:00.50+0530"],
        ["2021-01-01 00:00:00.05"],
        ["2021-01-01 00:00:00.000000001"],
        ["1890-01-01 00:53:38+00:53:28", "1890-01-01 00:00:10"],
        *[[text] for text in ("2021-01-01 00:00:00 BC", "0000-00-00 00:00:00", "infinity", "")],
    ]
    rows = pl.DataFrame({"text": instants}).with_row_index().explode("text")
    rows = rows.with_columns(key=fingerprints(rows["text"], is_number=False))
    assert rows["key"].n_unique() == rows.n_unique(["index", "key"]) == len(instants)


def test_fingerprints_never_change():
    """Warehouses hold them: the key of the plainest spelling, or of the seconds since 1970."""
    numbers = fingerprints(pl.Series(["-10.500", "100.0", "100"]), is_number=True)
    assert numbers.equals(claim_keys(pl.Series(["-10.5", "100", "100"])))
    texts = fingerprints(pl.Series(["1970-01-01 01:01:00.250+01", "1.0"]), is_number=False)
    assert texts.equals(claim_keys(pl.Series(["@60.25", "1.0"])))


def test_a_wider_type_changes_no_row(in_postgres):
    in_postgres.add(("a", "1.5", 1), ("b", 20, 1))
    in_postgres.news()
    in_postgres.execute(
        "ALTER TABLE {} ALTER amount TYPE numeric(30, 8), ALTER payment_date TYPE timestamp"
    )
    in_postgres.add(("c", 4, 1))
    assert in_postgres.news() == 4


def test_random_uuids_will_do(table):
    table.create("uuid")
    is_sqlite = table.url.startswith("sqlite")
    ids = [UUID(int=n << 124 | 255, version=4) for n in (5, 9, 12, 15, 1, 10)]
    marks = [f"X'{each.hex}'" if is_sqlite else f"'{each}'" for each in ids]
    rows = [(f"c{n}", 2**n, mark) for n, mark in enumerate(marks)]
    table.add(*rows[:4])
    assert table.news() == 15
    table.add(*rows[4:])
    assert table.news() == 48


def test_infinity_holds_no_later_row_back(in_postgres):
    in_postgres.add(("a", 1, "'-infinity'"), ("b", 2, 2), ("pending", 4, "'infinity'"))
    assert in_postgres.news() == 7
    in_postgres.add(("c", 8, 3))
    assert in_postgres.news() == 8
    in_postgres.execute(f"UPDATE {{}} SET stamp = {stamp(4)} WHERE amount = 4")
    assert in_postgres.news() == 0


def test_rows_without_a_watermark_stop_the_load_until_the_query_settles_them(in_sqlite):
    in_sqlite.add(("a", 1, 1), ("draft", 2, None))
    with pytest.raises(DataRefused, match=r"1 row\(s\) have no stamp.*ingest\.sql\.claims\.query"):
        in_sqlite.news()
    assert in_sqlite.news(query=in_sqlite.select("*") + " WHERE stamp IS NOT NULL") == 1


def test_a_row_of_a_transaction_that_was_still_open_comes_next_time(in_mariadb, mariadb):
    with mariadb.connect() as slow, slow.cursor() as cursor:
        in_mariadb.add(("a", 1, 5))
        slow.begin()
        copy = COLUMNS.replace("amount, stamp", f"2, {stamp(1)}")
        cursor.execute(f'INSERT INTO "{in_mariadb.name}" {in_mariadb.select(copy)}')
        assert in_mariadb.news() == 1
        slow.commit()
    assert in_mariadb.news() == 2


def test_old_rows_are_not_read_again(in_postgres):
    in_postgres.add(*((f"c{day}", 1, day) for day in range(1, 6)))
    in_postgres.news()
    in_postgres.add(("new", 8, 6))
    failing = "1 / (extract(day FROM stamp)::int - 1) AS fails_on_the_first_day"
    assert in_postgres.news(query=in_postgres.select(f"*, {failing}")) == 8


def test_a_deleted_row_hides_no_late_one(in_sqlite):
    in_sqlite.add(("a", 1, 1), ("b", 2, 2), ("c", 4, 7), ("d", 8, 8), ("e", 16, 9))
    in_sqlite.news()
    in_sqlite.execute("DELETE FROM {} WHERE amount = 2")
    in_sqlite.add(("late", 32, 3))
    load = in_sqlite.load(watermark="stamp")
    assert load.accepted.amount == 32
    assert "1 loaded row(s) are no longer in the source" in load.report()


def test_a_closed_claim_does_not_pay_again(in_sqlite):
    in_sqlite.add(("a", 1, 1), ("b", 2, 1))
    in_sqlite.news()
    in_sqlite.execute("UPDATE {} SET close_date = '2020-04-01' WHERE amount = 1")
    in_sqlite.add(("a", 4, 1))
    load = in_sqlite.load(watermark="stamp")
    assert "1 loaded row(s) have changed" in load.report()
    assert (in_sqlite.news(), in_sqlite.desk.total()) == (0, 7)


@pytest.mark.parametrize(
    ("change", "rule", "total"),
    [
        ("amount = 4", "load", 7),
        (f"{CLAIM} = 'merged'", None, 3),
        (f"stamp = {stamp(3)}", "skip", 3),
        (f"stamp = {stamp(3)}, amount = 4", None, 5),
        (f"stamp = {stamp(3)}, payment_date = '2020-03-02'", None, 3),
    ],
)
def test_an_updated_row_without_an_id_is_the_users_to_settle(in_sqlite, change, rule, total):
    in_sqlite.add(("a", 1, 1), ("b", 2, 2))
    in_sqlite.news()
    in_sqlite.execute(f"UPDATE {{}} SET {change} WHERE amount = 2")
    with pytest.raises(DataRefused, match=r"resemble.*ingest\.sql\.claims\.changed_rows"):
        in_sqlite.news()
    in_sqlite.news(changed_rows=rule) if rule else in_sqlite.news(SNAPSHOT)
    assert in_sqlite.desk.total() == total


def test_with_ids_the_ledger_follows_every_update(in_sqlite):
    with_ids = in_sqlite.select("*, 'p' || rowid AS payment_id")
    in_sqlite.add(("a", 1, 1), ("b", 2, 2))
    in_sqlite.news(query=with_ids)
    for change, total in [("amount = 4", 5), ("amount = 2", 3), (f"stamp = {stamp(3)}", 3)]:
        in_sqlite.execute(f"UPDATE {{}} SET {change} WHERE {CLAIM} = 'b'")
        in_sqlite.news("ingest.shared_ids=replace", query=with_ids)
        assert in_sqlite.desk.total() == total


def test_a_row_that_is_marked_as_superseded_does_not_come_back(in_sqlite):
    history = in_sqlite.select("*, 'p1' AS payment_id, stamp = MAX(stamp) OVER () AS latest")
    for day, amount in (1, 1), (2, 2), (3, 4):
        in_sqlite.add(("a", amount, day))
        assert in_sqlite.news("ingest.shared_ids=replace", query=history) == amount
        assert in_sqlite.desk.total() == amount


def test_a_table_that_is_emptied_after_each_load(in_sqlite):
    numbered = in_sqlite.select("*, random() AS job")
    in_sqlite.add(("a", 1, 1), ("b", 2, 1))
    in_sqlite.news(query=numbered)
    in_sqlite.execute("DELETE FROM {}")
    in_sqlite.add(("a", 1, 1))
    with pytest.raises(DataRefused, match="changed_rows"):
        in_sqlite.news(query=numbered)
    assert in_sqlite.news(query=numbered, changed_rows="load") == 1
    in_sqlite.execute("DELETE FROM {}")
    in_sqlite.add(("b", 2, 2))
    in_sqlite.execute("UPDATE {} SET payment_date = '2020-04-01'")
    assert in_sqlite.news(query=numbered) == 2


def test_withdrawals_snapshots_dry_runs_and_upkeep(in_sqlite):
    table, warehouse = in_sqlite, in_sqlite.desk.warehouse
    for day in 1, 2, 3:
        table.add((f"c{day}", 2**day, day))
        if day == 2:
            list(loads_of(["sql:claims"], table.settings(watermark="stamp"), None, dry_run=True))
        assert table.news(*[SNAPSHOT] * (day == 1)) == 2**day
    withdraw(warehouse, 2, "wrong")
    list(upkeep(table.settings("upkeep.grace_days=0", "upkeep.merge_after=2")))
    assert table.news() == 0
    withdraw(warehouse, 3, "too early")
    assert table.news() == 12
    table.execute("DELETE FROM {} WHERE amount > 2")
    table.news(SNAPSHOT)
    assert table.desk.total() == 2


def test_upkeep_deletes_only_fingerprints_that_no_load_can_need(in_sqlite):
    table, warehouse = in_sqlite, in_sqlite.desk.warehouse

    def kept_after_upkeep(*assignments):
        list(upkeep(table.settings("upkeep.grace_days=0", *assignments)))
        numbers = {delivery.batch: delivery.number for delivery in all_deliveries(warehouse)}
        return sorted(numbers.get(file.name[:32], 0) for file in folder.iterdir())

    for day in 1, 2, 3, 4:
        table.add((f"c{day}", 2**day, day))
        table.news()
    folder = Path(warehouse.locate("watermarks"))
    (folder / f"{'0' * 32}-0.parquet").write_text("of a load that was killed")
    withdraw(warehouse, 2, "wrong")
    withdraw(warehouse, 4, "too early")
    assert kept_after_upkeep("upkeep.grace_days=1") == [0, 1, 2, 3, 4]
    assert kept_after_upkeep() == [1, 2, 3]  # The third still follows the second.
    assert warehouse.table("deliveries").transaction_version(f"granular.given_up:{'0' * 32}")

    table.news(SNAPSHOT)
    assert kept_after_upkeep() == [1, 2, 3, 7]
    withdraw(warehouse, 7, "not yet")
    assert table.news() == 16

    table.add(("c5", 32, 5))
    table.news(SNAPSHOT, retention := "upkeep.keep_replaced_days=0")
    assert kept_after_upkeep(retention) == [10]
    table.add(("c6", 64, 6))
    assert table.news() == 64


def test_a_lost_memory_or_another_watermark_stops_the_load(in_sqlite):
    in_sqlite.add(("a", 1, 1))
    in_sqlite.news()
    with pytest.raises(UsageError, match="The watermark was `stamp`"):
        in_sqlite.load(watermark="amount")
    shutil.rmtree(in_sqlite.desk.warehouse.locate("watermarks"))
    with pytest.raises(DataRefused, match=r"is missing.*snapshot"):
        in_sqlite.news()


def test_the_ledger_equals_the_table_after_every_night_of_a_random_story(in_sqlite, monkeypatch):
    monkeypatch.setattr("pipelines.ingest.sources.database.memory._FILE_ROWS", 400)
    monkeypatch.setattr("pipelines.platform.databases.drivers.BATCH_CELLS", 1)
    chance, paid = random.Random(0), []
    for night in range(1, 8):
        days = [
            max(1, 3 * night - int(chance.expovariate(0.4)))
            for _ in range(1500 if night == 3 else 9)
        ]
        rows = [(chance.choice("abc"), chance.choice([1, 2]), day) for day in days]
        in_sqlite.add(*rows)
        paid += [row[:2] for row in rows]
        columns = [
            *COLUMNS.split(", "),
            *(f"rowid % {n} AS x{n}" for n in chance.sample([2, 3, 5], 2)),
        ]
        chance.shuffle(columns)
        in_sqlite.news(query=in_sqlite.select(", ".join(columns)))
        assert in_sqlite.desk.payments() == sorted(paid)
