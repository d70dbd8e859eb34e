import io
from datetime import date

import numpy as np
import polars as pl
import pytest

from granular.core.book import Book
from granular.core.contracts import contract
from granular.core.findings import NotApplicable
from granular.core.triangle import Triangle
from granular.methods.bornhuetter_ferguson import BornhuetterFerguson
from granular.methods.cape_cod import CapeCod
from granular.methods.chain_ladder import ChainLadder
from pipelines.ingest.exposure import read_exposure
from pipelines.platform.errors import UsageError
from pipelines.reserve.side_tables import stored_exposure
from pipelines.settings import load_settings, recorded_settings

BOOK = Book(Triangle.from_rows([[100, 100], [150]], as_of=date(2019, 6, 30)))
GOOD = "segment,year,premium\na,2017,365\na,2018,730\na,2019,365\n"
BY_DAYS = [184 + 2 * 181, 2 * 184 + 181]


@pytest.fixture
def read(tmp_path):
    def reading(content, columns=("segment",), **flags):
        path = tmp_path / "premium"
        if isinstance(content, pl.DataFrame):
            content.write_parquet(path)
        elif content is not None:
            path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_exposure(load_settings(flags={"exposure": str(path), **flags}), list(columns))

    return reading


@pytest.mark.parametrize(
    "content",
    [
        GOOD,
        GOOD.encode("utf-16"),
        "Earned premium\n\n" + GOOD.title().replace("A,", "a,").replace(",", ";"),
        GOOD.replace(",", ";").replace("730", "730,00"),
        GOOD + "a,2020,unknown\na,2020,1\nb,2018,-1\n",
        pl.read_csv(GOOD.encode()),
    ],
    ids=["plain", "utf16", "titled", "decimal comma", "faults elsewhere", "parquet"],
)
def test_years_are_shared_out_by_days(read, content):
    assert read(content).attached(BOOK, "a").exposure == pytest.approx(BY_DAYS)


def test_a_workbook_and_windows_text_are_read(read):
    pl.read_csv(GOOD.encode()).write_excel(book := io.BytesIO())
    assert read(book.getvalue()).attached(BOOK, "a").exposure == pytest.approx(BY_DAYS)
    windows = GOOD.replace("a,", "Zürich,").encode("cp1252")
    assert read(windows).attached(BOOK, "Zürich").exposure == pytest.approx(BY_DAYS)


def test_a_year_is_fiscal(read):
    assert read(GOOD, year_end=6).attached(BOOK, "a").exposure == pytest.approx([730, 365])


def test_a_pooled_run_adds_segments_up(read):
    exposure = read(GOOD + "b,2019,365\n", columns=())
    assert exposure.attached(BOOK, "all").exposure == pytest.approx(np.add(BY_DAYS, [0, 181]))


@pytest.mark.parametrize(
    ("content", "reason"),
    [
        (None, "Cannot read"),
        (b"PAR1 and no more", "Cannot read it.*damaged"),
        ("year,premium\n2018,1\n", "no column `segment`"),
        (GOOD.replace("premium", "amount"), "`premium` or `exposure`"),
        (GOOD.replace("a,2018,730\n", ""), "from 2018-01-01 to 2018-12-31"),
        (GOOD.replace("a,2017,365\n", ""), "from 2017-07-01 to 2017-12-31"),
        (GOOD.replace("a,2019,365\n", ""), "from 2019-01-01 to 2019-06-30"),
        (GOOD + "a,2018,1\n", "Lines 3 and 5"),
        (GOOD.replace("a,", "A,"), "no rows for the segment `a`"),
        (GOOD.replace("730", "-1"), "Line 3: `premium` is `-1`"),
        (GOOD.replace("730", "nan"), "Line 3"),
        (GOOD.replace("730", "1,730"), "more values"),
        (GOOD.replace(",", ";").replace("730", "1.730"), "two ways"),
        ("segment,period_start,period_end,exposure\na,01/02/2017,01/02/2020,1", "date_order"),
        (GOOD + "Total,,1640\n", "total on line 5 says 1,640"),
        ("segment,year,Gross premium,Net premium\na,2017,2,1\n", "Gross premium` or `Net"),
        (GOOD.replace("premium", "Written premium"), "`premium` or `exposure`"),
    ],
)
def test_a_fault_stops_only_methods_that_need_exposure(read, content, reason):
    book = read(content).attached(BOOK, "a")
    assert ChainLadder().forecast(book).reserve == 150
    with pytest.raises(NotApplicable, match=reason):
        CapeCod().forecast(book)


def test_the_loss_ratio_is_given_and_never_assumed(read):
    table = "segment,year,premium,loss_ratio\na,2017,365,\na,2018,730,50%\na,2019,365,0.8\n"
    for lacking in GOOD, table:
        with pytest.raises(NotApplicable, match="loss_ratio"):
            BornhuetterFerguson().forecast(read(lacking).attached(BOOK, "a"))
    book = read(table.replace("365,\n", "365,0.5\n")).attached(BOOK, "a")
    assert BornhuetterFerguson().forecast(book).reserve == pytest.approx((184 + 0.8 * 181) / 2)
    assert BornhuetterFerguson(65).forecast(book).findings[1].code == "loss_ratio_far_off"


def test_published_rows_restore_the_exposure_and_its_faults(read):
    rows = read(GOOD + "b,2018,x\n").rows.with_columns(run_id=pl.lit("r"), as_of=date(2019, 6, 30))
    restored = stored_exposure(contract("exposures").conform(rows))
    assert restored.attached(BOOK, "a").exposure == pytest.approx(BY_DAYS)
    codes = [finding.code for finding in restored.findings(["a"])]
    assert codes == ["exposure_problems", "exposure_unknown_segments"]


def test_methods_inherit_the_tail_unless_they_have_their_own():
    given = ["tail=1.05", "cape_cod.tail=none", "methods=chain_ladder,cape_cod,ppcf"]
    settings = load_settings(None, [*given, "bich.history_until=2012-01-01"])
    settings = recorded_settings(settings.record())
    assert [settings.method(name).tail for name in settings.methods[:2]] == [1.05, "none"]
    assert settings.method("ppcf").history_until == date(2012, 1, 1)
    assert [(f.code, f.method) for f in settings.findings()] == [("tail_not_taken", "ppcf")]
    for wrong in "tail=0", "tail=nan", "tail=weibull", "chain_ladder.tail=-1", "tail_years=0":
        with pytest.raises(UsageError, match="tail"):
            load_settings(None, [wrong])


@pytest.mark.parametrize("days", ["01.07.2017,30.06.2019", "7/1/2017,6/30/2019"])
def test_a_period_end_settles_the_order_of_day_and_month(read, days):
    exposure = read(f"period_start,period_end,exposure\n{days},730", columns=())
    assert exposure.attached(BOOK, "all").exposure == pytest.approx([365, 365])


@pytest.mark.parametrize(
    "content",
    [
        GOOD.replace("segment,year,premium", "Line of Business,Accident Year,Earned Premium"),
        GOOD.replace("365", "$365.00").replace("730", '"$ 730"'),
        GOOD + "b,2018,40\nTotal,,1500\na,Total,1460\nSource: the general ledger\n",
        "LOB,AY,Written premium,NEP\na,AY2017,1,365\na,AY2018,1,730\na,AY2019,1,365\n",
        "segment;year;Premium (€ thousands)\na;2017;0,365\na;2018;0,73\na;2019;0,365\n",
        "segment,date,premium\na,31/12/2017,365\na,31/12/2018,730\na,31/12/2019,365\n",
        "segment,year,half,premium\na,2017,2,184\na,2018,1,362\na,2018,2,368\na,2019,1,181\n",
        "segment,period,premium\na,2017H2,184\na,2018-H1,362\na,H2 2018,368\na,2019 S1,181\n",
        GOOD + "b,2018,1,730\nb,2019,1\nc,next,x\nd\n",
    ],
)
def test_premium_as_people_write_it(read, content):
    assert read(content).attached(BOOK, "a").exposure == pytest.approx(BY_DAYS)


def test_a_total_row_is_not_pooled_with_its_parts(read):
    book = read(GOOD + "Total,2019,365\n", columns=()).attached(BOOK, "all")
    assert book.exposure == pytest.approx(BY_DAYS)


def test_the_setting_settles_a_decimal_mark_that_the_file_leaves_open(read):
    table = "year;premium\n2018;1.730\n2019;2.000\n"
    for mark, expected in ("comma", [1730, 2000]), ("point", [1.73, 2]):
        book = read(table, (), year_end=6, **{"ingest.decimal_mark": mark}).attached(BOOK, "all")
        assert book.exposure == pytest.approx(expected)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("Year\n", "needs a column `premium`"),
        ("UW Year,GWP\n2018,730\n", "needs a column `premium`"),
        ("Year,Quarter,Premium YTD\n2018,1,100\n2018,2,200\n", "running totals"),
        ("Year,Premium,Currency\n2018,730,EUR\n2019,365,USD\n", "EUR and USD"),
    ],
)
def test_premium_that_cannot_be_added_up_is_a_problem(read, content, cause):
    (problem,) = read(content, columns=()).rows["problem"]
    assert cause in problem
