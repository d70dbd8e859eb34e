"""One known triangle, premium table, index, curve and table of rates, each saved at random.

Each `check` writes one form, reads it as a run would, and says whether the figures are the true
ones. A refusal is raised.
"""

import csv
import gzip
import io
from datetime import date
from random import Random

import numpy as np
import polars as pl
import xlsxwriter

from granular.core.histories import Measure
from pipelines.ingest.exchange_rates import read_rates
from pipelines.ingest.exposure import read_exposure
from pipelines.ingest.side_files import with_side_files
from pipelines.platform.errors import UsageError
from pipelines.reserve.histories import LedgerSource

YEARS = range(2015, 2020)
PAID = [
    [812.25, 1630.5, 2104.75, 2290, 2301.1],
    [905.5, 1788, 2350.2, 2338.65],
    [0, 1420.35, 1999.99],
    [1210.8, 12_400.45],
    [1333.33],
]
PREMIUM = [3100.5, 3400, 3650.25, 14_000, 4200.75]
RATES = [0.021, -0.004, 0.035, 0.0625, 0.018]
LEVELS = [round(98.5 * level, 6) for level in np.cumprod(np.add(RATES, 1))]
CURVE = {0.5: 0.0125, 1: 0.0175, 2: 0.021, 10: 0.0335}
DAYS = ["%Y-%m-%d", "%d.%m.%Y", "%d/%m/%Y", "%m/%d/%Y", "%d-%b-%Y", "%Y%m%d", "%Y-%m-%d 00:00:00"]


class Money(float):
    pass


class Sheet:
    """The habits of one user's software."""

    def __init__(self, seed):
        self.random = Random(seed)
        self.pick = lambda *choices: self.random.choice(choices)
        self.kind = self.pick("csv", "csv", "csv", "gz", "xlsx")
        self.separator = self.pick(",", ",", ";", "\t", "|")
        self.comma = self.separator != "," and self.pick(True, False)
        self.groups = self.pick("", "", "mark", " ", "'")
        self.sign = self.pick("{}", "{}", "€ {}", "{} EUR", "${}")
        self.day, self.case = self.pick(*DAYS), self.pick(str, str, str.upper, str.lower)
        self.year = self.pick(int, int, "AY{}".format, "AY {}".format)

    def text(self, cell):
        if isinstance(cell, date):
            return cell.strftime(self.day)
        if not isinstance(cell, float):
            return "" if cell is None else str(cell)
        text = f"{cell:,.2f}" if isinstance(cell, Money) else f"{cell:.10g}"
        group = {"mark": "." if self.comma else ","}.get(self.groups, self.groups)
        text = text.translate({ord(","): group, ord("."): "," if self.comma else "."})
        return self.sign.format(text) if isinstance(cell, Money) else text

    def save(self, desk, header, rows, title=None):
        above = self.pick([], [], [["Example Mutual"], ["Printed", date(2020, 1, 20)], []])
        below = self.pick([], [], [[], ["Source: finance"]])
        header = [self.case(cell) if isinstance(cell, str) else cell for cell in header]
        rows = [*above, *([[title]] if title else []), header, *rows, *below]
        if self.kind == "xlsx":
            options = {"default_date_format": "dd/mm/yyyy"}
            with xlsxwriter.Workbook(content := io.BytesIO(), options) as book:
                sheet, left = book.add_worksheet(), self.pick(0, 1)
                for at, row in enumerate(rows):
                    sheet.write_row(at, left, row)
            return desk.write(content.getvalue())
        width = self.pick(0, len(header), len(header) + 1)
        ending, quoting = self.pick("\n", "\r\n"), self.pick(csv.QUOTE_MINIMAL, csv.QUOTE_ALL)
        writer = csv.writer(
            text := io.StringIO(), delimiter=self.separator, lineterminator=ending, quoting=quoting
        )
        writer.writerows([*map(self.text, row), *[""] * (width - len(row))] for row in rows)
        content = text.getvalue().encode(self.pick("utf-8", "utf-8-sig", "utf-16", "cp1252"))
        return desk.write(gzip.compress(content) if self.kind == "gz" else content)

    def shuffled(self, header, rows):
        order = self.random.sample(range(len(header)), len(header))
        rows = self.pick(rows, rows[::-1])
        return [header[at] for at in order], [[row[at] for at in order] for row in rows]


def triangle(desk, sheet):
    pick, is_cumulative = sheet.pick, sheet.pick(True, True, False)
    first, step = pick((0, 1), (1, 1), (12, 12))
    by_day, kind = (
        pick(False, False, True),
        pick("Cumulative ", "") if is_cumulative else "Incremental ",
    )
    origin = pick(sheet.year, lambda year: date(year, 1, 1), lambda year: date(year, 12, 31))
    if sheet.day in ("%d/%m/%Y", "%m/%d/%Y"):
        origin = sheet.year
    cells = {
        (year, date(year + age, 12, 31) if by_day else first + step * age): Money(value)
        for year, row in zip(YEARS, PAID, strict=True)
        for age, value in enumerate(row if is_cumulative else np.diff(row, prepend=0))
    }
    name = pick("Accident Year", "AY", "Origin", "Loss Year", "accident_year", "Schadenjahr")
    if pick("long", "wide") == "long":
        when = pick("Valuation Date", "As of") if by_day else pick("Age", "Development", "Dev Lag")
        header = [name, when, kind + pick("Paid", "Paid Loss", "Payments", "Amount"), "Class"]
        rows = [[origin(year), at, value, "Motor"] for (year, at), value in cells.items()]
        path = sheet.save(desk, *sheet.shuffled(header, rows))
    else:
        across = sorted({at for _, at in cells})
        head = (
            (lambda at: at) if by_day else pick(int, "{}m".format if step > 1 else "Dev {}".format)
        )
        blank, years = pick(None, None, Money(0), "n/a"), pick(YEARS, YEARS[::-1])
        rows = [[origin(year), *(cells.get((year, at), blank) for at in across)] for year in years]
        totals = [Money(sum(v for (_, own), v in cells.items() if own == at)) for at in across]
        rows += pick([], [["Total", *totals]])
        title = kind + "paid claims" if kind else pick(None, "Paid claims")
        path = sheet.save(desk, [pick(name, name, None), *map(head, across)], rows, title)
    desk.load_file(path)
    settings = desk.settings()
    (own,) = LedgerSource.open(settings).cells(settings.grain, None).by_segment().values()
    found = own.triangles[Measure.PAID]
    truth = [[*row, *row[-1:] * (len(PAID) - len(row))] for row in PAID]
    is_alike = found.values.shape == (5, 5) and np.allclose(found.cumulative(), truth)
    return is_alike and found.as_of == date(2019, 12, 31) and not found.unknown_periods


def premium(desk, sheet):
    pick, form = sheet.pick, sheet.pick("year", "year", "days", "quarters", "labels")
    name = pick("premium", "Earned Premium", "Net earned premium", "EP", "Prämie")
    year = pick("Year", "Accident Year", "Calendar Year", "AY")
    header = {"days": ["From", "To"], "quarters": [year, "Quarter"], "labels": ["Period"]}
    rows = []
    for own, whole in zip(YEARS, PREMIUM, strict=True):
        parts = [(1, whole - 1500), (2, 500), (3, 500), (4, 500)]
        rows += {
            "year": [[sheet.year(own), Money(whole)]],
            "days": [[date(own, 1, 1), date(own, 12, 31), Money(whole)]],
            "quarters": [[own, quarter, Money(part)] for quarter, part in parts],
            "labels": [[f"{own} Q{quarter}", Money(part)] for quarter, part in parts],
        }[form]
    header = [*header.get(form, [year]), name]
    rows += pick([], [["Total", *[None] * (len(header) - 2), Money(sum(PREMIUM))]])
    path = sheet.save(desk, *sheet.shuffled(header, rows))
    found = read_exposure(desk.settings(f"exposure={path}"), []).rows
    for problem in found["problem"].drop_nulls():
        raise UsageError(problem)
    sums = (
        found.group_by(found["period_start"].dt.year()).agg(pl.sum("volume")).sort("period_start")
    )
    days = (found["period_end"] - found["period_start"]).dt.total_days() + 1
    return days.sum() == 1826 and np.allclose(sums["volume"], PREMIUM)


def index(desk, sheet):
    pick = sheet.pick
    when = pick(int, "{}-07".format, lambda year: date(year, 6, 30))
    name, values = pick(
        (pick("Index", "CPI", "Level", "Inflation"), LEVELS),
        (pick("Inflation %", "Rate", "Change (pct)"), [round(100 * rate, 6) for rate in RATES]),
        (pick("Inflation", "Annual rate"), RATES),
        ("CPI", [sheet.text(round(100 * rate, 6)) + "%" for rate in RATES]),
    )
    rows = [[when(year), value] for year, value in zip(YEARS, values, strict=True)]
    rows += pick([], [[when(2020), pick("n/a", None, "..")]])
    path = sheet.save(desk, *sheet.shuffled([pick("Date", "Year", "Period"), name], rows))
    found = with_side_files(desk.settings(f"inflation={path}")).inflation
    days, levels = np.array(sorted(found.items())[-5:]).T
    is_dated = [(day.year, day.month in (6, 7)) for day in days] == [(year, True) for year in YEARS]
    return is_dated and np.allclose(
        (levels / levels[0]).astype(float), np.divide(LEVELS, LEVELS[0])
    )


def curve(desk, sheet):
    pick = sheet.pick
    term, length = pick(
        (pick("Term", "Maturity", "Years"), float),
        ("Term in months", lambda years: int(12 * years)),
        ("Tenor", lambda years: f"{years}Y" if years >= 1 else "6M"),
    )
    name, written = pick(
        (pick("Rate", "Spot rate", "Yield"), float),
        (pick("Rate (%)", "Spot"), lambda rate: round(100 * rate, 6)),
        ("Rate", lambda rate: sheet.text(round(100 * rate, 6)) + "%"),
    )
    rows = [[length(years), written(rate)] for years, rate in CURVE.items()]
    path = sheet.save(desk, *sheet.shuffled([term, name], rows))
    found = with_side_files(desk.settings(f"accounts.discount={path}")).accounts.curve
    return len(found) == len(CURVE) and np.allclose(sorted(found.items()), list(CURVE.items()))


def exchange_rates(desk, sheet):
    pick = sheet.pick
    truth = [("GBP", date(2018, 1, 15), 1.125), ("USD", date(2018, 1, 15), 0.83)]
    truth += [("JPY", date(2019, 3, 1), 0.00795), ("USD", date(2019, 3, 1), 0.8795)]
    header = [pick("Currency", "Ccy"), pick("Date", "Valid from"), pick("Rate", "Rate to EUR")]
    path = sheet.save(desk, *sheet.shuffled(header, truth))
    return read_rates(str(path), "EUR", desk.settings().ingest).rows()[1:] == truth


def check(kind, desk, seed):
    return kind(desk, Sheet(seed))


KINDS = triangle, premium, index, curve, exchange_rates
