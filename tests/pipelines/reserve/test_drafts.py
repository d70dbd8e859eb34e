"""Drafts, comparisons, and runs that take the current run's place with another date or setting."""

import io
import re
from datetime import date

import polars as pl
import pytest

from flows.cli import main
from pipelines.gates.baseline import Baseline
from pipelines.ingest import ingest
from pipelines.platform.errors import GateFailed
from pipelines.reserve.reproduce import reproduce
from pipelines.reserve.run import reserve
from pipelines.reserve.side_by_side import side_by_side
from pipelines.warehouse.booking import booked_at, sign_off
from pipelines.warehouse.publishing import PublishedRun, Purpose
from pipelines.warehouse.tables import Warehouse
from tests.pipelines.published import AS_OF, publish, reserve_rows
from tests.support import lines_of

# The factors are 450 / 300 and 180 / 150, so the ultimates are 180, 360 and 720.
LINES = lines_of(
    "1,2021-03-01,2021-03-02,,2021-06-01,100,motor",
    "1,2021-03-01,2021-03-02,,2022-06-01,50,motor",
    "1,2021-03-01,2021-03-02,,2023-06-01,30,motor",
    "2,2022-03-01,2022-03-02,,2022-06-01,200,motor",
    "2,2022-03-01,2022-03-02,,2023-06-01,100,motor",
    "3,2023-03-01,2023-03-02,,2023-12-31,400,motor",
)
ULTIMATE, RESERVE = 1260, 380
QUICK = ["grain=year", "methods=chain_ladder", "replicates=0"]


@pytest.fixture
def warehouse(settings_with, tmp_path):
    LINES.write_csv(tmp_path / "lines.csv")
    ingest([str(tmp_path / "lines.csv")], settings_with())
    return settings_with().open_warehouse()


@pytest.fixture
def value(warehouse, settings_with, client):
    return lambda *more, **how: reserve(settings_with(*QUICK, *more), client, **how)


@pytest.fixture
def granular(warehouse, client, capsys):
    def call(*words, status=0):
        flags = [f"--set={s}" for s in (*QUICK, f"scheduler={client.scheduler.address}")]
        assert main([*words, *flags, f"--warehouse={warehouse.uri}"]) == status
        return capsys.readouterr()[status != 0]

    return call


def moves(run):
    return run.table("gates").filter(gate="movement").select("value", "bound").rows()


def notes(run, code):
    return run.table("diagnostics").filter(code=code)["message"].to_list()


def test_a_draft_is_compared_and_is_nobodys_starting_point(
    value, granular, warehouse, settings_with, client
):
    current = value()
    printed = granular("reserve", "--draft", "--set=tail=1.5")
    (draft,) = (PublishedRun(warehouse, own) for own in set(re.findall(r"\d+T\d+-\w+", printed)))
    assert PublishedRun.open(warehouse) == current
    assert moves(draft) == [(pytest.approx(0.5 * ULTIMATE / RESERVE), None)]
    assert notes(draft, "settings_changed") == []
    assert all(own.agrees for own in reproduce(draft, settings_with(), client))

    assert re.search(r'^tail +"none" +1\.5$', granular("compare"), re.M)
    for runs in [draft.run_id], [current.run_id, draft.run_id]:
        rows = pl.read_csv(io.StringIO(granular("compare", *runs, "--format=csv")))
        amounts = rows.select("reserve_first", "reserve_second", "ultimate_change").row(0)
        assert amounts == pytest.approx((RESERVE, RESERVE + 630, 630))
    by_origin = side_by_side(current, draft, by_origin=True)["reserve_change"]
    assert by_origin.to_list() == pytest.approx([90, 180, 360])

    tonight = value()
    assert moves(tonight) == [(0, 0.5)]
    assert set(tonight.table("movement")["from_run"]) == {current.run_id}


def test_a_warehouse_of_drafts_has_no_current_run(value, granular, tmp_path):
    draft = value("gates.max_stale_days=1", purpose=Purpose.DRAFT)
    assert "`staleness` would hold" in notes(draft, "gate_would_fail")[0]
    for command in (
        ["show", "reserves"],
        ["report", f"--out={tmp_path}/a.html"],
        ["export", f"--out={tmp_path}/a.csv"],
        ["sign-off", "--by=Chief actuary", "--reason=Agreed"],
        ["compare"],
    ):
        assert "only drafts" in granular(*command, status=3)
    assert "720.00" in granular("show", "reserves", "--run", draft.run_id)


def test_a_draft_whose_numbers_are_wrong_is_held(value, monkeypatch):
    monkeypatch.setattr("pipelines.reserve.run.Output.not_finite", lambda _: {"parts": {"a": 1}})
    with pytest.raises(GateFailed, match="--gate finite:a"):
        value(purpose=Purpose.DRAFT)


def test_a_look_back_warns_and_jams_nothing(value, warehouse):
    first, back = value(), value("as_of=2022-12-31")
    assert PublishedRun.open(warehouse) == back
    assert "--draft" in notes(back, "steps_back")[0]
    assert moves(back) == [(pytest.approx(1 - 100 / RESERVE), None)]
    tonight = value()
    assert moves(tonight) == [(0, 0.5)]
    assert first.run_id in tonight.table("gates").filter(gate="movement")["message"].item()
    assert notes(tonight, "steps_back") == notes(tonight, "settings_changed") == []


def test_other_settings_for_a_signed_date_warn_of_both(value, warehouse):
    sign_off(signed := value(), "Chief actuary", "Year end")
    again = value("seed=7")
    assert notes(again, "restatement") == notes(again, "settings_changed") == []
    changed = value("tail=1.5")
    assert PublishedRun.open(warehouse) == changed
    assert re.search("`tail`.*--draft", notes(changed, "settings_changed")[0])
    assert moves(changed) == [(pytest.approx(630 / RESERVE), None)]
    assert re.search(f"{signed.run_id}.*from 380 to 1,010", notes(changed, "restatement")[0])
    assert booked_at(warehouse, AS_OF).run_id == signed.run_id


def test_a_step_back_is_from_the_latest_date_that_was_meant(tmp_path):
    warehouse, settings = Warehouse.at(str(tmp_path)), {"methods": ["chain_ladder"]}
    for day in AS_OF, date(2019, 12, 31):
        publish(warehouse, as_of=day, record={"ledger_version": 2})

    def later_date(version, is_date_given):
        day = date(2021, 12, 31)
        return Baseline.of(warehouse, settings, day, version, is_date_given).later_date

    assert [later_date(2, True), later_date(2, False), later_date(1, True)] == [AS_OF, None, None]


def test_what_one_run_lacks_is_a_gap_and_no_zero(tmp_path):
    warehouse = Warehouse.at(str(tmp_path))
    first = publish(warehouse, reserves=reserve_rows({"home": 10.0, "motor": 20.0}))
    second = publish(warehouse, reserves=reserve_rows({"marine": 5.0, "motor": 26.0}))
    rows = side_by_side(first, second, by_origin=False)
    assert rows.select("segment", "reserve_first", "reserve_second", "reserve_change").rows() == [
        ("home", 10, None, None),
        ("marine", None, 5, None),
        ("motor", 20, 26, 6),
        (None, 30, 31, 1),
    ]
