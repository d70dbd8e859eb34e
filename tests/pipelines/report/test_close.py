"""The page of a close: case reserves, judgement, reinsurance, the movement and the sign-off."""

import re
import tarfile
from datetime import date

import polars as pl
import pytest

from flows.cli import main
from granular.settings.checking import dotted_keys
from granular.simulation import BOOKS, Handlers, Happening, eventful_book
from pipelines.report import render
from pipelines.reserve.run import reserve
from pipelines.settings import Settings, load_settings
from pipelines.warehouse.booking import sign_off
from pipelines.warehouse.publishing import PublishedRun, Purpose, read_runs
from pipelines.warehouse.tables import Warehouse
from tests.pipelines.report.support import AS_OF, loaded, number, rows_of, total
from tests.support import ROOT, steady_lines

INJURY = "Motor injury"
LOAD = {"segment": INJURY, "origin": 2024, "add": 250_000, "as_of": AS_OF}
LOAD |= {"author": "<i>Chief actuary", "reason": "A <b>pile-up</b>."}
STEADY = steady_lines(date(2021, 1, 1), AS_OF)


@pytest.fixture(scope="module")
def lines():
    book = eventful_book(BOOKS["realistic"], [Happening("storm", date(2024, 11, 20))], Handlers())
    return book.lines(4000).filter(pl.col("segment").is_in([INJURY, "Household"]))


@pytest.fixture(scope="module")
def closes(client, lines, tmp_path_factory):
    """Two year ends, and the second once more with a judgement."""
    folder = tmp_path_factory.mktemp("close")
    premium = pl.DataFrame({"segment": [INJURY, "Household"]})
    premium = premium.join(pl.DataFrame({"year": range(2015, 2025), "premium": 1e6}), how="cross")
    premium.write_csv(folder / "premium.csv")
    flags = {
        "measures": "incurred,paid",
        "methods": "chain_ladder,selected",
        "exposure": str(folder / "premium.csv"),
        "future_inflation": 0.03,
        "ingest.currency": "CHF",
        "accounts": {"discount": 0.025, "handling_ratio": 0.05},
        "reinsurance": [{"name": "<u>Quota", "kind": "quota_share", "share": 0.25}],
        "gates.max_move": "none",
    }
    given = loaded(folder, lines, **flags)
    first = reserve(given.model_copy(update={"as_of": date(2023, 12, 31)}), client)
    second = reserve(given, client)
    judged = given.record() | {"selected": {"overrides": [LOAD]}, "replicates": 16}
    return first, second, reserve(load_settings(flags=judged), client)


@pytest.fixture(scope="module")
def page(closes, browser, tmp_path_factory):
    path = tmp_path_factory.mktemp("page") / "report.html"
    path.write_text(render(closes[-1]), encoding="utf-8")
    return lambda: browser.open(path) == ([], []) and browser


def case_reserves(lines):
    known = lines.filter(pl.col("reserve_date") <= AS_OF).sort("reserve_date", maintain_order=True)
    return known.group_by("claim_id", "segment").agg(pl.col("case_reserve").last())


def test_the_first_screen_is_for_a_finance_director(closes, page, lines):
    page, now = page(), total(closes[-1], "selected")
    held = case_reserves(lines)["case_reserve"].sum()
    answers = dict(row.split("\t") for row in page.texts("#reserve .plain tr"))
    assert number(answers["Case reserves"]) == round(held)
    assert number(answers["Beyond case reserves (IBNR)"]) == round(now - held)
    assert number(answers["Reserve net of reinsurance"]) == round(0.75 * now)
    assert 0.9 * now < number(answers["Reserve discounted at 2.5% a year"]) < now
    assert answers["Future inflation in the reserve, on average"] == "3.0% a year"
    assert {"99.5th percentile, to ultimate", "Claims handling costs, on top"} <= answers.keys()
    assert "in CHF" in page.texts("#reserve h2")[0]

    text = "\n".join(page.texts("header, .banner, .answers, .basis, .overview"))
    assert "catastrophe" in text
    assert not page.texts(".answers code")
    assert [key for key in dotted_keys(Settings) if re.search("[._]", key) and key in text] == []
    assert set(re.findall(r"\b[A-Z]{2,}\b", text)) == {"CHF", "IBNR"}
    assert "IBNR, incurred but not reported" in text
    whole = "\n".join(page.texts("header, .banner, .answers, .basis, .book:not(#settings)"))
    words = " ".join(page.texts("#words"))
    assert {a for a in re.findall(r"\b[A-Z]{3,}\b", whole) if a not in words} == {"CHF", "IFRS"}
    assert not re.findall(r"\w\w\.[A-Z][a-z]", whole)


def test_a_segment_has_one_view_with_paid_and_incurred(closes, page, lines):
    page, run = page(), closes[-1]
    assert page.texts("h2.title > bdi") == [INJURY, "Household"]
    assert len(page.texts(".book")) == 3 + 3
    own = case_reserves(lines).filter(segment=INJURY)
    held = own["case_reserve"].sum()
    names, reserves = page.texts("#paid-1 .methods tbody th"), page.texts("#paid-1 .methods .key")
    assert dict(zip(names, map(number, reserves), strict=True)) == {
        "Selected": round(total(run, "selected", segment=INJURY)),
        "Chain ladder on paid": round(total(run, "chain_ladder", segment=INJURY)),
        "Chain ladder on incurred": round(
            held + total(run, "chain_ladder", "incurred", segment=INJURY)
        ),
    }
    premium, paid, case, ibnr, unpaid, ultimate = rows_of(page, "#paid-1 .years")["All"][:6]
    assert (premium, case) == (1e7, round(held))
    assert (case + ibnr, paid + unpaid) == pytest.approx((unpaid, ultimate), abs=1)
    assert f"{ultimate / premium:.1%}" in page.texts("#paid-1 .years .total")[0]

    payments = lines.filter(pl.col("payment_date") <= AS_OF, segment=INJURY)
    in_2020 = payments.filter(pl.col("occurrence_date").dt.year() == 2020)["amount"].sum()
    titles = page.texts("#paid-1 .block .grid caption")
    assert [title.split()[0] for title in titles] == ["Paid", "Incurred"]
    unit = 1000 if "thousands" in titles[0] else 1
    assert rows_of(page, "#paid-1 .block .grids > :first-child")["2020"][-1] == round(
        in_2020 / unit
    )

    estimates = run.table("claim_estimates").select("claim_id", "reserve").join(own, "claim_id")
    gap = (pl.col("reserve") - pl.col("case_reserve")).abs()
    assert page.texts("#paid-1 .claims th bdi") == estimates.sort(-gap)["claim_id"][:8].to_list()
    (judgement,) = page.texts("#paid-1 .judgements tbody tr")
    assert all(part in judgement for part in (LOAD["author"], LOAD["reason"], "+250,000"))
    assert any("A catastrophe, not yet confirmed" in t for t in page.texts("#paid-2 .breaks li"))
    ceded = rows_of(page, "#paid-1 .reinsurance")
    assert ceded["<u>Quota"][1] == ceded["Ceded to reinsurers"][1]
    assert ceded["<u>Quota"][1] == pytest.approx(unpaid / 4, abs=1)


def test_a_second_run_at_one_date_keeps_the_movement_and_it_adds_up(closes, page):
    page, (first, _, third) = page(), closes
    steps = {name: own[-1] for name, own in rows_of(page, "#movement").items()}
    opening, *moves, closing = steps.values()
    assert (opening, closing) == tuple(round(total(run, "selected")) for run in (first, third))
    assert steps["Judgement"] == 250_000
    assert opening + sum(moves) == pytest.approx(closing, abs=len(moves))
    *years, every = (own[: len(steps)] for own in rows_of(page, "#paid-book .moves").values())
    assert every == [*steps.values()]
    assert [*map(sum, zip(*years, strict=True))] == pytest.approx(every, abs=len(years))
    *claims, change = map(number, page.texts("#paid-book .drivers .key"))
    assert change == pytest.approx(closing - opening - steps["Paid"], abs=2)
    assert sum(claims) == pytest.approx(change, abs=len(claims))
    before, *rolled, after = (own[0] for own in rows_of(page, "#paid-book .roll-forward").values())
    assert before + sum(rolled) == pytest.approx(after, abs=len(rolled))
    assert f"{after:,.0f}" in page.texts("#reserve")[0]


def test_the_page_says_where_a_run_stands_and_moves_from_the_booked_one(client, tmp_path, capsys):
    given = loaded(tmp_path, STEADY, **{"gates.max_move": "none"})

    def run(as_of=AS_OF, purpose=Purpose.VALUATION, **changes):
        return reserve(
            given.model_copy(update={"as_of": as_of, **changes}), client, purpose=purpose
        )

    def text(html, part):
        found = re.search(rf'id="{part}">(.*?)</(p|h2)>', html, re.DOTALL)[1]
        return " ".join(re.sub("<[^>]*>", "", found).split())

    def standing(run):
        return text(render(run), "standing")

    def moved(*flags):
        out, cluster = tmp_path / "r.html", f"--scheduler={client.scheduler.address}"
        assert (
            main(["report", f"--out={out}", f"--warehouse={given.warehouse}", cluster, *flags]) == 0
        )
        return text(out.read_text("utf-8"), "movement")

    booked, earlier, now = run(date(2022, 12, 31)), run(date(2023, 12, 31)), run()
    assert standing(now).startswith("Not booked. Nobody")
    assert moved() == "What moved since 31 Dec 2023"
    sign_off(booked, "Chief actuary", "Year end")
    assert moved() == "What moved since 31 Dec 2022, as booked"
    assert moved("--from", earlier.run_id) == "What moved since 31 Dec 2023"

    sign_off(now, "Chief <actuary>", "Agreed")
    assert re.fullmatch(r"Booked by Chief &lt;actuary&gt; on .* given: Agreed", standing(now))
    draft = run(purpose=Purpose.DRAFT, tail=1.5)
    more = total(draft, "chain_ladder") - total(now, "chain_ladder")
    assert re.fullmatch(rf"Draft\..*{now.run_id}.*restate it.* by \+{more:,.0f}\.", standing(draft))
    later = run(tail=1.5)
    assert text(render(later), "movement") == "What moved since 31 Dec 2022, as booked"
    sign_off(later, "Finance director", "A longer tail")
    assert re.match(rf"Booked as a restatement by Finance director.*{now.run_id}", standing(later))
    assert re.match(rf"No longer booked\..*restated by run {later.run_id}", standing(now))


@pytest.mark.parametrize(
    ("measures", "heading"), [("count", "Unreported"), ("incurred", "Further incurred")]
)
def test_a_run_without_paid_has_a_page(closes, client, opened, measures, heading):
    flags = {"warehouse": closes[0].warehouse.uri, "as_of": AS_OF, "grain": "year"}
    flags |= {"measures": measures, "methods": "chain_ladder", "replicates": 0}
    run = reserve(load_settings(flags=flags), client, purpose=Purpose.DRAFT)
    page = opened(run)
    assert page.texts("#reserve h2")[0].startswith(heading)
    shown = number(page.texts("#reserve .figure")[0])
    assert shown == pytest.approx(total(run, "chain_ladder", measures), abs=0.5)
    assert len(page.texts(".ladder")) == 2


@pytest.mark.parametrize("archive", ["warehouse_1", "warehouse_2"])
def test_every_stored_run_has_a_page(tmp_path, archive):
    with tarfile.open(ROOT / "tests" / "fixtures" / f"{archive}.tar.xz") as stored:
        stored.extractall(tmp_path, filter="data")
    warehouse = Warehouse.at(str(next(tmp_path.rglob("runs/_delta_log")).parent.parent))
    runs = [PublishedRun(warehouse, run_id) for run_id in read_runs(warehouse)["run_id"]]
    assert runs
    for run in runs:
        html = render(run)
        assert (
            f"{total(run, 'chain_ladder', segment=run.table('reserves')['segment'][0]):,.0f}"
            in html
        )
        assert 'class="grid"' in html
