"""An override of one gate in one segment silences nothing else."""

import shlex
from datetime import date, timedelta

import polars as pl
import pytest

from flows.cli import main
from granular.core.histories import Measure
from pipelines.gates.checks import finite, staleness
from pipelines.gates.movement import movement
from pipelines.gates.overrides import Overrides
from pipelines.gates.reconciliation import Totals, ledger_to_triangles
from pipelines.gates.verdict import Verdict
from pipelines.ingest import ingest
from pipelines.platform.errors import UsageError
from pipelines.settings import load_settings, recorded_settings
from pipelines.settings.operations import Gate
from pipelines.warehouse.publishing import PublishedRun, Purpose
from pipelines.warehouse.tables import Warehouse
from tests.pipelines.published import publish, reserve_rows
from tests.support import cut_at, lines_of, steady_lines

USUAL = {"home": 400.0, "motor": 600.0, "odd": 10.0}
STALE = staleness(date(2020, 1, 1), date(2020, 2, 1), 4)


def overrides(*gates, standing="[]"):
    settings = load_settings(None, [f"gates.overrides={standing}"])
    return Overrides.of("Why" if gates else None, gates, recorded_settings(settings.record()).gates)


def to_paste(checks, given):
    """None if the run is published."""
    holding = Verdict.of(checks, given, Purpose.VALUATION, list(USUAL)).holding
    return given.flags_for(holding).removeprefix('--override "REASON" ') if holding else None


@pytest.fixture
def moving(tmp_path):
    def judge(then, now, given):
        before = publish(Warehouse.at(str(tmp_path)), reserves=reserve_rows(USUAL | then))
        apart = given.segments(Gate.MOVEMENT)
        rows = reserve_rows(USUAL | now).with_columns(unpaid="reserve")
        return to_paste(movement(rows, before, 0.5, False, apart), given)

    return judge


@pytest.mark.parametrize(
    ("now", "gates", "needed"),
    [
        ({"odd": 1e9}, [], "--gate movement:odd"),
        ({"odd": 1e9}, ["movement:odd"], None),
        ({"odd": 1e9}, ["movement"], None),
        ({"new: 1": 1e9}, [], "--gate 'movement:new: 1'"),
        ({"new: 1": 1e9}, ["movement:new: 1"], None),
        ({"odd": 1e9}, ["finite"], "--gate finite --gate movement:odd"),
        ({"odd": 1e9}, ["movement:home"], "--gate movement:home --gate movement:odd"),
        # Home moves by 49% of the 1,000 that the others hold, and then by 51%.
        ({"odd": 1e9, "home": 890.0}, ["movement:odd"], None),
        ({"odd": 1e9, "home": 910.0}, ["movement:odd"], "--gate movement:odd --gate movement:home"),
        ({"odd": 1e9, "home": 910.0}, [], "--gate movement:odd --gate movement:home"),
    ],
)
def test_the_rest_of_the_book_is_judged_without_the_named_segment(moving, now, gates, needed):
    assert moving({}, now, overrides(*gates)) == needed


def test_published_billions_hide_nothing_on_later_nights(moving):
    odd, none = {"odd": 1e9}, overrides()
    assert moving(odd, {"odd": 1.1e9}, none) is None
    assert moving(odd, odd | {"home": 1200.0}, none) == "--gate movement:home"
    assert moving(odd, {"odd": 2e9}, none) == "--gate movement:odd"


def test_a_segments_fault_is_not_also_held_against_the_whole_book():
    ledger = pl.DataFrame({"segment": ["home", "odd"], "paid": [5.0, 7.0], "gross": [5.0, 7.0]})

    def checks(**accounted):
        yield from ledger_to_triangles([Totals(ledger, None)], {}, Measure.PAID, accounted)
        yield from finite({"uncertainty": {"odd": 1, None: 1}, "reserves": {}})

    narrow = "--gate reconciliation:odd --gate finite:odd"
    given = overrides(*narrow.split()[1::2])
    assert to_paste(checks(home=5, odd=8), overrides()) == narrow
    assert to_paste(checks(home=5, odd=8), given) is None
    assert to_paste(checks(home=6, odd=8), given) == f"{narrow} --gate reconciliation:home"
    assert to_paste([*checks(home=5, odd=8), STALE], given) == f"{narrow} --gate staleness"


def test_a_fault_of_many_segments_is_the_books():
    many = finite({"reserves": dict.fromkeys("abcdefghi", 1)})
    assert to_paste(many, overrides()) == "--gate finite"


def test_an_override_in_the_settings_holds_until_its_day(moving):
    def until(day):
        entry = f'gate = "movement", segment = "odd", reason = "Three lines", until = {day}'
        return overrides(standing=f"[{{{entry}}}]")

    valid, lapsed = until(date.today()), until(date.today() - timedelta(1))
    assert moving({}, {"odd": 1e9}, valid) is None
    assert moving({}, {"odd": 1e9, "home": 1200.0}, valid) == "--gate movement:home"
    assert moving({}, {"odd": 1e9}, lapsed) == "--gate movement:odd"
    assert [own.code for own in lapsed.findings(["odd"])] == ["gate_override_lapsed"]
    assert "Did you mean `odds`?" in valid.findings(["home", "odds"])[0].message


@pytest.mark.parametrize(
    ("gate", "advice"),
    [("movment", "Did you mean"), ("movement:", "no segment"), ("staleness:a", "whole book")],
)
def test_a_wrong_gate_is_refused(gate, advice):
    with pytest.raises(UsageError, match=advice):
        overrides(gate)


@pytest.mark.parametrize(
    ("entry", "advice"),
    [
        ('gate = "finite", reason = "x"', "until"),
        ('gate = "finite", reason = " ", until = 2030-01-01', "reason"),
        ('gate = "staleness", segment = "a", reason = "x", until = 2030-01-01', "whole book"),
    ],
)
def test_a_wrong_setting_is_refused(entry, advice):
    with pytest.raises(UsageError, match=advice):
        overrides(standing=f"[{{{entry}}}]")


def test_three_odd_lines_are_let_through_by_the_flags_that_the_message_gives(
    settings_with, client, tmp_path, capsys
):
    end, settings = date(2020, 12, 31), settings_with()
    run = ["reserve", "--grain=year", "--methods=chain_ladder", "--replicates=0"]
    run += [f"--warehouse={settings.warehouse}", f"--scheduler={client.scheduler.address}"]
    run.append("--set=max_reserve_multiple=0")
    odd = lines_of(
        "1,2019-03-01,2019-03-02,,2019-04-01,0.01,odd one",
        "1,2019-03-01,2019-03-02,,2020-04-01,20000,odd one",
        "2,2020-03-01,2020-03-02,,2020-04-01,5000,odd one",
    )
    for status, lines in (0, cut_at(end, steady_lines(date(2017, 1, 1), end))), (3, odd):
        lines.write_csv(file := tmp_path / f"{status}.csv")
        ingest([str(file)], settings)
        assert main(run) == status
    flags = shlex.split(capsys.readouterr().err.partition("run again with: ")[2].splitlines()[0])
    assert flags == ["--override", "REASON", "--gate", "movement:odd one"]
    assert main([*run, *flags[2:]]) == 2
    assert main([*run, *flags]) == 0
    published = PublishedRun.open(settings.open_warehouse())
    checks = published.table("gates").filter(gate="movement").sort("segment")
    assert checks.select("segment", "passed", "override").rows() == [
        (None, True, None),
        ("odd one", False, "REASON"),
    ]
    assert published.table("runs")["override"].item() == "REASON"
