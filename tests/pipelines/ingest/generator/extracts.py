"""The book as one claims system would deliver it. Every choice here is free of faults."""

import csv
import io
import json
from dataclasses import dataclass, field
from datetime import date, timedelta
from decimal import Decimal

import xlsxwriter

from tests.pipelines.ingest.generator.book import AS_OF, YEAR_ENDS
from tests.pipelines.ingest.generator.languages import FIELDS, LANGUAGES

CHOICES = {
    "layout": ["lines", "lines", "tables", "loss_runs"],
    "language": LANGUAGES,
    "signs": ["signed", "signed", "marks", "signed and marks", "CR after"],
    "voids": ["none", "none void", "status", "offset", "both marked", "flag", "date"],
    "closings": ["dates", "dates and status", "stale dates", "missing dates", "status alone"],
    "ids": ["none", "unique", "split", "reversed later"],
    "batches": ["whole", "yearly", "snapshots", "rolled back"],
    "form": [
        (",", "%Y-%m-%d"),
        (",", "%m/%d/%Y"),
        (";", "%d.%m.%Y"),
        ("\t", "%d-%b-%Y"),
        ("xlsx", None),
    ],
}
# Columns that look as if they could change the money, and do not.
BYSTANDERS = {
    "Policy Status": lambda claim, row: ["Active", "Cancelled", "Lapsed"][int(claim.id) % 3],
    "Payment Method": lambda claim, row: ["Credit", "Debit"][
        row.get("payment_date", AS_OF).day % 2
    ],
    "Rating Area": lambda claim, row: "CD"[int(claim.id) % 2],
    "Deductible": lambda claim, row: Decimal(250 * (int(claim.id) % 3)),
    "Policy Limit": lambda claim, row: Decimal(100_000),
    "Claimant Age": lambda claim, row: str(20 + int(claim.id) % 50),
    "Cause": lambda claim, row: ["Theft", "Salvage", "Fire", "Recovery"][int(claim.id) % 4],
    "Extract Date": lambda claim, row: AS_OF,
    "Cost Centre": lambda claim, row: str(4100 + int(claim.id) % 4),
    "Litigation Status": lambda claim, row: ["Open", "Closed", None][int(claim.id) % 3],
    "State": lambda claim, row: ["CO", "OR", "CA", "OK"][int(claim.id) % 4],
    "Amount USD": lambda claim, row: row.get("amount") and round(row["amount"] * 11 / 10, 2),
}


@dataclass
class File:
    rows: list[dict]
    settings: list[str] = field(default_factory=list)
    headings: dict[str, str] = field(default_factory=dict)
    mended: "File | None" = None
    """What the source sends when it is told that this one is wrong."""


class Extract:
    def __init__(self, book, rng, **fixed):
        self.book, self.rng = book, rng
        self.choices = {name: rng.choice(options) for name, options in CHOICES.items()} | fixed
        self.__dict__.update(self.choices)
        self.bystanders = rng.sample(sorted(BYSTANDERS), rng.randint(0, 4))
        self._order = rng.random()

    def files(self):
        if self.layout == "loss_runs":
            tables = [self.loss_runs()]
        elif self.layout == "tables":
            claims = [self.facts(claim) | self._beside(claim, {}, False) for claim in self.book]
            tables = [claims, self.lines(with_facts=False)]
        else:
            tables = [self.lines()]
        return [file for table in tables for file in self._in_batches(table)]

    def facts(self, claim, on=AS_OF):
        closed = claim.closed if claim.closed and claim.closed <= on else None
        is_open, is_reopened, is_closed = self.language.words("claim_statuses")
        facts = {
            "claim_id": claim.id,
            "occurrence_date": claim.occurred,
            "report_date": claim.reported,
            "close_date": closed,
            "Segment": claim.segment,
            "claim_status": is_closed if closed else is_open,
        }
        if self.closings == "dates":
            del facts["claim_status"]
        elif self.closings == "status alone":
            del facts["close_date"]
        elif self.closings == "missing dates" and int(claim.id) % 2:
            facts["close_date"] = None
        elif self.closings == "stale dates" and not closed and int(claim.id) % 2:
            facts |= {"close_date": claim.reported, "claim_status": is_reopened}
        return facts

    def lines(self, with_facts=True):
        rows = []
        for claim in self.book:
            facts = self.facts(claim) if with_facts else {"claim_id": claim.id}
            entries = [e for at in range(len(claim.payments)) for e in self._entries(claim, at)]
            for entry in entries or [{}] * with_facts:
                rows.append(facts | self._signed(entry) | self._beside(claim, entry, True))
        return rows

    def loss_runs(self):
        rows = []
        for day in YEAR_ENDS:
            for claim in (claim for claim in self.book if claim.reported <= day):
                known = [payment for payment in claim.payments if payment.day <= day]
                is_closed = claim.closed and claim.closed <= day
                figures = {
                    "evaluation_date": day,
                    "paid_to_date": sum((payment.amount for payment in known), Decimal(0)),
                    "case_reserve": Decimal(0 if is_closed else 500),
                    "_payments": known,
                }
                rows.append(self.facts(claim, day) | figures | self._beside(claim, {}, False))
        return rows

    def _entries(self, claim, at):
        """The lines that make up one payment, and those around it that come to nothing."""
        payment, rng = claim.payments[at], self.rng
        line = {"payment_date": payment.day, "amount": payment.amount, "_payments": [payment]}
        if self.ids != "none":
            line["Payment ID"] = f"{claim.id}-{at}"
        yield from (self._standing(part) for part in self._parts(line, payment))
        if payment.amount < 0 or rng.random() > 0.15:
            return
        # Within the year and before the payment, so that they move no figure and no closing.
        wrong = line | {"amount": payment.amount + rng.randint(1, 9), "_payments": []}
        wrong |= {"payment_date": payment.day - timedelta(1)}
        wrong |= {"Payment ID": f"{claim.id}-{at}x"} if self.ids != "none" else {}
        back = wrong | {"amount": -wrong["amount"], "payment_date": payment.day}
        if self.ids == "reversed later":
            yield from (self._standing(wrong), self._standing(back | {"_is_late": True}))
        elif self.voids in ("status", "flag", "date"):
            yield self._standing(wrong, is_void=True)
        elif self.voids in ("offset", "both marked"):
            yield self._standing(wrong, is_void=self.voids == "both marked")
            yield self._standing(back, is_void=True)

    def _parts(self, line, payment):
        if self.ids != "split" or not payment.expense:
            return [line]
        return [line | {"amount": part} for part in (payment.indemnity, payment.expense)]

    def _standing(self, line, is_void=False):
        if self.voids == "flag":
            return line | {"Cancelled?": "Y" if is_void else "N"}
        if self.voids == "date":
            return line | {"Date Voided": line["payment_date"] if is_void else None}
        word = self.rng.choice(self.language.words("void" if is_void else "paid"))
        return line if self.voids == "none" else line | {"status": word}

    def _signed(self, line):
        if not line or "marks" not in self.signs:
            return line
        amount = abs(line["amount"]) if self.signs == "marks" else line["amount"]
        return line | {"amount": amount, "mark": self.language.words("marks")[line["amount"] < 0]}

    def _beside(self, claim, row, is_by_payment):
        names = self.bystanders
        if not is_by_payment:
            names = [name for name in names if name not in ("Amount USD", "Extract Date")]
        return {name: BYSTANDERS[name](claim, row) for name in names}

    def _in_batches(self, rows):
        def day(row):
            return row.get("evaluation_date") or row.get("payment_date") or row["report_date"]

        columns = dict.fromkeys(name for row in rows for name in row)
        rows = [columns | row for row in rows]
        late = [row for row in rows if row.get("_is_late")]
        early = [row for row in rows if not row.get("_is_late")]
        snapshot = ["ingest.mode=snapshot"]
        if self.batches == "snapshots":
            return [File([r for r in rows if day(r) <= end], [*snapshot]) for end in YEAR_ENDS[2:]]
        if self.batches == "rolled back":
            more = [*rows, rows[-1] | {"claim_id": "000999"}]
            return [File(each, [*snapshot]) for each in (rows, more, rows)]
        if self.batches == "yearly":
            years = [[row for row in early if day(row).year == end.year] for end in YEAR_ENDS]
            return [File(each) for each in (*years, late) if each]
        return [File(each) for each in (early, late) if each]

    def settings(self, file):
        """What its user would have written, without having been asked."""
        named = [] if self.language.is_known else [name for name in FIELDS if name in file.rows[0]]
        mapped = [f"columns.{name}={json.dumps(self.language.heading(name))}" for name in named]
        return [*mapped, *file.settings]

    def content(self, file):
        columns = [name for name in file.rows[0] if not name.startswith("_")]
        columns.sort(key=lambda name: sum(map(ord, name)) * self._order % 1)
        header = [file.headings.get(name) or self.language.heading(name) for name in columns]
        rows = [[row[name] for name in columns] for row in file.rows]
        if self.form[0] == "xlsx":
            return _workbook([header, *rows])
        writer = csv.writer(text := io.StringIO(), delimiter=self.form[0])
        writer.writerows([header, *(map(self._text, row) for row in rows)])
        return text.getvalue().encode()

    def _text(self, value):
        if isinstance(value, date):
            return value.strftime(self.form[1])
        if not isinstance(value, Decimal):
            return value
        text = f"{-value:,.2f} CR" if value < 0 and self.signs == "CR after" else f"{value:,.2f}"
        return text.translate(str.maketrans(",.", ".,")) if self.form[0] == ";" else text


def _workbook(rows):
    options = {"default_date_format": "dd/mm/yyyy", "in_memory": True}
    with xlsxwriter.Workbook(content := io.BytesIO(), options) as book:
        book.set_properties({"created": AS_OF})
        sheet = book.add_worksheet()
        for number, row in enumerate(rows):
            sheet.write_row(number, 0, row)
    return content.getvalue()
