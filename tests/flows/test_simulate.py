import shlex
import subprocess
import sys
from dataclasses import replace
from datetime import date

import polars as pl
import pytest
from polars.testing import assert_frame_equal

from flows.arguments import settings_from
from flows.cli import build_parser, main
from granular.simulation import BOOKS, books
from pipelines.export.simulated_book import write_book
from pipelines.warehouse.tables import Warehouse
from tests.support import ROOT, TYPES


@pytest.fixture(autouse=True)
def small_chunks(monkeypatch, tmp_path):
    monkeypatch.setattr(books, "CLAIMS_PER_CHUNK", 100)
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("name", ["realistic", "example1"])
@pytest.mark.parametrize("suffix", [".csv", ".CSV.GZ", ".parquet"])
def test_the_file_holds_exactly_the_books_lines(tmp_path, name, suffix):
    out = tmp_path / "new" / f"book{suffix}"
    written = write_book(BOOKS[name], out, 250, 3)
    read = pl.read_parquet(out) if suffix == ".parquet" else pl.read_csv(out, schema=TYPES)
    assert_frame_equal(read, BOOKS[name].lines(250, 3), check_exact=True)
    assert written == read.height
    assert list(out.parent.iterdir()) == [out]
    first = out.read_bytes()
    write_book(BOOKS[name], out, 250, 3)
    assert out.read_bytes() == first


@pytest.mark.parametrize("suffix", [".csv", ".csv.gz", ".parquet"])
def test_an_interrupted_write_leaves_the_old_file(tmp_path, suffix):
    def interrupted(rng, positions):
        if positions.start:
            raise KeyboardInterrupt
        return BOOKS["realistic"].draw(rng, positions)

    out = tmp_path / f"book{suffix}"
    out.write_text("before")
    with pytest.raises(KeyboardInterrupt):
        write_book(replace(BOOKS["realistic"], draw=interrupted), out, 250, 1)
    assert list(tmp_path.iterdir()) == [out]
    assert out.read_text() == "before"


def test_the_command_says_how_to_value_the_file(capsys):
    assert main(["simulate", "example3", "--claims", "30", "--seed", "5", "--out", "a b.csv"]) == 0
    assert_frame_equal(pl.read_csv("a b.csv", schema=TYPES), BOOKS["example3"].lines(30, 5))
    advice = shlex.split(capsys.readouterr().out.splitlines()[-1])
    assert advice[:3] == ["granular", "run", "a b.csv"]
    settings = settings_from(build_parser().parse_args(advice[1:]))
    assert (settings.as_of, settings.grain) == (date(2009, 12, 31), "month")
    assert settings.first_origin == date(2009, 1, 1)
    assert settings.bich.history_until == date(2008, 12, 31)


def test_handlers_and_happenings_reach_the_file_and_the_pipeline_loads_it(capsys):
    words = "injuries --claims 250 --handlers level_at_once:2024-03-01:-0.25 --out a.csv"
    kinds = ["storm:2024-11-30:0.2", "large_claim", "early_closings:0.9"]
    assert main(["simulate", *words.split(), *(f"--happening={kind}" for kind in kinds)]) == 0
    assert "With early_closings on 2024-11-19, of strength 0.9." in capsys.readouterr().out
    lines = pl.read_csv("a.csv", try_parse_dates=True)
    claims = lines.unique("claim_id")
    # The book comes in three pieces, and only one of them has the large claim.
    assert claims.height == 250 + 50 + 1
    in_storm = claims["occurrence_date"].is_between(date(2024, 11, 30), date(2024, 12, 2))
    assert in_storm.sum() >= 50
    assert lines.filter(reserve_date=date(2024, 3, 1)).height > 10
    assert main(["ingest", "a.csv", "--warehouse", "w"]) == 0
    assert Warehouse.at("w").read("quarantine").is_empty()


def test_inflation_makes_the_past_cheaper():
    main(["simulate", "realistic", "--claims", "200", "--inflation", "0.1", "--out", "a.parquet"])
    prices = pl.read_parquet("a.parquet").with_columns(
        index=pl.col("amount") / BOOKS["realistic"].lines(200)["amount"]
    )
    in_2019 = prices.filter(pl.col("payment_date").dt.year() == 2019)
    assert 1.1**-6 < in_2019["index"].median() < 1.1**-5


@pytest.mark.parametrize(
    ("words", "cure"),
    [
        ("realistik", "Did you mean `realistic`?"),
        ("motor", "Choose from: realistic, example1"),
        ("realistic --claims 0", "1 or more"),
        ("realistic --claims 1e6", "whole number in digits"),
        ("realistic --seed -1", "0 or more"),
        ("realistic --inflation 5", "write 0.05"),
        ("realistic --inflation 5%", "write 0.05"),
        ("realistic --inflation nan", "write 0.05"),
        ("example1 --inflation 0.05", "Leave out --inflation"),
        ("realistic --happening storms", "Did you mean `storm`?"),
        ("realistic --happening storm:50%", "For 50%, write 0.5"),
        ("realistic --happening storm:0.5:2024-01-01", "KIND:2024-11-30:0.5"),
        ("realistic --happening storm:2024-02-30", "no day 2024-02-30"),
        ("realistic --happening storm:1024-02-03", "1990 to 2039"),
        ("realistic --happening tax_lines:20", "a share, from 0 to 1"),
        ("realistic --handlers stedy", "Did you mean `steady`?"),
        ("realistic --handlers flat:2024-01-01", "Give no date"),
        ("realistic --handlers level_at_once:0.3", "needs the date"),
        ("realistic --handlers level_at_once:2024-01-01:-25", "write -0.25"),
        ("realistic --out book.xlsx", ".csv, .csv.gz, .parquet"),
        ("realistic --out .", "Name a file"),
        ("realistic --out file://book.csv", "local file"),
    ],
)
def test_a_wrong_call_names_the_cure(capsys, tmp_path, words, cure):
    assert main(["simulate", "--out", "book.csv", *words.split()]) == 2
    assert cure in capsys.readouterr().err
    assert not list(tmp_path.iterdir())


def test_the_commands_module_imports_nothing_heavy():
    code = "import sys, flows.commands.simulate; print({'numpy', 'polars'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], cwd=ROOT, text=True) == "set()\n"
