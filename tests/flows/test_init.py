"""`granular init`: from a look at a file to settings that load it."""

import sys
import tomllib
from datetime import date, timedelta
from decimal import Decimal

import polars as pl
import pytest

from flows.cli import build_parser
from pipelines.ingest import ingest
from pipelines.platform.errors import DataRefused, UsageError
from pipelines.reserve.run import reserve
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
    files = [
        str(desk.write(text.encode()))
        for text in ([content] if isinstance(content, str) else content)
    ]
    arguments = build_parser().parse_args(["init", *files, *flags])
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
    header = HEADER.replace("payment_date,amount", "kassentag,summa")
    written = init(desk, f"{header}\n1,2020-01-01,2020-01-02,,2020-03-01,5.50,x\n")
    assert "kassentag" in written.partition("TO SETTLE")[2]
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


@pytest.mark.parametrize(
    ("since", "first"), [(date(2020, 1, 1), date(2020, 1, 1)), (date.min, None)]
)
def test_an_extract_by_date_of_report_gets_its_first_origin(desk, since, first):
    days = [date(2018, 1, 1) + timedelta(n) for n in range(1000)]
    cases = [(day, day + timedelta(delay)) for day in days for delay in (0, 10, 200)]
    lines = [f"{occurred},{reported}" for occurred, reported in cases if reported >= since]
    written = init(desk, "\n".join(["onset_date,report_date", *lines, ""]))
    assert tomllib.loads(written).get("first_origin") == first


def loaded(desk):
    """The settings that `init` wrote, once they have loaded its files."""
    settings = load_settings("granular.toml", [], {"warehouse": desk.warehouse.uri})
    ingest(sorted(map(str, desk.folder.glob("delivery_*.csv"))), settings)
    return settings


CLAIMS = "Claim No,Date of Loss,Date Reported,Date Closed\n1,2020-01-15,2020-02-01,\n"
PAYMENTS = "Claim Number,Date Paid,Amount\n1,2020-03-04,12.50\n"


def test_one_configuration_loads_claims_and_their_payments(desk):
    assert "TO SETTLE" not in init(desk, [CLAIMS, PAYMENTS])
    loaded(desk)
    assert desk.total() == Decimal("12.5")


def test_the_settings_for_a_table_of_claims_let_its_payments_in(desk):
    init(desk, CLAIMS)
    desk.write(PAYMENTS.replace("Claim Number", "Claim No").encode())
    loaded(desk)
    assert desk.total() == Decimal("12.5")


def claims(count=40):
    """Every other claim closes after a year."""
    for number in range(count):
        occurred = date(2018, 1, 5) + timedelta(days=23 * number)
        reported = occurred + timedelta(days=3 + number % 9)
        yield number, occurred, reported, reported + timedelta(days=365) if number % 2 else None


def loss_runs(header, every):
    """Each claim pays 1 a day until it closes, and holds a reserve of 500 while it is open."""
    days = pl.date_range(date(2019, 1, 1), date(2021, 1, 1), f"{every}mo", eager=True)
    lines = [header]
    for day in days.dt.offset_by("-1d"):
        for number, occurred, reported, closing in claims():
            closed = closing if closing and closing <= day else None
            paid = ((closed or day) - reported).days
            born, held = date(1960 + number, 5, 6), 0 if closed else 500
            row = f"WC{number}", born, reported, occurred, closed or "", day, paid + held, paid
            lines += [",".join(map(str, row))] if reported <= day else []
    return "\n".join(lines) + "\n"


@pytest.mark.parametrize(
    "header",
    [
        "file_ref,dob,entered,doi,cls,run_dt,tot_inc,pd_amt",
        "occurrence_no,birth,rcvd_dt,when,ended,stand,reserve_amount,payment_amount",
        "a,birth,c,d,e,f,g,h",
    ],
)
@pytest.mark.parametrize(("every", "grain"), [(4, "year"), (6, "half"), (1, "quarter")])
def test_a_loss_run_is_known_by_its_values_and_gets_its_grain(desk, header, every, grain):
    written = init(desk, loss_runs(header, every))
    assert "TO SETTLE" not in written
    ours, names = tomllib.loads(written)["columns"], header.split(",")
    fields = "claim_id report_date occurrence_date close_date evaluation_date incurred paid_to_date"
    assert ours == dict(zip(fields.split(), [names[0], *names[2:]], strict=True))
    assert load_settings("granular.toml").grain == grain


def test_four_monthly_loss_runs_come_to_a_reserve(desk, client):
    init(desk, loss_runs("file_ref,dob,entered,doi,cls,run_dt,tot_inc,pd_amt", 4))
    settings = loaded(desk).model_copy(update={"methods": ["chain_ladder"], "replicates": 0})
    end = date(2020, 12, 31)
    paid = sum((min(closed or end, end) - reported).days for _, _, reported, closed in claims())
    assert reserve(settings, client).table("reserves")["to_date"].sum() == paid


def payment_lines(header):
    lines = [
        f"{number},{reported + timedelta(days=40 * step)},{closed or ''},{reported},{occurred},"
        f"{100 + number + step}.50,{'xyz'[number % 3]},{20 + number % 17},P{number}"
        for number, occurred, reported, closed in claims()
        for step in (1, 2)
    ]
    return "\n".join([f"{header},injury,age,policy", *lines, ""])


def test_payment_lines_are_known_by_their_values_and_attributes_are_suggested(desk, capsys):
    written = init(desk, payment_lines("Vorgang,D1,D2,D3,D4,Wert"))
    fields = "claim_id payment_date close_date report_date occurrence_date amount"
    assert tomllib.loads(written)["columns"] == dict(
        zip(fields.split(), ["Vorgang", "D1", "D2", "D3", "D4", "Wert"], strict=True)
    )
    assert 'Guessed from its values: columns.amount = "Wert"' in capsys.readouterr().out
    assert '# attributes = ["injury", "age"]' in written


def test_a_number_that_is_reused_takes_its_date_into_the_id(desk):
    lines = [
        f"{n // 2},{occurred},{reported},,{reported},5,x" for n, occurred, reported, _ in claims()
    ]
    written = init(desk, "\n".join([HEADER, *lines, ""]))
    assert tomllib.loads(written)["columns"]["claim_id"] == ["claim_id", "occurrence_date"]


def test_it_does_not_silence_a_question_on_further_amounts(desk):
    lines = [f"{n},2020-01-15,2020-02-01,,2020-03-01,{n}0.50,{n}.25" for n in range(1, 9)]
    header = HEADER.replace("amount,segment", "Paid Loss,Paid ALAE")
    assert "Paid ALAE" in init(desk, "\n".join([header, *lines, ""])).partition("TO SETTLE")[2]
    with pytest.raises(DataRefused, match="further amounts"):
        loaded(desk)


def test_at_a_terminal_it_asks_with_sample_values(desk, monkeypatch, capsys):
    answers = iter(["9", "2", "ingest.date_order=day_first"])
    monkeypatch.setattr("builtins.input", lambda prompt: next(answers))
    for stream in sys.stdin, sys.stdout:
        monkeypatch.setattr(stream, "isatty", lambda: True)
    header = HEADER.replace("occurrence_date", "Loss Date,Accident Date")
    written = init(desk, f"{header}\n1,2020-01-01,2020-01-05,01/02/2020,,2020-03-01,1.5,x\n")
    assert 'columns.occurrence_date="Accident Date"  (2020-01-05)' in capsys.readouterr().out
    assert "TO SETTLE" not in written
    loaded(desk)
    dates = desk.lines().select("occurrence_date", "report_date").row(0)
    assert dates == (date(2020, 1, 5), date(2020, 2, 1))


def test_a_triangle_needs_no_columns_and_keeps_its_settings(desk):
    written = init(desk, "AY,12,24\n2018,5,9\n2019,6,\n", "--set", "triangle.measure=incurred")
    settings = loaded(desk)
    assert "TO SETTLE" not in written
    assert (settings.measures, settings.triangle.measure) == (["incurred"], "incurred")


def test_it_overwrites_nothing_and_explains_an_unreadable_file(desk):
    with pytest.raises(DataRefused, match="is empty"):
        init(desk, "")
    first = init(desk, EXTRACT)
    with pytest.raises(UsageError, match="exists already"):
        init(desk, f"{HEADER}\n")
    assert (desk.folder / "granular.toml").read_text(encoding="utf-8") == first


def test_the_default_formats_are_those_of_the_class():
    assert load_settings().ingest.reading() == FormatSettings().reading()
