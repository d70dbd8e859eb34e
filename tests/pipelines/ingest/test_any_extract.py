"""One book, written in random shapes, forms and deliveries, always gives the same triangles."""

import csv
import gzip
import io
import json
import random
from collections import Counter
from datetime import date, timedelta
from decimal import Decimal
from itertools import pairwise

import numpy as np
import polars as pl
import pytest

from granular.claims.lines import build_histories
from granular.core.histories import Measure
from granular.core.periods import Grain
from granular.core.triangle import fiscal_triangle
from pipelines.ledger import Ledger
from pipelines.platform.errors import DataRefused
from tests.pipelines.deliveries import LENIENT, SNAPSHOT, Desk

YEAR_ENDS = [date(year, 12, 31) for year in range(2018, 2022)]
AS_OF = YEAR_ENDS[-1]
FACTS = ("claim_id", "occurrence_date", "report_date", "close_date", "segment")
NAMES = {
    "claim_id": ["Claim Number", "CLAIM_NO"],
    "occurrence_date": ["Date of Loss", "accident-date"],
    "report_date": ["Date Reported", "ReportDate"],
    "close_date": ["Closed Date"],
    "payment_date": ["Date Paid"],
    "amount": ["Paid Amount"],
    "evaluation_date": ["Valuation Date"],
    "paid_to_date": ["Total Paid"],
    "currency": ["CCY"],
}
DATE_FORMS = ["%Y-%m-%d", "%d/%m/%Y", "%m/%d/%Y", "%Y%m%d", "%d-%b-%Y", "%Y-%m-%dT09:30:00+02:00"]
AMOUNT_FORMS = [
    lambda x: f"{x:.2f}",
    lambda x: f"{x:,.2f}".translate(str.maketrans(",.", ".,")),
    lambda x: f"(${-x:,.2f})" if x < 0 else f"${x:,.2f}",
    lambda x: f"{abs(x):,.2f}".replace(",", " ") + "-" * (x < 0),
]


def make_book(rng):
    """Each claim has its facts, and events of (day, payment, case reserve afterwards)."""
    book = []
    for number in range(40):
        # Every day is past the 12th, so even a delivery of one line settles its order.
        def later(day, most):
            return (day + timedelta(rng.randint(32, most))).replace(day=rng.randint(13, 28))

        occurred = later(date(2017, 12, 1), 1000) if number > 1 else date(2018, 1, 20)
        day = reported = later(occurred, 200)
        events = []
        while rng.random() < 0.75 and (day := later(day, 300)) <= AS_OF:
            cents = rng.randint(-50_000, 500_000), rng.randint(0, 900_000)
            events.append((day, *(Decimal(value) / 100 for value in cents)))
        closed = events[-1][0] if events and rng.random() < 0.5 else None
        facts = f"{number:03}", occurred, reported, closed, ["motor", "Haftpflicht ü"][number % 2]
        book.append((dict(zip(FACTS, facts, strict=True)), events))
    return book


def expected_cells(book):
    cells = Counter()
    for facts, events in book:
        segment, origin, before = facts["segment"], facts["occurrence_date"].year, 0
        cells[segment, Measure.COUNT, origin, facts["report_date"].year] += 1
        for day, amount, reserve in events:
            cells[segment, Measure.PAID, origin, day.year] += amount
            cells[segment, Measure.INCURRED, origin, day.year] += amount + reserve - before
            before = reserve
    return {cell: float(value) for cell, value in cells.items() if value}


def found_cells(desk, partitions):
    ledger, cells = Ledger.open(desk.warehouse), Counter()
    for at in range(partitions):
        lines = ledger.read(at, partitions, ["segment"])
        for segment, claims in build_histories(lines, AS_OF).histories.items():
            for measure in Measure:
                values = fiscal_triangle(claims, measure, Grain.YEAR, Grain.YEAR, 12).increments()
                first = AS_OF.year + 1 - len(values)
                for origin, lag in zip(*np.nonzero(np.nan_to_num(values)), strict=True):
                    year = first + int(origin)
                    cells[segment, measure, year, year + int(lag)] += values[origin, lag]
    return {cell: value for cell, value in cells.items() if abs(value) > 1e-7}


def changes(events):
    balances = [0, *(reserve for *_, reserve in events)]
    return [after - before for before, after in pairwise(balances)]


def reserves_table(book, rng):
    name = rng.choice(["case_reserve", "reserve_change"])
    return [
        {
            "claim_id": facts["claim_id"],
            "reserve_date": day,
            name: change if name == "reserve_change" else balance,
        }
        for facts, events in book
        for (day, _, balance), change in zip(events, changes(events), strict=True)
    ]


def payment_lines(book, rng):
    lines = [
        facts | {"payment_date": day, "amount": amount}
        for facts, events in book
        for day, amount, _ in events or [(None, None, None)]
    ]
    return [lines, reserves_table(book, rng)]


def claims_and_transactions(book, rng):
    payments = [
        {"claim_id": facts["claim_id"], "payment_date": day, "amount": amount}
        for facts, events in book
        for day, amount, _ in events
    ]
    return [[facts for facts, _ in book], payments, reserves_table(book, rng)]


def typed_transactions(book, rng):
    rows = []
    for facts, events in book:
        for at, ((day, amount, _), change) in enumerate(zip(events, changes(events), strict=True)):
            line = {"claim_id": facts["claim_id"], "payment_id": str(at), "payment_date": day}
            kind = "Recovery" if amount < 0 else rng.choice(["Payment", "EXPENSE"])
            rows.append(line | {"transaction_type": kind, "amount": amount, "voided": None})
            rows.append(
                line | {"transaction_type": "Reserve change", "amount": change, "voided": "N"}
            )
            if rng.random() < 0.2:
                rows.append(rows[-2] | {"payment_id": f"void {at}", "voided": "Y"})
    return [[facts for facts, _ in book], rows]


def loss_runs(book, rng):
    rows, name = [], rng.choice(["case_reserve", "incurred"])
    for facts, events in book:
        for day in (day for day in YEAR_ENDS if day >= facts["report_date"]):
            known = [event for event in events if event[0] <= day]
            paid = sum((amount for _, amount, _ in known), Decimal(0))
            reserve = known[-1][2] if known else Decimal(0)
            closed = facts["close_date"] if (facts["close_date"] or date.max) <= day else None
            figures = {
                "paid_to_date": paid,
                name: reserve + paid if name == "incurred" else reserve,
            }
            rows.append(facts | {"close_date": closed, "evaluation_date": day} | figures)
    return [rows]


def written(rows, rng):
    """The bytes of a file in a random form."""
    fields = rng.sample(list(rows[0]), len(rows[0]))
    header = [rng.choice([name, *NAMES.get(name, ())]) for name in fields]
    kind = rng.choice(["text", "text", "text", "parquet", "arrow", "json"])
    dates, amounts = rng.choice(DATE_FORMS), rng.choice(AMOUNT_FORMS)
    empty = rng.choice(["", "NULL", "N/A", "-"])

    def text(name, value):
        if isinstance(value, date):
            return value.strftime(dates)
        if isinstance(value, Decimal):
            return amounts(value)
        return value or (empty if name.endswith(("date", "amount")) else "")

    cells = [[text(name, row[name]) for name in fields] for row in rows]
    if kind == "json":
        return "\n".join(json.dumps(dict(zip(header, row, strict=True))) for row in cells).encode()
    if kind != "text":
        frame = pl.DataFrame(
            {new: [row[old] for row in rows] for old, new in zip(fields, header, strict=True)}
        )
        (frame.write_parquet if kind == "parquet" else frame.write_ipc)(content := io.BytesIO())
        return content.getvalue()
    file = io.StringIO()
    writer = csv.writer(
        file, delimiter=rng.choice(",;\t|"), lineterminator=rng.choice(["\n", "\r\n"])
    )
    writer.writerows([*rng.choice([[], [["Claims extract"], []]]), header, *cells])
    content = file.getvalue().encode(rng.choice(["utf-8", "utf-8-sig", "utf-16", "cp1252"]))
    return gzip.compress(content) if rng.random() < 0.3 else content


SHAPES = [payment_lines, claims_and_transactions, typed_transactions, loss_runs]


@pytest.mark.parametrize("seed", range(12))
def test_any_shape_form_and_split_gives_the_same_triangles(tmp_path, seed):
    rng, desk = random.Random(seed), Desk(tmp_path)
    book = make_book(rng)
    deliveries = []
    for table in SHAPES[seed % len(SHAPES)](book, rng):
        rng.shuffle(table)
        if rng.random() < 0.25:
            desk.load(written(table[: len(table) // 2], rng), SNAPSHOT)
            deliveries.append((table, [SNAPSHOT]))
        else:
            cut = rng.randint(1, len(table) - 1)
            deliveries += [(table[:cut], []), (table[cut:], [])]
    for rows, settings in rng.sample(deliveries, len(deliveries)):
        load = desk.load(written(rows, rng), *settings)
        assert load.accepted.lines == len(rows), load.report()
    assert found_cells(desk, rng.choice([1, 3])) == pytest.approx(expected_cells(book), abs=1e-6)


def damaged(content, rng):
    content = bytearray(content)
    for _ in range(rng.randint(1, 4)):
        at = rng.randrange(len(content))
        junk = rng.choice([b"", b'"', b"\n", b",", b";", b"\0", b"\xff", b"x", b"9", b"-"])
        content[at : at + rng.choice([0, 1, 1, 30])] = junk
    return bytes(content[: rng.randrange(len(content))] if rng.random() < 0.2 else content)


@pytest.mark.parametrize("seed", [*range(23), 76])
def test_a_damaged_copy_is_refused_or_reconciles(tmp_path, seed):
    rng, desk = random.Random(seed), Desk(tmp_path)
    table = rng.choice(SHAPES[seed % len(SHAPES)](make_book(rng), rng))
    try:
        load = desk.load(damaged(written(table, rng), rng), LENIENT)
    except DataRefused:
        assert desk.warehouse.table("deliveries") is None
        return
    stored, refused = (desk.warehouse.read(name) for name in ("ledger", "quarantine"))
    stated = stored.select(pl.coalesce("stated_amount", "amount").sum()).item()
    assert (stored.height, stated) == (load.accepted.lines, load.accepted.amount)
    assert (refused.height, refused["amount"].sum()) == (
        load.quarantined.lines,
        load.quarantined.amount,
    )
    if load.delivery:
        build_histories(desk.lines(), AS_OF)
