"""A click on a link ratio, in a real browser, against a run with the settings that it gives."""

import json
import math
import tomllib
from datetime import date

import polars as pl
import pytest
from selenium.webdriver import ActionChains, Keys

from granular.simulation import BOOKS, Handlers, eventful_book
from pipelines.report.link_ratios import toml
from pipelines.reserve.run import reserve
from pipelines.settings import load_settings
from pipelines.warehouse.publishing import Purpose
from tests.pipelines.report.support import AS_OF, loaded, number

NAMES = ["Plain", "O'Neil's \"own\" \\ </textarea>", "東京 \u202e", "By hand"]
CHOICES = [
    {"segment": NAMES[1], "average": "simple", "last": 6},
    {"segment": NAMES[2], "average": "regression", "drop_high": True, "drop_low": 2},
    {"segment": NAMES[3], "factors": [{"development": 2, "factor": 1.4, "measure": "paid"}]},
]
EARLIER = [{"diagonal": 2020, "reason": 'The "lockdown"'}, ["2017-05-01", 1]]
CLICK_MORE = """for (const [step, place] of [[1, 0], [2, 1], [3, 0]])
    arguments[0].querySelectorAll(`tbody td:nth-child(${step + 1}) button`)[place].click()"""


@pytest.fixture(scope="module")
def warehouse(tmp_path_factory):
    lines = eventful_book(BOOKS["realistic"], handlers=Handlers()).lines(3000)
    names = dict(zip(sorted(set(lines["segment"])), NAMES, strict=True))
    lines = lines.with_columns(pl.col("segment").cast(pl.String).replace_strict(names))
    return loaded(tmp_path_factory.mktemp("ratios"), lines).warehouse


@pytest.fixture
def run_with(client, warehouse, tmp_path):
    """`pasted` is a settings file, and `choices` are further settings of chain ladder."""

    def run(pasted="", choices=None, **flags):
        (tmp_path / "pasted.toml").write_text(pasted, encoding="utf-8")
        plain = {"warehouse": warehouse, "as_of": AS_OF, "grain": "year", "replicates": 0}
        plain |= {"methods": "chain_ladder", "chain_ladder": choices or {}}
        settings = load_settings(tmp_path / "pasted.toml", flags=plain | flags)
        return reserve(settings, client, purpose=Purpose.DRAFT)

    return run


def ladders(page):
    """By segment and measure, unfolded."""
    page.driver.execute_script("document.querySelectorAll('details').forEach(e => e.open = true)")
    found = {}
    for ladder in page.driver.find_elements("css selector", ".ladder"):
        scope = json.loads(ladder.get_attribute("data-model"))["scope"]
        found[tuple(tomllib.loads(f"a = {{ {scope} }}")["a"].values())] = ladder
    return found


def ratios(ladder, step):
    return ladder.find_elements("css selector", f"tbody td:nth-child({step + 1}) button")


def shown(ladder, part=".figure"):
    return ladder.find_element("css selector", part).text


def pasted(ladder):
    return ladder.find_element("css selector", "textarea").get_attribute("value")


def reserve_of(run, segment, measure):
    rows = run.table("reserves").filter(segment=segment, measure=measure, method="chain_ladder")
    return rows.select(pl.coalesce("unpaid", "reserve").sum()).item()


@pytest.mark.parametrize(
    "flags",
    [
        {"measures": "paid,incurred,count"},
        {
            "tail": 1.07,
            "grain": "quarter",
            "as_of": date(2024, 11, 13),
            "first_origin": "2021-01-01",
        },
        {"tail": "exponential", "tail_years": 5, "year_end": 6, "as_of": date(2024, 6, 30)},
        {"tail": "inverse_power"},
    ],
    ids=["all measures", "a tail factor between quarter ends", "exponential", "inverse power"],
)
def test_a_click_gives_the_reserve_of_a_run_with_the_pasted_settings(run_with, opened, flags):
    before = run_with(choices={"segments": CHOICES, "exclude": EARLIER}, **flags)
    found = ladders(page := opened(before))
    assert {segment for segment, _ in found} == set(NAMES)
    for ladder in found.values():
        ratios(ladder, 1)[-1].click()
        page.driver.execute_script(CLICK_MORE, ladder)
    settings = pasted(ladder)
    assert tomllib.loads(settings)["chain_ladder"]["exclude"][:2] == EARLIER
    after = run_with(settings, {"segments": CHOICES}, **flags)
    moved = 0
    for book, ladder in found.items():
        decimals = len(shown(ladder).partition(".")[2])
        assert number(shown(ladder)) == round(reserve_of(after, *book), decimals)
        moved += number(shown(ladder)) != round(reserve_of(before, *book), decimals)
        factors = after.table("development_factors").filter(segment=book[0], measure=book[1])
        on_page = "return [...arguments[0].querySelectorAll('.factors td')].map(e => e.textContent)"
        assert [*map(number, page.driver.execute_script(on_page, ladder))] == pytest.approx(
            factors["selected"].to_list(), abs=5.1e-4
        )
    assert moved >= len(NAMES)


def test_the_keyboard_does_the_same(run_with, opened):
    page = opened(before := run_with())
    book, ladder = next(iter(ladders(page).items()))
    published = shown(ladder)
    assert number(published) == round(reserve_of(before, *book))

    def press(*keys):
        ActionChains(page.driver).send_keys(*keys).perform()

    page.driver.execute_script("arguments[0].previousElementSibling.focus()", ladder)
    press(Keys.TAB, Keys.DOWN, Keys.DOWN, Keys.RIGHT, Keys.SPACE, Keys.HOME, Keys.UP, Keys.ENTER)
    settings = pasted(ladder)
    cells = [
        (e["origin"].year, e["development"])
        for e in tomllib.loads(settings)["chain_ladder"]["exclude"]
    ]
    assert cells == [(2016, 1), (2017, 2)]
    assert published != shown(ladder) == f"{reserve_of(run_with(settings), *book):,.0f}"
    # The table is one stop, and the settings are the next.
    press(Keys.TAB)
    assert page.value("document.activeElement.value") == settings
    press(Keys.TAB, Keys.TAB, Keys.ENTER)
    assert shown(ladder) == published
    assert not page.texts("[aria-pressed=true], .changed")


@pytest.mark.parametrize(
    ("flags", "why"),
    [
        ({"inflation": 0.04}, "inflation"),
        ({"large_claims": 20_000}, "large claims"),
        ({"methods": "rdc"}, "no reserve by chain ladder"),
    ],
)
def test_the_page_says_where_it_cannot_tell(run_with, opened, flags, why):
    book, ladder = next(iter(ladders(opened(run_with(**flags))).items()))
    ratios(ladder, 1)[0].click()
    assert shown(ladder) == "Cannot tell"
    assert why in shown(ladder, ".verdict")
    after = run_with(pasted(ladder), **flags)
    assert after.table("link_ratios").filter(used=False)["segment"].to_list() == [book[0]]
    factor = after.table("development_factors").filter(segment=book[0])["selected"][0]
    assert shown(ladder, ".factors td") == f"{factor:.3f}"


def test_a_step_is_never_left_without_a_ratio(run_with, opened):
    """A run would use the ratios of such a step after all, and ignore further exclusions in it."""
    emptying = [{"origin": year, "development": 7} for year in (2015, 2016, 2017)]
    ladder = next(iter(ladders(opened(run_with(choices={"exclude": emptying}))).values()))
    published = shown(ladder)
    ratios(ladder, 9)[0].click()
    assert shown(ladder) == published
    assert "keeps at least one ratio" in shown(ladder, ".verdict")
    ratios(ladder, 7)[0].click()
    assert shown(ladder) == "Cannot tell"


def test_a_page_that_misses_the_published_reserve_gives_none(run_with, opened, monkeypatch):
    monkeypatch.setattr("pipelines.report.link_ratios.LinkRatios._tail", lambda _: {"factor": 1})
    ladder = next(iter(ladders(opened(run_with(tail=1.001))).values()))
    ratios(ladder, 1)[0].click()
    assert shown(ladder) == "Cannot tell"


def test_a_triangle_by_half_years_with_a_gap_and_a_zero(client, opened, tmp_path):
    rows = {2021: [0, 40, 70, None, 95, 99, 101, 102], 2022: [10, 50, 90, 100, 120, 125]}
    rows |= {2023: [30, 45, 100, 130], 2024: [20, 60]}
    cells = pl.DataFrame(
        [(y, 6 * n, v and 1e3 * v) for y, row in rows.items() for n, v in enumerate(row, 1)],
        ["origin", "development", "paid"],
        orient="row",
    )
    given = loaded(tmp_path, cells.drop_nulls())
    page = opened(reserve(given, client))
    (ladder,) = ladders(page).values()
    assert shown(ladder, "tbody tr").split()[:6] == ["2021", "from", "0", "1.750", "–", "–"]
    ratios(ladder, 1)[0].click()
    ratios(ladder, 2)[2].click()
    factors = [160 / 90, 230 / 190, 120 / 100, 224 / 215, 101 / 99, 102 / 101]
    products = [math.prod(factors[start:]) for start in (4, 2, 0)]
    by_hand = sum(1e3 * paid * (p - 1) for paid, p in zip((125, 130, 60), products, strict=True))
    assert number(shown(ladder)) == round(by_hand)
    (tmp_path / "pasted.toml").write_text(pasted(ladder))
    own = {name: getattr(given, name) for name in ("warehouse", "as_of", "methods", "replicates")}
    after = reserve(load_settings(tmp_path / "pasted.toml", flags=own | {"grain": "year"}), client)
    assert after.table("reserves")["reserve"].sum() == pytest.approx(by_hand)


def test_the_page_reads_without_its_script(run_with, browser, opened):
    run = run_with()
    browser.driver.execute_cdp_cmd("Emulation.setScriptExecutionDisabled", {"value": True})
    try:
        page = opened(run)
    finally:
        browser.driver.execute_cdp_cmd("Emulation.setScriptExecutionDisabled", {"value": False})
    assert not page.texts("button, textarea")
    own = run.table("link_ratios").filter(segment=page.texts("#paid-1 h2 bdi")[0])
    expected = [f"{ratio:,.3f}" for ratio in own["ratio"].drop_nulls()]
    assert [t for t in page.texts("#paid-1 .ladder tbody td") if "." in t] == expected


def test_any_name_survives_as_toml():
    entry = {"segment": "\0\x7f\u202e\U000e0001 \"'\\ 😀\n", "origin": [2020, "2021Q3"], "x": 1.5}
    assert tomllib.loads(f"a = {toml(entry)}")["a"] == entry
