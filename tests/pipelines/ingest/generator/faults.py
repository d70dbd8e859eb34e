"""Extracts that have two readings or are spoilt, each with the words that must name the cause."""

from dataclasses import replace
from datetime import date
from decimal import Decimal

from tests.pipelines.ingest.generator.book import make_book
from tests.pipelines.ingest.generator.extracts import Extract, File

FAULTS = {}
_PLAIN = {"signs": "signed", "voids": "none", "ids": "none"}


def fault(cause, **choices):
    """A fault takes an extract and its files, and spoils them. It may give a further book."""

    def register(spoil):
        FAULTS[spoil.__name__] = (spoil, cause, choices)

    return register


def _money(file):
    return next((name for name in ("amount", "paid_to_date") if name in file.rows[0]), None)


def _spoil(files, change, at=-1):
    """The source can send the file again as it should have been."""
    rows = [row | change(row) for row in files[at].rows]
    files[at] = replace(files[at], rows=rows, mended=files[at])


@fault("further amounts|Several columns", **_PLAIN)
def several_amounts(extract, files):
    for file in filter(_money, files):
        money = _money(file)
        file.rows = [dict(row) for row in file.rows]
        for row in file.rows:
            del row[money]
            row.pop("Amount USD", None)
            for part in "indemnity", "expense", "recovery":
                parts = [getattr(payment, part) for payment in row["_payments"] or ()]
                row[part] = sum(parts, Decimal(0)) if parts else None


@fault("types of transaction", layout="lines", signs="signed", voids="none", ids="none")
def unsigned_recoveries(extract, files):
    types = extract.language.words("types")
    for file in files:
        file.rows = [
            row | {"type": paid and types[paid < 0], "amount": paid and abs(paid)}
            for row in file.rows
            for paid in [row["amount"]]
        ]


@fault("status of each payment", layout="lines", voids="status", ids="unique", batches="whole")
def unknown_status(extract, files):
    void = extract.language.words("void")
    _spoil(files, lambda row: {"status": "Z9"} if row["status"] in void else {})


@fault("date of a snapshot", layout="loss_runs", closings="dates", batches="whole")
def snapshots_as_payments(extract, files):
    for row in files[0].rows:
        last = max((payment.day for payment in row["_payments"]), default=None)
        paid = row.pop("paid_to_date")
        row |= {"payment_date": last, "amount": paid if last else None}
        del row["case_reserve"]


@fault("cut short", batches="snapshots")
def cut_snapshot(extract, files):
    rows = files[-1].rows
    files.append(replace(files[-1], rows=rows[: int(extract.rng.uniform(0.2, 0.85) * len(rows))]))


@fault("cut short", layout="loss_runs", batches="yearly")
def cut_loss_run(extract, files):
    rows = files[-1].rows
    files[-1] = replace(files[-1], rows=rows[: len(rows) // 2], mended=files[-1])


@fault("lacks the column", layout="lines", batches="yearly")
def renamed_segment_column(extract, files):
    for file in files[extract.rng.randint(1, 4) :]:
        file.headings = {"Segment": extract.language.heading("line")}


@fault("segment `", layout="lines", batches="yearly", ids="unique")
def renamed_segment(extract, files):
    label = extract.rng.choice(["MOTOR", "Auto"])
    _spoil(files, lambda row: {"Segment": row["Segment"].replace("Motor", label)})


@fault("leading zeros", layout="lines", batches="yearly")
def resaved_ids(extract, files):
    _spoil(files, lambda row: {"claim_id": row["claim_id"].lstrip("0")}, 4)


@fault("leading zeros", layout="lines", batches="whole", ids="none")
def resaved_extract(extract, files):
    files.append(File([row | {"claim_id": row["claim_id"].lstrip("0")} for row in files[0].rows]))


@fault("would merge", layout="lines")
def two_feeds(extract, files):
    other = make_book(extract.rng.random(), 30, ("Marine",))
    for file in Extract(other, extract.rng, **extract.choices).files():
        files.append(replace(file, settings=[*file.settings, "ingest.feed=marine"]))
    return other


@fault("valuation date", layout="lines", **_PLAIN)
def stray_date(extract, files):
    line = next(row for row in files[-1].rows if row["amount"])
    stray = line | {"payment_date": date(2025, extract.rng.randint(1, 12), 20)}
    files[-1] = replace(files[-1], rows=[*files[-1].rows, stray])


@fault("typical amount", batches="yearly", ids="unique")
def cents(extract, files):
    money = _money(files[-1])
    _spoil(files, lambda row: {money: row[money] and 100 * row[money]})


@fault("are negative", layout="lines", batches="whole", **_PLAIN)
def payments_written_negative(extract, files):
    _spoil(files, lambda row: {"amount": row["amount"] and -row["amount"]})


@fault("several currencies", batches="whole", ids="none")
def two_currencies(extract, files):
    codes = extract.rng.sample(["EUR", "TRY", "THB", "NGN", "COP", "usd"], 2)
    _spoil(files, lambda row: {"Unit": codes[int(row["claim_id"]) % 2]})


@fault("never calculated", form=("xlsx", None), batches="whole", closings="dates")
def formulas(extract, files):
    name = extract.rng.choice(["close_date", _money(files[0]) or "close_date"])
    _spoil(files, lambda row: {name: "=1+1"} if row[name] and int(row["claim_id"]) % 2 else {}, 0)
