"""A price index, a discount curve and exchange rates as people save them."""

import io
from datetime import date

import polars as pl
import pytest

from pipelines.ingest import small_table
from pipelines.ingest.exchange_rates import read_rates
from pipelines.ingest.side_files import with_side_files
from pipelines.platform.errors import PassingFault, UsageError
from pipelines.settings import load_settings, recorded_settings


@pytest.fixture
def saved(tmp_path):
    def save(content, encoding="utf-8"):
        if isinstance(content, pl.DataFrame):
            content.write_excel(book := io.BytesIO())
            content = book.getvalue()
        path = tmp_path / "side.csv"
        path.write_bytes(content.encode(encoding) if isinstance(content, str) else content)
        return str(path)

    return save


def index(location, *assignments):
    return with_side_files(load_settings(None, assignments, {"inflation": location})).inflation


def curve(location):
    return with_side_files(load_settings(flags={"accounts.discount": location})).accounts.curve


@pytest.mark.parametrize(
    "text",
    [
        "2020-02-15,998.5\n2020-05-15,1004.25",
        "VPI, 2015=100\nMonat;Stand\n15.02.2020;998,5\n15.05.2020;1.004,25\n;\n",
        'date,level\n2020/02/15,"998,5"\n2020/05/15,"1\u00a0004,25"',
        '02/15/2020,998.5,final\n05/15/2020,"1,004.25",provisional',
        "level\tquarter\n998,5\t2020 Q1\n1004,25\t2020-Q2",
        "Feb 2020|998.5\nMay 2020|1'004.25",
        "2020M02;998,500\n202005;1004,250",
        "date,index\n43876,998.5\n43966,1004.25\n44058,n/a\n",
        "Year,Month,CPI,Change %\n2020,2,998.5,2.1\n2020,5,1004.25,2.2\nSource: the bureau\n",
        "Title,Repair costs\nUnit,Index\n2020 FEB,998.5\n2020 MAY,1004.25\n",
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_forms_of_one_index(saved, text, encoding):
    assert index(saved(text, encoding)) == {date(2020, 2, 15): 998.5, date(2020, 5, 15): 1004.25}


def test_an_index_in_a_workbook(saved):
    levels = {date(2020, 1, 1): 100.0, date(2021, 1, 1): 104.125}
    assert index(saved(pl.DataFrame({"date": levels.keys(), "index": levels.values()}))) == levels


@pytest.mark.parametrize("mark", ".,")
def test_three_digits_after_a_mark_follow_their_neighbours(saved, mark):
    for levels, expected in [
        (("998", "1_002"), [998, 1002]),
        (("100", "104_125"), [100, 104.125]),
        (("258_811", "270_970"), [258.811, 270.97]),
    ]:
        text = "2020;{}\n2021;{}".format(*levels).replace("_", mark)
        assert list(index(saved(text)).values()) == expected


@pytest.mark.parametrize(
    "text",
    [
        "2020,10%\n2021,-5%\n2022,20%",
        "Year,Inflation\n2022,20\n2021,-5\n2020,10",
        "year;Annual change\n2020;0,1\n2021;-0,05\n2022;0,2",
        "year,CPI (%)\n2020,10.0\n2021,(5.0)\n2022,20.0",
    ],
)
def test_yearly_rates_are_compounded(saved, text):
    levels = index(saved(text))
    assert list(levels) == [date(year, 7, 1) for year in (2019, 2020, 2021, 2022)]
    assert list(levels.values()) == pytest.approx([100, 110, 104.5, 125.4])


@pytest.mark.parametrize(
    ("header", "levels"),
    [("inflation", [100, 103]), ("cpi", [1, 1.03]), ("index", [9.5, 10]), ("cpi", [100, 165])],
)
def test_levels_that_only_look_like_rates(saved, header, levels):
    text = "year,{}\n2020,{}\n2021,{}\n".format(header, *levels)
    assert list(index(saved(text)).values()) == levels


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("2020,100\n2021,104,5", "Line 2.*decimal comma"),
        ("2020;100,5\n2021;104.5", "mix decimal marks"),
        ("2020;998,5\n2021;1,0021", "from 998.5 to 1.0021"),
        ("2020-12-31,soon\n2021-12-31,104\n2022-12-31,108", "Line 1"),
        ("01/02/2020,100\n01/03/2020,101", "ingest.date_order"),
        ("Mai 2020;99\n2021;100\n2022;101", "Mai 2020"),
        ("2020,100\n2020,101", "one finite level"),
        ("year,level\n", "no line"),
        ("year,cpi\n2020,2.1\n2021,2.2\n", "rates or levels"),
        ("year,index\n2020,2\n2021,5\n2022,4\n", "rates or levels"),
        ("year,inflation factor\n2020,1.02\n2021,1.05\n", "rates or levels"),
        ("year,rate\n2020,0.4\n2021,0.6\n", "fractions or per cent"),
        ("month,rate\n2020-01,2%\n2020-02,3%\n", "one for each year"),
        ("year,motor,home\n2020,100,100\n2021,103,105\n", "2 columns"),
    ],
)
def test_an_index_with_two_readings_or_none_is_refused(saved, text, cause):
    with pytest.raises(UsageError, match=cause):
        index(saved(text))


def test_the_date_order_settles_only_what_the_index_leaves_open(saved):
    order = "ingest.date_order=day_first"
    assert min(index(saved("01/02/2020,100\n01/03/2020,101"), order)) == date(2020, 2, 1)
    assert min(index(saved("01/02/2020,100\n01/30/2020,101"), order)) == date(2020, 1, 2)


@pytest.mark.parametrize(
    "content",
    [
        "term,rate\n0.5,0.03\n2,0.0425\n",
        "Risk-free curve\nMaturity;Spot rate (%)\n0,5;3\n2;4,250\n",
        "Tenor,Yield\n6M,3%\n2Y,4.25%\n",
        "rate,Term (months),Discount factor\n3.0,6,0.985\n4.25,24,0.92\n",
        "0.5,0.03\n2,0.0425\n",
        pl.DataFrame({"Years": [0.5, 2], "Rate %": [0.03, 0.0425]}),
    ],
)
def test_forms_of_one_curve(saved, content):
    assert curve(saved(content)) == pytest.approx({0.5: 0.03, 2: 0.0425})


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("term,rate\n1,0.5\n2,0.7\n", "fractions or per cent"),
        ("term,discount factor\n1,0.97\n2,0.94\n", "spot rates"),
        ("term,forward rate\n1,0.03\n2,0.04\n", "spot rates"),
        ("term,EUR rate,USD rate\n1,0.03,0.04\n", "no single pair"),
        ("term,rate\n1,0.03\n1,0.04\n", "second rate"),
        ("year,rate\n2025,0.03\n2026,0.04\n", "terms .* in years"),
    ],
)
def test_a_curve_with_two_readings_or_none_is_refused(saved, text, cause):
    with pytest.raises(UsageError, match=cause):
        curve(saved(text))


@pytest.mark.parametrize("nothing", ["", "n/a", "NaN"])
def test_a_term_without_a_rate_is_pointed_out(saved, caplog, nothing):
    assert curve(saved(f"term,rate\n1,0.03\n2,{nothing}\n5,0.04\nSource: bank,\n")) == {
        1: 0.03,
        5: 0.04,
    }
    assert "no rate for 1 term(s), the first in line 3" in caplog.text


def test_a_schedule_keeps_the_names_of_files_and_a_run_their_values(saved):
    named = load_settings(flags={"inflation": saved("2020,100\n2021,103")})
    assert recorded_settings(named.record()) == named
    with pytest.raises(RuntimeError, match="inflation"):
        named.plan(date(2021, 12, 31))
    assert with_side_files(named).record()["inflation"] == {"2020-07-01": 100, "2021-07-01": 103}
    with pytest.raises(UsageError, match="file that exists"):
        load_settings(flags={"accounts.discount": "mistyped.csv"})


@pytest.mark.parametrize(
    "text",
    [
        "FX\nCcy;Valid from;FX rate\nusd;01.01.2020;0,5\nusd;15.01.2020;n/a\nusd;1.1.2021;0,75\n",
        "From,To,Year,Rate\nUSD,EUR,2020,0.5\nUSD,EUR,2021,0.75\nUSD,GBP,2021,0.7\n",
    ],
)
def test_forms_of_exchange_rates(saved, text):
    rates = read_rates(saved(text), "EUR", load_settings().ingest).filter(currency="USD")
    assert rates.select("date", "rate").rows() == [
        (date(2020, 1, 1), 0.5),
        (date(2021, 1, 1), 0.75),
    ]


def test_rates_that_may_be_quoted_the_other_way_round_are_refused(saved):
    with pytest.raises(UsageError, match="worth of one unit in EUR"):
        read_rates(saved("currency,Rate per EUR\nUSD,1.1\n"), "EUR", load_settings().ingest)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("Jahr,Index (Vorjahr=100)\n2020,102\n2021,105\n", "with the one before"),
        ("Year,Inflation rate\n2020,36\n2021,42\n", "rates or levels"),
    ],
)
def test_high_rates_and_chained_figures_do_not_pass_for_levels(saved, text, cause):
    with pytest.raises(UsageError, match=cause):
        index(saved(text))


@pytest.mark.parametrize(("unit", "term"), [("Quarter", 8), ("Term in days", 730)])
def test_a_curves_terms_have_the_unit_of_their_heading(saved, unit, term):
    assert curve(saved(f"{unit},Rate\n{term},0.04\n")) == {2: 0.04}


def test_a_file_that_is_overwritten_while_it_is_read(saved, monkeypatch):
    location, filled_rows = saved("year,index\n2020,100\n2021,103\n"), small_table.filled_rows

    def overwriting(grid):
        saved("year,index\n2020,100\n2021,103\n2022,109\n")
        return filled_rows(grid)

    monkeypatch.setattr(small_table, "filled_rows", overwriting)
    with pytest.raises(PassingFault, match="changed while it was read"):
        index(location)
