"""What a later delivery changes: for one claim, and in the periods that were valued."""

from datetime import date

import polars as pl
import pytest

from flows.cli import main
from granular.accounts.movement import with_restatement_apart
from pipelines.ingest.loading import loads_of
from pipelines.ledger import read_deliveries, withdraw
from pipelines.ledger.history import history
from pipelines.platform.errors import UsageError
from pipelines.reserve.histories import LedgerSource
from pipelines.reserve.movement import revaluing
from pipelines.reserve.run import reserve
from tests.pipelines.deliveries import SNAPSHOT, Desk, paid
from tests.support import HEADER, steady_lines

IDS = f"{HEADER},payment_id"
THEN, NOW = date(2022, 12, 31), date(2023, 12, 31)
RUN = "grain=year", "methods=chain_ladder", "replicates=0"


def test_a_claims_history_names_each_change_and_its_delivery(tmp_path, capsys):
    desk, others = Desk(tmp_path), [f"{paid(f'C{n}', n)},q" for n in range(1, 21)]
    first, second = f"{paid('A', 500)},p1", f"{paid('A', 70, on='2020-05-01')},p2"
    desk.load([first, second, *others], header=IDS)
    desk.load([f"{paid('A', 450)},p1"], header=IDS)
    desk.load([f"{paid('B', 1)},p1"], header=IDS)
    withdraw(desk.warehouse, 2, "a test file")
    desk.load([first.replace("motor", "fleet"), *others], SNAPSHOT, header=IDS)
    rows = history(desk.warehouse, "A")
    assert rows.select("version", "change", "amount", "in_force").rows() == [
        (1, "claim", None, False),
        (1, "added", 500, False),
        (1, "added", 70, False),
        (2, "corrected", 450, False),
        (4, "corrected", 500, False),
        (5, "claim", None, False),
        (5, "corrected", 500, True),
        (5, "removed", 70, False),
    ]
    assert main(["history", "A", f"--warehouse={desk.warehouse.uri}"]) == 0
    said = capsys.readouterr().out
    for text in "1 line(s) in force", "delivery_2.csv", "amount 500.00 -> 450.00", "a test file":
        assert text in said
    assert "segment motor -> fleet" in said
    with pytest.raises(UsageError, match="no claim `a`"):
        history(desk.warehouse, "a")


@pytest.fixture
def valued(tmp_path, client):
    desk = Desk(tmp_path)
    desk.load(steady_lines(date(2019, 1, 1), THEN, segment="a").write_csv().encode(), SNAPSHOT)
    reserve(desk.settings(*RUN, f"as_of={THEN}"), client)
    return desk


def test_a_delivery_of_news_alone_restates_nothing(valued, client, monkeypatch):
    lines = steady_lines(date(2019, 1, 1), NOW, segment="a")
    load = valued.load(lines.write_csv().encode(), SNAPSHOT)
    assert f"It restates nothing of periods already valued, up to {THEN}." in load.notes
    monkeypatch.setattr(revaluing, "_restated", None)
    rows = reserve(valued.settings(*RUN, f"as_of={NOW}"), client).table("movement")
    assert rows.select("restated_payments", "restated_experience").rows() == [(0, 0)]


@pytest.mark.parametrize("as_of", [THEN, NOW])
def test_a_restatement_is_told_by_the_load_and_kept_apart_in_the_movement(
    valued, client, as_of, monkeypatch
):
    lines = steady_lines(date(2019, 1, 1), NOW, segment="a")
    is_raised = pl.col("payment_date") == date(2022, 7, 1)
    file = valued.write(
        lines.with_columns(pl.col("amount") + 5000 * is_raised).write_csv().encode()
    )
    (tried,) = loads_of([str(file)], valued.settings(SNAPSHOT), None, dry_run=True)
    note = f"It restates 4 claim(s) in periods already valued, up to {THEN}, and changes what was "
    assert f"{note}paid in them by +20,000.00." in tried.notes
    assert valued.load_file(file, SNAPSHOT).notes == tried.notes
    assert read_deliveries(valued.warehouse)["restated_paid"].to_list() == [None, 20_000]

    passes, read = [], LedgerSource.partitions
    monkeypatch.setattr(LedgerSource, "partitions", lambda self: passes.append(self) or read(self))
    row = reserve(valued.settings(*RUN, f"as_of={as_of}"), client).table("movement")
    assert [source.ledger.version for source in passes] == [2, 1], "each is read once"
    shown = with_restatement_apart(row).row(0, named=True)
    again = reserve(valued.settings(*RUN, f"as_of={THEN}"), client).table("reserves")
    assert row["restated_payments"].item() == 20_000
    assert shown["opening"] + shown["restated"] == pytest.approx(again["reserve"].sum())
    assert shown["payments"] == 400 * (as_of - THEN).days
    steps = shown["restated"] - shown["payments"] + shown["new_origins"] + shown["experience"]
    assert shown["opening"] + steps == pytest.approx(shown["closing"])
    assert (shown["experience"] == 0) == (as_of == THEN)


def test_a_withdrawal_says_what_it_restates(valued):
    valued.load([paid("late", 75), paid("later", 900, on="2023-02-01")])
    assert any("2 claim(s)" in x and "by -75.00" in x for x in withdraw(valued.warehouse, 2, "no"))


def test_a_claim_that_changes_segment_moves_no_payments(valued, client):
    moved = steady_lines(date(2019, 1, 1), THEN, segment="a").filter(claim_id="a-2019-01-01")
    line = moved.head(1).with_columns(segment=pl.lit("b"), payment_date=None, amount=None)
    load = valued.load(line.write_csv().encode())
    assert any("restates 1 claim(s)" in note and "by +0.00" in note for note in load.notes)
    rows = (
        reserve(valued.settings(*RUN, f"as_of={THEN}"), client)
        .table("movement")
        .drop_nulls("segment")
    )
    assert rows["restated_payments"].to_list() == [-400, 400]
    assert with_restatement_apart(rows)["payments"].to_list() == [0, 0]
