"""`granular init`: from a look at a file to settings that load it."""

import tomllib
from datetime import date
from decimal import Decimal

import pytest

from flows.cli import build_parser
from pipelines.ingest import ingest
from pipelines.platform.errors import DataRefused, UsageError
from pipelines.settings import load_settings
from pipelines.settings.formats import FormatSettings
from tests.pipelines.deliveries import Desk
from tests.support import HEADER

EXTRACT = """Claims report
Claim No;Date of Loss;Date Reported;Closed Date;Date Paid;"Paid ""€"" net";Line
1;15.01.2020;01.02.2020;;04.03.2020;1.234,50;Motor
2;03.02.2020;05.02.2020;;06.03.2020;20,00;Home
"""


@pytest.fixture
def desk(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return Desk(tmp_path)


def init(desk, content, *flags):
    arguments = build_parser().parse_args(["init", str(desk.write(content.encode())), *flags])
    arguments.execute(arguments)
    return (desk.folder / "granular.toml").read_text(encoding="utf-8")


def test_its_settings_load_a_later_file_that_settles_nothing_by_itself(desk):
    written = init(desk, EXTRACT, "--set", 'columns.amount=Paid "€" net')
    assert '# segments = ["Line"]' in written
    assert "TO SETTLE" not in written
    line = "3;02.01.2020;01.02.2020;;04.03.2020;1.234;Motor"
    later = desk.write([line], header=EXTRACT.splitlines()[1])
    ingest([str(later)], load_settings("granular.toml", [], {"warehouse": desk.warehouse.uri}))
    assert desk.lines().select("occurrence_date", "amount").rows() == [
        (date(2020, 1, 2), Decimal(1234))
    ]


def test_it_asks_what_it_cannot_infer(desk, capsys):
    header = HEADER.replace("occurrence_date", "Loss Date,Accident Date")
    written = init(desk, f"{header}\n1,2020-01-01,2020-01-01,01/02/2020,,2020-03-01,1.234,x\n")
    printed = capsys.readouterr().out
    for setting in ("columns.occurrence_date", "ingest.date_order", "ingest.decimal_mark"):
        assert setting in written
        assert setting in printed
    settings = tomllib.loads(written)
    assert "occurrence_date" not in settings["columns"]
    assert settings["ingest"] == {}


def test_it_does_not_take_payments_of_unknown_names_for_a_table_of_claims(desk):
    header = HEADER.replace("payment_date,amount", "zahltag,betrag")
    written = init(desk, f"{header}\n1,2020-01-01,2020-01-02,,2020-03-01,5.50,x\n")
    assert "zahltag" in written.partition("TO SETTLE")[2]
    assert "shape" not in tomllib.loads(written)["ingest"]


def test_it_asks_for_a_missing_date_with_the_shape_and_guesses_no_column(desk):
    header = "claim_id,loss_date,start_date,evaluation_date,paid"
    written = init(desk, f"{header}\n1,2020-01-01,2019-07-01,2020-12-31,5.50\n")
    assert '# report_date = "..."' in written
    assert '# shape = "..."' in written
    assert '"start_date"' not in written


def test_it_names_a_mistyped_column(desk):
    written = init(desk, EXTRACT, "--set", "columns.amount=Paid nett")
    assert "It has no column `Paid nett`" in written


def test_a_line_list_is_counted(desk):
    written = init(desk, "onset_week,report_week\n2020-01-06,2020-01-13\n")
    assert tomllib.loads(written)["measures"] == ["count"]


def test_it_overwrites_nothing_and_explains_an_unreadable_file(desk):
    with pytest.raises(DataRefused, match="is empty"):
        init(desk, "")
    first = init(desk, EXTRACT)
    with pytest.raises(UsageError, match="exists already"):
        init(desk, f"{HEADER}\n")
    assert (desk.folder / "granular.toml").read_text(encoding="utf-8") == first


def test_the_default_formats_are_those_of_the_class():
    assert load_settings().ingest.reading() == FormatSettings().reading()
