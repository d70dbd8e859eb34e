"""One small book, and a reader that takes a file as the loader does."""

import csv
import io
import pickle
from datetime import date
from decimal import Decimal

import polars as pl
import xlsxwriter

from granular.core.contracts import contract
from pipelines.ingest.parsing.formats import Evidence, Formats
from pipelines.ingest.parsing.headers import find_column
from pipelines.ingest.sources import find_inputs
from pipelines.ledger.layout import source_column
from pipelines.settings.formats import FormatSettings
from tests.support import HEADER

NAMES = HEADER.split(",")
BOOK = [
    ["007", date(2020, 1, 15), date(2020, 2, 1), None, date(2020, 3, 4), Decimal("1234.5"), "Zü€"],
    ["b", date(2020, 2, 3), date(2020, 2, 5), date(2020, 6, 7), None, None, 'a;b,"c"|\nd'],
    ["c", date(2020, 4, 5), date(2020, 5, 6), None, date(2020, 7, 8), Decimal("-20"), "NA"],
]


class Read:
    def __init__(self, path, *assignments, **columns):
        settings = FormatSettings(**dict(each.split("=") for each in assignments))
        layout = contract("payment_lines")
        self.source = source = find_inputs([str(path)], settings)[0].open()
        found = {n: find_column(n, columns.get(n), source.header) for n in layout.schema}
        fields = {name: names for name, names in found.items() if names}
        self.formats = formats = pickle.loads(
            pickle.dumps(Formats.settle(source, fields, layout, settings))
        )
        self.rows, self.lines, self.invalid, self.totals, self.malformed = [], [], [], [], []
        evidence = Evidence()
        for chunk in source.chunks():
            records = formats.records(pickle.loads(pickle.dumps(chunk)))
            typed = formats.typed(
                records.rows.select(
                    formats.written(n) if n in formats else pl.col(source_column(c[0])).alias(n)
                    for n, c in fields.items()
                )
            )
            evidence += typed.evidence
            self.rows += map(list, typed.values.rows())
            self.lines += list(records.rows["line"])
            self.totals += list(records.totals["line"])
            self.malformed += records.malformed.rows()
            for value in typed.values:
                written = typed.written[value.name]
                self.invalid += list(written.filter(value.is_null()).drop_nulls())
        formats.refuse_ambiguous(evidence)


def reader(folder):
    def read(content, *assignments, **columns):
        path = folder / "delivery"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return Read(path, *assignments, **columns)

    return read


def text(rows=(NAMES, *BOOK), separator=",", ending="\n"):
    out = io.StringIO(newline="")
    csv.writer(out, delimiter=separator).writerows(rows)
    return out.getvalue().replace("\r\n", ending)


def column(name, *values):
    return text([[name, "note"], *([value, "x"] for value in values)])


def xlsx(at=(0, 0), options=(), **sheets):
    out = io.BytesIO()
    options = {"default_date_format": "dd/mm/yy", "in_memory": True, **dict(options)}
    with xlsxwriter.Workbook(out, options) as book:
        for name, rows in sheets.items():
            sheet = book.add_worksheet(name)
            for number, row in enumerate(rows, at[0]):
                sheet.write_row(number, at[1], row)
    return out.getvalue()
