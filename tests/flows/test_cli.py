import io
import json
import subprocess
import sys
from datetime import date

import polars as pl
import pytest

from flows.cli import main
from pipelines.reserve.diagnostics import of_segment_names
from tests.support import lines_of, public_file, steady_lines


@pytest.fixture
def cli(tmp_path, capsys, monkeypatch):
    """Runs a command in this process, and gives its status, output and errors."""
    monkeypatch.chdir(tmp_path)

    def call(*arguments):
        return main([str(argument) for argument in arguments]), *capsys.readouterr()

    return call


@pytest.fixture
def small_ledger(cli):
    lines_of(
        "1,2020-11-01,2020-11-02,,2021-02-01,5,x",
        "2,2021-02-01,2021-04-02,,2021-05-01,3,y",
    ).write_csv("lines.csv")
    assert cli("ingest", "lines.csv")[0] == 0


def test_help_imports_nothing_heavy():
    code = "import sys, flows.cli; flows.cli.build_parser(); print(*sys.modules)"
    modules = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert not {"numpy", "polars", "prefect", "distributed", "pydantic"} & set(modules)


@pytest.mark.parametrize(
    ("arguments", "status", "advice"),
    [
        (["reserve", "--grain", "decade"], 2, "'year'"),
        (["reserve"], 3, "granular ingest"),
        (["show", "reserve"], 2, "Did you mean `reserves`"),
        (["show", "reserves"], 3, "No run has been published"),
        (["ingest", "absent.csv"], 2, "absent.csv"),
    ],
)
def test_a_mistake_gives_a_message_and_a_status(cli, arguments, status, advice):
    result = cli(*arguments)
    assert result[:2] == (status, "")
    assert advice in result[2]


def test_a_mistyped_warehouse_does_not_pass_for_an_empty_quarantine(cli):
    status, out, errors = cli("show", "quarantine", "--warehouse=typo", "--format=json")
    assert (status, json.loads(out)) == (0, [])
    assert "There is no warehouse" in errors


@pytest.mark.usefixtures("small_ledger")
def test_triangle_marks_a_part_diagonal(cli):
    _, out, _ = cli("triangle", "--grain", "year", "--development-grain", "half", "--cumulative")
    assert [line.split()[3:] for line in out.splitlines()[4:6]] == [["0", "0", "5*"], ["3*"]]
    assert "up to 2021-05-01 of a half that ends on 2021-06-30" in out


@pytest.mark.usefixtures("small_ledger")
def test_triangle_of_one_segments_counts_by_fiscal_year(cli):
    flags = ["--grain=year", "--set=year_end=3", "--measure=count", "--as-of=2022-03-31"]
    _, out, _ = cli("triangle", *flags, "--segment=y", "--format=csv")
    assert out.splitlines()[1:] == [
        "2020-04-01,2021-03-31,0,0.0,false",
        "2020-04-01,2021-03-31,1,1.0,false",
        "2021-04-01,2022-03-31,0,0.0,false",
    ]
    assert cli("triangle", "--segment=z")[0] == 2


@pytest.mark.usefixtures("small_ledger")
def test_triangle_starts_its_oldest_row_on_the_first_origin(cli):
    _, out, _ = cli("triangle", "--grain=year", "--set=first_origin=2020-10-15", "--format=csv")
    assert [line[:21] for line in out.splitlines()[2:]] == [
        "2020-10-15,2020-12-31",
        "2021-01-01,2021-12-31",
    ]


@pytest.mark.usefixtures("small_ledger")
def test_a_triangle_that_cannot_fit_is_refused(cli, monkeypatch):
    monkeypatch.setattr("granular.core.memory.available", lambda: 10**6)
    status, _, err = cli("triangle", "--grain=day", "--as-of=2024-12-31")
    assert (status, "need at least" in err) == (2, True)


@pytest.mark.usefixtures("small_ledger")
def test_a_flag_without_effect_is_pointed_out(cli, client):
    assert "--run is ignored" in cli("show", "quarantine", "--run=yesterday")[2]
    flags = ["--workers=1", "--scheduler", client.scheduler.address]
    assert "`workers` is ignored" in cli("triangle", *flags)[2]


def test_zeros_reversals_and_short_segments_from_file_to_reserves(cli):
    increments = {
        "zero": {2000: [0, 100, 10], 2001: [50, 50], 2002: [50]},
        "reversed": {2000: [100, -100, 0], 2001: [100, 0], 2002: [30]},
        "late": {2001: [5, 5], 2002: [4]},
        "stopped": {2000: [10, 10, 5], 2001: [4, 4]},
    }
    lines_of(
        *(
            f"{name}{year},{year}-01-01,{year}-01-01,,{year + lag}-12-31,{amount},{name}"
            for name, rows in increments.items()
            for year, row in rows.items()
            for lag, amount in enumerate(row)
        )
    ).write_csv("lines.csv")
    cli("ingest", "lines.csv")
    assert cli("reserve", "--grain=year", "--methods=chain_ladder", "--replicates=0")[0] == 0
    rows = json.loads(cli("show", "reserves", "--format=json")[1])
    reserves = {
        name: [round(row["reserve"], 6) for row in rows if row["segment"] == name]
        for name in increments
    }
    assert reserves == {
        "zero": [0, 10, 170],
        "reversed": [0, 0, -15],
        "late": [0, 4],
        "stopped": [0, 2, 0],
    }


def test_reserve_on_an_existing_cluster_then_show(cli, client):
    steady_lines(date(2015, 1, 1), date(2020, 12, 31), segment="007").write_csv("lines.csv")
    cli("ingest", "lines.csv")
    flags = ["--scheduler", client.scheduler.address, "--as-of=2020-12-31", "--replicates=0"]
    status, out, _ = cli("reserve", *flags)
    assert status == 0
    rows = json.loads(cli("show", "reserves", "--format=json")[1])
    reserve = sum(row["reserve"] for row in rows if row["method"] == "rdc")
    assert f"{reserve:,.0f}" in out
    assert rows[0]["segment"] == "007"
    assert rows[0]["run_id"] in out
    assert pl.read_csv(io.StringIO(cli("show", "reserves", "--format=csv")[1])).height == len(rows)
    assert "72 row(s)" in cli("show", "reserves", "--run", rows[0]["run_id"])[1]
    assert cli("show", "reserves", "--run", "yesterday")[0] == 2


def test_real_claims_from_their_first_origin(cli, client):
    cli("ingest", public_file("books/ausautobi.csv.gz"))
    flags = ["--as-of=1996-12-31", "--set=first_origin=1993-07-01", "--set=segments=[]"]
    _, out, _ = cli("reserve", *flags, "--replicates=20", "--scheduler", client.scheduler.address)
    assert "153,786,052" in out


@pytest.mark.usefixtures("small_ledger")
def test_a_valuation_long_after_the_data_is_warned_of(cli, client):
    flags = ["--scheduler", client.scheduler.address, "--replicates=0"]
    assert "The data ends on 2021-05-01, 60 days" in cli("reserve", *flags, "--as-of=2021-06-30")[1]
    assert cli("reserve", "--as-of=9999-12-31")[0] == 2


def test_a_line_list_has_counts_and_no_paid_reserve(cli, client):
    lines = steady_lines(date(2018, 1, 1), date(2020, 12, 31))
    lines.select("occurrence_date", "report_date").write_csv("cases.csv")
    cli("ingest", "cases.csv")
    assert cli("reserve")[0] == 3
    flags = ["--scheduler", client.scheduler.address, "--replicates=0", "--set=measures=count"]
    status, out, _ = cli("reserve", *flags)
    assert (status, "no payments" in out) == (0, False)


def test_segments_that_differ_only_in_spelling_are_warned_of():
    names = ["Motor", "motor ", "Z\u00fcrich", "Zu\u0308rich", "Motor 2"]
    assert [finding.value for finding in of_segment_names(names)] == [2]
    assert not list(of_segment_names(names[::2]))


def test_brief_work_on_threads_gives_the_numbers_of_worker_processes(cli, client):
    steady_lines(date(2018, 1, 1), date(2020, 12, 31)).write_csv("lines.csv")
    cli("ingest", "lines.csv")
    tables = []
    for place in [], ["--scheduler", client.scheduler.address]:
        flags = ["--as-of=2020-12-31", "--methods=chain_ladder", "--replicates=0", *place]
        status, _, log = cli("reserve", *flags)
        assert (status, "local worker" in log) == (0, False)
        rows = pl.read_csv(io.StringIO(cli("show", "uncertainty", "--format=csv")[1]))
        tables.append(rows.drop("run_id"))
    assert tables[0].height
    assert tables[0].equals(tables[1])


def test_a_plain_run_imports_only_what_it_uses(cli):
    steady_lines(date(2018, 1, 1), date(2020, 12, 31)).write_csv("lines.csv")
    cli("ingest", "lines.csv")
    flags = ["reserve", "--as-of=2020-12-31", "--methods=chain_ladder", "--replicates=0"]
    code = f"import sys, flows.cli; assert not flows.cli.main({flags}); print(*sys.modules)"
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    slow = {"dask", "granular.selected", "numba", "pandas", "pipelines.ingest", "scipy"}
    assert not slow & set(done.stdout.split())
