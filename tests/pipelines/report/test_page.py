"""The report of real runs, read in a real browser."""

import re
from datetime import date, timedelta
from logging.handlers import BufferingHandler

import polars as pl
import pytest

from flows.cli import main
from flows.summary import summary
from granular.core.contracts import contracts_tagged
from granular.simulation import BOOKS
from pipelines.ingest import ingest
from pipelines.platform.errors import GateFailed
from pipelines.platform.progress import log
from pipelines.report import formatting, render, report_location, store_report
from pipelines.report.canvas import date_ticks
from pipelines.report.reading import coarse_cells
from pipelines.report.scales import steps
from pipelines.reserve.run import reserve
from pipelines.warehouse.publishing import (
    LISTS_OF_RUNS,
    Output,
    PendingRun,
    PublishedRun,
    read_held_runs,
)
from pipelines.warehouse.tables import Warehouse
from tests.pipelines.report.support import AS_OF, loaded, number, total
from tests.support import lines_of, steady_lines

HOSTILE = [
    "</title><script>document.title='run'</script>",
    '"><img src=x.png onerror=alert(1)>  &amp; {{ 7*7 }}',
    "=SUM(A1) $\\frac{1}{$ `code`",
    "'; DROP TABLE runs; -- \u202e東京",
]
CLAIM = "<b>&lt;"
STEADY = steady_lines(date(2021, 1, 1), AS_OF)


def copied(run, warehouse, change=lambda name, rows: rows):
    """Publish the run's tables again, as `change` returns them."""
    draft = PendingRun.begin(warehouse, AS_OF)
    names = [name for name in contracts_tagged("published") if name not in LISTS_OF_RUNS]
    tables = {name: change(name, run.table(name)) for name in names}
    draft.commit_tables(Output({name: rows for name, rows in tables.items() if rows.height}))
    draft.publish(run.table("runs").row(0, named=True) | {"purpose": "backfill"})
    return PublishedRun(warehouse, draft.run_id)


@pytest.fixture(scope="module")
def runs(client, tmp_path_factory):
    """Two valuations of a book with hostile names, and a back-test at the date of the second."""
    lines = BOOKS["realistic"].lines(4000)
    names = dict(zip(sorted(set(lines["segment"])), HOSTILE, strict=True))
    lines = lines.with_columns(
        pl.col("segment").cast(pl.String).replace_strict(names),
        claim_id=CLAIM + pl.col("claim_id").cast(pl.String),
    )
    methods = "chain_ladder,rdc,smooth_factors,selected"
    given = loaded(tmp_path_factory.mktemp("report"), lines, methods=methods)
    first = reserve(given.model_copy(update={"as_of": date(2023, 12, 31)}), client)
    second = reserve(given.model_copy(update={"replicates": 16}), client)
    only = given.model_copy(update={"methods": ["chain_ladder", "rdc"]})
    return first, second, reserve(only, client, backtest=True)


def test_the_browser_sees_a_request_and_an_error(browser, tmp_path):
    (tmp_path / "bad.html").write_text("<img src='missing.png'>")
    errors, requests = browser.open(tmp_path / "bad.html")
    assert errors
    assert requests == [(tmp_path / "missing.png").as_uri()]


def test_the_page_has_the_published_totals(runs, opened):
    first, run, backtest = runs
    page = opened(run)
    now, before = total(run, "selected"), total(first, "selected")
    assert page.texts("#reserve .figure") == [f"{now:,.0f}"]
    whole = run.table("uncertainty").filter(
        pl.col("segment").is_null(), pl.col("origin_start").is_null(), estimator="bich_full"
    )
    assert page.texts("#reserve .spread b") == [f"{whole[p].item():,.0f}" for p in ("p05", "p95")]
    methods = ["selected", "chain_ladder", "rdc", "smooth_factors"]
    assert page.texts("#paid-book .methods .key") == [f"{total(run, m):,.0f}" for m in methods]
    for place, name in enumerate(page.texts(".overview tbody th bdi"), start=1):
        expected = [f"{total(run, method, segment=name):,.0f}" for method in methods]
        assert page.texts(f"#paid-{place} .methods .key") == expected

    assert number(page.texts("#movement .figure")[0]) == round(now - before)
    opening, *moves, closing = map(number, page.texts("#movement td:last-child"))
    assert (opening, closing) == (round(before), round(now))
    assert opening + sum(moves) == pytest.approx(closing, abs=len(moves))
    flows = page.texts("#paid-book .flows .key")
    assert sum(map(number, flows)) == pytest.approx(now, abs=len(flows))
    next_year = run.table("cashflows").filter(method="selected", period_end=date(2025, 12, 31))
    assert flows[0] == f"{next_year['amount'].sum():,.0f}"

    assert len(page.texts("#paid-1 > .charts svg")) == 5
    assert backtest.run_id in page.texts("#paid-1")[0]
    ids = page.value("[...document.querySelectorAll('[id]')].map(e => e.id)")
    links = page.value("[...document.links].map(e => e.getAttribute('href').slice(1))")
    assert len(set(ids)) == len(ids)
    assert set(links) <= set(ids)
    assert run.warehouse.uri not in page.driver.page_source


def test_the_benefit_of_diversification_is_what_the_segments_need_more(runs, opened):
    totals = (
        runs[1].table("uncertainty").filter(pl.col("origin_start").is_null(), estimator="bich_full")
    )
    parts, whole = totals.drop_nulls("segment"), totals.filter(pl.col("segment").is_null())
    benefits = [parts[level].sum() - whole[level].item() for level in ("p75", "p95", "p995")]
    shown = opened(runs[1]).texts("#paid-book .diversification .key")
    assert [*map(number, shown)] == pytest.approx(benefits, abs=0.51)


def test_the_page_has_the_one_year_view_beside_the_range_to_the_end(runs, opened):
    page, own = opened(runs[1]), (pl.col("segment").is_null(), pl.col("method") == "selected")
    years = runs[1].table("run_off").filter(*own)
    margin = f"{years['cost_of_capital'].sum():,.0f}"
    answers = dict(row.split("\t") for row in page.texts("#reserve .plain tr"))
    assert answers["Capital for one year, to 99.5%"] == f"{years['capital'][0]:,.0f}"
    assert (
        answers["Risk margin, capital costing 6%"]
        == page.texts("#paid-book .run-off td")[-1]
        == margin
    )
    costs = [*map(number, page.texts("#paid-book .run-off .key"))]
    assert years.height > len(costs)
    assert sum(costs) == pytest.approx(number(margin), abs=len(costs))
    assert not opened(runs[0]).texts(".run-off")


def test_each_segment_has_its_residuals_three_ways(runs, opened):
    page = opened(runs[0])
    titles = ["By origin", "By years of development", "By calendar period"]
    assert page.texts(".residuals figure h3") == titles * 4
    residuals = runs[0].table("residuals").filter(segment=page.texts("#paid-1 h2 bdi")[0])
    # In the picture, a larger residual stands higher and a later period further right.
    paths = "[...document.querySelectorAll('#paid-1 .residuals path[style*=round]')]"
    drawn = page.value(f"{paths}.map(e => e.getAttribute('d'))")
    for path, by in zip(drawn, ("origin_start", "development", "period_end"), strict=True):
        dots = pl.DataFrame(re.findall(r"M (\S+) (\S+)", path), ["x", "y"], orient="row")
        tops = dots.cast(pl.Float64).group_by("x").agg(pl.col("y").min()).sort("x")["y"]
        highest = residuals.group_by(by).agg(pl.col("residual").max()).sort(by)["residual"]
        assert pl.select(pl.corr(tops, highest)).item() < -0.999


def test_names_are_shown_as_typed_on_a_narrow_screen(runs, opened):
    run = runs[1]
    page = opened(run, width=360)
    assert sorted(page.texts(".overview th bdi")) == sorted(HOSTILE)
    assert sorted(page.texts("h2 bdi")) == sorted(HOSTILE)
    segment = page.texts("#paid-1 h2 bdi")[0]
    claims = run.table("claim_estimates").filter(segment=segment)
    largest = claims.sort(-pl.col("reserve"), "claim_id")["claim_id"][:8].to_list()
    assert page.texts("#paid-1 .claims th bdi") == largest
    assert largest[0].startswith(CLAIM)
    assert not page.texts("img")
    assert len(page.texts("script")) <= 1
    assert page.driver.title == "Claim reserves at 31 Dec 2024"
    outside = "e => !e.closest('.scroll, svg') && e.getBoundingClientRect().right > 360"
    spilling = f"[...document.querySelectorAll('body *')].filter({outside}).map(e => e.outerHTML)"
    assert page.value(spilling) == []
    assert page.value("document.documentElement.scrollWidth") <= 360


def test_what_a_run_did_not_compute_is_left_out_with_a_word(runs, opened):
    page = opened(runs[0])
    assert "simulated no outcomes" in page.texts("#reserve")[0]
    assert "not compared" in page.texts("#movement")[0]
    section = page.texts("#paid-1")[0]
    assert "Left out: a range of outcomes" in section
    # The back-test run is of another date.
    assert "The blend behind Selected" in section
    assert not page.texts(".backtests")
    too_wide = "e => e.scrollWidth > e.clientWidth"
    assert not page.value(f"[...document.querySelectorAll('.scroll')].some({too_wide})")


def test_segments_beyond_the_limits_keep_their_row(runs, opened, monkeypatch):
    monkeypatch.setattr("pipelines.report.page.MOST_SECTIONS", 2)
    monkeypatch.setattr("pipelines.report.page.MOST_WITH_CHARTS", 1)
    page = opened(runs[0])
    assert len(page.texts(".overview th bdi")) == 4
    assert "3 segment(s) have no section" in page.texts(".overview")[0]
    assert "Left out: the charts" in page.texts("#paid-1")[0]
    assert not page.texts("#paid-1 svg, #paid-2")


def test_a_total_never_misses_a_segment(runs, opened, tmp_path):
    def without(*methods):
        def change(name, rows):
            if name == "diagnostics":
                failure = {"segment": HOSTILE[0], "code": "method_failed", "measure": "paid"}
                failed = rows.head(1).with_columns(**{k: pl.lit(v) for k, v in failure.items()})
                return pl.concat([rows, failed])
            if not {"segment", "method"} <= set(rows.columns):
                return rows
            own = pl.col("segment").is_null() | (pl.col("segment") == HOSTILE[0])
            return rows.filter(~(own & pl.col("method").is_in(methods)))

        return copied(runs[1], Warehouse.at(str(tmp_path / "w")), change)

    page = opened(without("selected"))
    assert page.texts("#reserve .figure") == [f"{total(runs[1], 'chain_ladder'):,.0f}"]
    assert "Selected missed a segment" in page.texts(".basis")[0]
    assert page.texts("#paid-book .methods .key")[0] == "–"
    page = opened(without("selected", "chain_ladder", "rdc", "smooth_factors"))
    assert page.texts("#reserve .figure") == ["No total"]
    assert set(page.texts("#paid-book .methods .key")) == {"–"}


def test_currencies_are_not_added_but_counts_are(client, opened, tmp_path):
    books = [
        STEADY.with_columns(currency=pl.lit(name), claim_id=name + pl.col("claim_id"))
        for name in ("EUR", "JPY")
    ]
    run = reserve(loaded(tmp_path, pl.concat(books), 'measures=["count","paid"]'), client)
    page = opened(run)
    text = page.texts("body")[0]
    assert page.texts("#reserve .figure") == ["No total"]
    assert page.texts("#paid .overview .key") == [f"{total(run, 'chain_ladder') / 2:,.0f}"] * 2
    for sum_over_currencies in total(run, "chain_ladder"), 2 * STEADY["amount"].sum():
        assert f"{sum_over_currencies:,.0f}" not in text
    assert page.texts("#count .overview .total td")[0] == f"{2 * 1461:,}"


def test_a_held_run_says_so_and_shows_the_ledger_that_it_saw(client, opened, tmp_path):
    bad = STEADY.head(1).with_columns(claim_id=pl.lit("x"), report_date=date(2000, 1, 1))
    given = loaded(tmp_path, pl.concat([STEADY, bad]), "gates.max_stale_days=1", as_of="2030-12-31")
    with pytest.raises(GateFailed):
        reserve(given, client)
    lines_of("later,2022-01-01,2022-01-02,,2022-02-01,5,all").write_csv(tmp_path / "later.csv")
    ingest([str(tmp_path / "later.csv")], given)
    warehouse = Warehouse.at(given.warehouse)
    page = opened(PublishedRun.open(warehouse, read_held_runs(warehouse)["run_id"].item()))
    assert page.texts(".banner b") == ["Not published."]
    assert page.texts("#warnings li")[0].startswith("Error")
    fates = [row.split("\t") for row in page.texts("#data tbody tr")]
    assert fates[:2] == [["Accepted", "5,844", "584,400.00"], ["Quarantined", "1", "100.00"]]


def test_fifty_segments_by_day_stay_small(client, tmp_path):
    lines = steady_lines(date(2024, 1, 1), AS_OF, delays=(0, 9, 40, 200))
    run = reserve(loaded(tmp_path, lines, grain="day"), client)
    names = pl.DataFrame({"segment": [f"Region {number}" for number in range(50)]})

    def fiftyfold(name, rows):
        if name not in ("reserves", "cashflows", "triangles", "accounts", "uncertainty"):
            return rows
        return rows.drop("segment").join(names, how="cross")

    many = copied(run, run.warehouse, fiftyfold)
    html = render(many)
    assert html.count('aria-label="The triangle') == 50
    assert f"{50 * total(run, 'chain_ladder'):,.0f}" in html
    assert len(html.encode()) < 10_000_000
    assert len(summary(many).splitlines()) < 20


def test_a_book_of_one_payment_has_a_report(client, opened, tmp_path):
    lines = lines_of(
        "1,2023-03-01,2023-03-02,2023-04-01,2023-04-01,-2.5,x", "2,2024-03-01,2024-03-02,,,,x"
    )
    page = opened(reserve(loaded(tmp_path, lines), client))
    assert page.texts("#reserve .figure") == ["0.00"]
    assert page.texts("#paid-1 .grid td")[:3] == ["−2.50", "−2.50", "0.00"]


def test_coarse_cells_are_lexis_cells():
    """121 origins give cells of 3 periods. Origin 0 is alone in the oldest."""
    days = [date(2020, 1, 1) + timedelta(days=number) for number in range(121)]
    book = {"measure": "paid", "segment": "all"}
    cells = [(120, 0, 1.0), (118, 2, 2.0), (117, 0, 4.0), (117, 1, 8.0), (0, 120, 16.0)]
    cells += [(1, 0, None), (2, 0, 32.0)]
    rows = [book | {"origin_start": days[o], "development": d, "value": v} for o, d, v in cells]
    origins = pl.DataFrame([book | {"origin_start": day} for day in days])
    triangles = pl.LazyFrame(rows).with_columns(steps=pl.lit(None, pl.Int32))
    found = coarse_cells(triangles, origins).select("age", "development", "value")
    expected = {(0, 0, 3.0), (1, 0, 4.0), (1, 1, 8.0), (40, 40, 16.0), (39, 0, None)}
    assert set(found.rows()) == expected


def test_the_waterfall_runs_from_level_to_level():
    movement = {"opening": 100, "payments": 40, "new_origins": 30, "experience": -10}
    others = {"scope": 0, "restated": 0, "judgement": 0}
    found = steps(movement | others | {"measure": "paid", "changed_settings": 30})
    assert [(step.amount, step.style) for step in found] == [
        (-40, "left:0.0%;width:80.0%"),
        (30, "left:0.0%;width:60.0%"),
        (-10, "left:40.0%;width:20.0%"),
        (30, "left:40.0%;width:60.0%"),
    ]


def test_numbers_and_text_in_print():
    assert [formatting.amount(x, 0, "+") for x in (-0.2, 1234.6, -5, None)] == [
        "0",
        "+1,235",
        "−5",
        "–",
    ]
    assert [formatting.short(x) for x in (999_999, 2.5e9, -1250, 0.25)] == [
        "1m",
        "2.5bn",
        "−1.25k",
        "0.25",
    ]
    assert formatting.typed("a\0<\n") == r"<bdi>a\x00&lt;\n</bdi>"
    assert formatting.sentence("Set `tail` for `<i>`") == "Set <code>tail</code> for `&lt;i&gt;`"


@pytest.mark.parametrize("days", [0, 1, 20, 71, 130, 400, 800, 801, 1500, 40_000])
def test_any_span_has_a_few_ticks(days):
    first = date(2019, 2, 10)
    assert 1 <= len(date_ticks(first, first + timedelta(days=days))) <= 7


def test_the_command_writes_the_run_that_is_named(runs, tmp_path, capsys):
    first = runs[0]

    def report(out, *flags):
        status = main(["report", "--out", str(out), "--warehouse", first.warehouse.uri, *flags])
        return status, capsys.readouterr().err

    assert report(tmp_path / "new" / "r.html", "--run", first.run_id)[0] == 0
    assert (
        re.search(r"· Run (\S+)", (tmp_path / "new/r.html").read_text("utf-8"))[1] == first.run_id
    )
    (tmp_path / "lines.csv").write_text("kept")
    for out, flags, advice in (
        (tmp_path, [], "is a folder"),
        (tmp_path / "lines.csv", [], "must end in .html"),
        (tmp_path / "r.html", ["--run", "last"], "There is no run"),
    ):
        status, errors = report(out, *flags)
        assert status == 2
        assert advice in errors
    assert (tmp_path / "lines.csv").read_text() == "kept"


def test_a_report_is_left_in_the_warehouse_and_a_fault_only_warns(client, tmp_path, monkeypatch):
    run = reserve(loaded(tmp_path, STEADY), client)
    (tmp_path / "w" / "reports").write_text("in the way")
    heard = BufferingHandler(capacity=10)
    monkeypatch.setattr(log, "handlers", [heard])
    store_report(run)
    assert "is published, but has no report" in heard.buffer[0].getMessage()
    assert "granular report --out" in summary(run)
    (tmp_path / "w" / "reports").unlink()
    store_report(run)
    stored = tmp_path / "w" / "reports" / f"{run.run_id}.html"
    assert stored.read_text("utf-8") == render(run)
    assert f"The report is {stored}" in summary(run)


@pytest.mark.system
def test_a_report_is_left_on_s3(runs, s3):
    run = copied(runs[1], Warehouse.at(f"{s3.new_bucket()}/warehouse"))
    store_report(run)
    assert report_location(run).startswith("s3://")
    assert f"The report is {report_location(run)}" in summary(run)
