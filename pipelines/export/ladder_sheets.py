"""Chain ladder as live formulas, a sheet for each segment and measure, for an auditor to trace.

Each formula also carries its result, for readers that do not calculate. Rows are written from the
top down, since the workbook keeps only one of them in memory.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from math import ceil, isnan
from typing import Any

import numpy as np
from xlsxwriter.utility import xl_range, xl_rowcol_to_cell

from granular.methods.chain_ladder.options import Average
from pipelines.export.ladders import Ladder
from pipelines.export.sheets import (
    DAY,
    FACTOR,
    HEADER,
    INK,
    NOTE,
    TOTAL,
    WHOLE,
    Sheets,
    set_widths,
    write_row,
)
from pipelines.export.triangle_sheets import UNKNOWN

MOST_SHEETS = 200
MOST_RATIOS = 150_000
"""In all the sheets. Beyond either, a workbook is too slow to be of use."""

_FIRST = 2
"""The column of development 0, after the origin's two days."""
_TOP = 6
"""The rows that stay in view."""
_ACROSS_A_PAGE = 170
_SHARE = "0.0%"
_INPUT = {"font_color": "#0000FF", "bg_color": "#FFF9E5"}
_LEFT_OUT = {"font_color": "#C00000", "bg_color": "#FBE5E5"}
_AVERAGES = {
    Average.VOLUME: "Weighted by volume",
    Average.SIMPLE: "Simple mean",
    Average.REGRESSION: "Regression through zero",
}
_RESULTS = ("To date", "To ultimate", "Developed", "Ultimate", "Reserve", "Published", "Difference")


@dataclass(frozen=True)
class Formula:
    text: str
    result: float | str


Cell = Formula | float | str | None


def write_ladders(sheets: Sheets, every: Sequence[Ladder]) -> Iterator[tuple[str, int, str]]:
    """Gives each sheet's name, number of origins and title."""
    largest_first = sorted(every, key=lambda own: -own.factors["to_date"].abs().sum())
    sizes = np.cumsum([own.ratios.height for own in largest_first[:MOST_SHEETS]])
    shown = {id(own) for own in largest_first[: int(np.sum(sizes <= MOST_RATIOS))]}
    if len(shown) < len(every):
        sheets.notes.append(
            f"Only the {len(shown):,} largest of {len(every):,} chain ladders have a live sheet. "
            "The tables `link_ratios` and `development_factors` have them all."
        )
    for ladder in (own for own in every if id(own) in shown):
        sheet = sheets.add(f"{ladder.measure} ladder {ladder.segment}")
        _LadderSheet(sheets, sheet, ladder).write()
        about = f"Chain ladder as live formulas: {ladder.segment[:200]}, {ladder.measure}."
        yield sheet.name, len(ladder.ages), about


class _LadderSheet:
    """Five blocks, one below another. A step stands in the column of the development it reaches."""

    def __init__(self, sheets: Sheets, sheet: Any, ladder: Ladder) -> None:
        self.sheets, self.sheet, self.ladder = sheets, sheet, ladder
        self.origins, self.steps = len(ladder.ages), range(1, ladder.developments)
        block = self.origins + 3
        # The first row of numbers in each block, and then single rows of the block of factors.
        self.amounts, self.ratios, self.switches, self.counts = (
            _TOP + 3 + block * at for at in range(4)
        )
        self.averaged = {kind: self.counts + at for at, kind in enumerate(Average, 1)}
        self.recent, self.kind, self.by_hand, self.selected, self.to_ultimate, self.developed = (
            self.counts + at for at in (4, 6, 7, 8, 9, 10)
        )
        self.results = self.developed + 4
        self.growth = ladder.factors["to_ultimate"].to_numpy()
        if isnan(self.growth[-1]):  # No tail could be fitted, so the sheet starts without one.
            self.growth = np.cumprod(ladder.factors["selected"].fill_null(1).to_numpy()[::-1])[::-1]
        self.to_date = ladder.cumulative[np.arange(self.origins), ladder.ages]
        self.reserves = self.to_date * (self.growth[ladder.ages] - 1)
        self.published = ladder.origins["reserve"].to_numpy()
        self.largest = max(np.abs(self.to_date).sum(), np.abs(self.to_date + self.reserves).sum())
        self.money = WHOLE if self.largest >= 10_000 else "#,##0.00"

    def write(self) -> None:
        self._arrange()
        self._write_top()
        self._write_amounts()
        self._write_ratios()
        self._write_switches()
        self._write_averages()
        self._write_factors()
        self._write_results()

    def _arrange(self) -> None:
        columns = max(self.ladder.developments + 1, len(_RESULTS))
        widths = [14, 14, *[max(len(f"{self.largest:,.0f}") + 3, 12)] * columns]
        set_widths(self.sheet, widths)
        self.sheet.hide_gridlines(2)
        self.sheet.freeze_panes(_TOP, _FIRST)
        self.sheet.repeat_columns(0, _FIRST - 1)
        self.sheet.fit_to_pages(ceil(sum(widths) / _ACROSS_A_PAGE), 0)
        self.sheet.set_h_pagebreaks([self.counts - 2])

    def _write_top(self) -> None:
        title = f"Chain ladder: {self.ladder.segment[:200]}, {self.ladder.measure}"
        self.sheet.write_string(0, 0, title, self.sheets.text(bold=True, font_size=13))
        advice = "Change the blue cells, and the black ones follow. Nothing here changes the run."
        self.sheet.write_string(1, 0, advice, self.sheets.style(**NOTE))
        total, here, there = self.results + self.origins, self.reserves.sum(), self.published.sum()
        lines = {"Reserve on this sheet": here, "Published": there, "Difference": here - there}
        caveats = [*self._caveats(), None, None, None]
        for at, (label, amount) in enumerate(lines.items()):
            cell = "none" if isnan(amount) else Formula(_at(total, 4 + at), round(amount, 6))
            self._label(2 + at, label, bold=True)
            self._put(2 + at, 0, cell, self._number(self.money, **TOTAL))
            self._put(2 + at, 1, caveats[at], self.sheets.style(indent=1, **NOTE))

    def _caveats(self) -> Iterator[str]:
        tail = self.ladder.factors.row(-1, named=True)
        if np.isnan(self.published).any():
            yield "This run has no reserve by chain ladder here."
        if tail["adjusted"]:
            yield "The amounts are deflated or capped. The published reserve adds that back."
        if tail["source"] == "tail_curve":
            yield (
                "No tail could be fitted, so it is 1 here."
                if tail["selected"] is None
                else "The tail was fitted to the run's factors, and does not follow changes here."
            )

    def _write_amounts(self) -> None:
        title = "1. Cumulative amounts, by development period"
        self._heading(self.amounts, title, range(self.ladder.developments))
        past, latest = (self._number(self.money, font_color="#0000FF", bold=b) for b in (0, 1))
        for origin, age in self._origins(self.amounts):
            for at, amount in enumerate(self.ladder.cumulative[origin, : age + 1].tolist()):
                cell = UNKNOWN if isnan(amount) else amount
                self._put(self.amounts + origin, at, cell, latest if at == age else past)

    def _write_ratios(self) -> None:
        title = "2. Link ratios, under the development that each reaches"
        self._heading(self.ratios, title, [None, *self.steps])
        style = self._number(FACTOR)
        for origin, _ in self._origins(self.ratios):
            for step in np.flatnonzero(self.ladder.linked[origin]).tolist():
                top, bottom = (_at(self.amounts + origin, at) for at in (step + 1, step))
                before, after = self.ladder.cumulative[origin, step : step + 2].tolist()
                cell = Formula(
                    f'IF({bottom}=0,"-",{top}/{bottom})', after / before if before else "-"
                )
                self._put(self.ratios + origin, step + 1, cell, style)
        self._mark_left_out(self.ratios, font_strikeout=True)

    def _write_switches(self) -> None:
        self._heading(self.switches, "3. Use the ratio? 1 is yes, 0 is no", [None, *self.steps])
        style = self._number("0", **_INPUT)
        for origin, _ in self._origins(self.switches):
            for step in np.flatnonzero(self.ladder.linked[origin]).tolist():
                used = int(self.ladder.used[origin, step])
                self._put(self.switches + origin, step + 1, used, style)
        self._mark_left_out(self.switches)
        self.sheet.data_validation(
            *self._block(self.switches), {"validate": "list", "source": [0, 1]}
        )

    def _write_averages(self) -> None:
        self._heading(self.counts, "4. Factors", [None, *self.steps, "Tail"], origins=False)
        columns = [self._columns(step) for step in self.steps]
        counts = [f"SUMPRODUCT({use},--ISNUMBER({ratios}))" for use, _, _, ratios in columns]
        self._line(self.counts, "Ratios used", counts, self.ladder.factors["ratios_used"], "0")
        for kind, label in _AVERAGES.items():
            texts = []
            for step, (use, before, after, ratios) in zip(self.steps, columns, strict=True):
                top, bottom = {
                    Average.VOLUME: (f"{use},{after}", f"SUMPRODUCT({use},{before})"),
                    Average.SIMPLE: (f"{use},{ratios}", _at(self.counts, step)),
                    Average.REGRESSION: (
                        f"{use},{before},{after}",
                        f"SUMPRODUCT({use},{before},{before})",
                    ),
                }[kind]
                texts.append(f"IF({bottom}=0,1,SUMPRODUCT({top})/{bottom})")
            self._line(self.averaged[kind], label, texts, self.ladder.average(kind))
        for row, count in enumerate((3, 5), self.recent):
            texts = [self._latest(step, count) for step in self.steps]
            results = self.ladder.factors[f"volume_last_{count}"].fill_null(1)
            self._line(
                row, f"To compare: latest {count}, by volume", texts, results, FACTOR, **NOTE
            )

    def _write_factors(self) -> None:
        factors, tail = self.ladder.factors, self.ladder.developments
        self._label(self.kind, "Average in use")
        self._put(self.kind, 0, factors["average"][0], self._number("General", **_INPUT))
        kinds = {"validate": "list", "source": [kind.value for kind in Average]}
        self.sheet.data_validation(self.kind, _FIRST, self.kind, _FIRST, kinds)
        self._label(self.by_hand, "Set by hand, and the tail")
        selected = [*factors["selected"][:-1], self.growth[-1]]
        for step, (source, factor) in enumerate(zip(factors["source"], selected, strict=True), 1):
            given = None if source == "average" else factor
            self._put(self.by_hand, step, given, self._number(FACTOR, **_INPUT))
        positive = {"validate": "decimal", "criteria": ">", "value": 0}
        self.sheet.data_validation(self.by_hand, _FIRST + 1, self.by_hand, _FIRST + tail, positive)
        texts = [
            f"IF(ISNUMBER({_at(self.by_hand, step)}),{_at(self.by_hand, step)},{otherwise})"
            for step, otherwise in enumerate([*map(self._in_use, self.steps), "1"], 1)
        ]
        self._line(self.selected, "Selected", texts, selected, FACTOR, **TOTAL)
        texts = [f"{_at(self.selected, s)}*{_at(self.to_ultimate, s + 1)}" for s in self.steps]
        self._line(self.to_ultimate, "To ultimate", [*texts, _at(self.selected, tail)], self.growth)
        cells = [_at(self.to_ultimate, step) for step in range(1, tail + 1)]
        texts = [f'IF({cell}=0,"-",1/{cell})' for cell in cells]
        shares = [1 / own if own else "-" for own in self.growth.tolist()]
        self._line(self.developed, "Developed before the step", texts, shares, _SHARE)

    def _write_results(self) -> None:
        has_own = not np.isnan(self.published).any()
        self._heading(self.results, "5. Reserves", _RESULTS if has_own else _RESULTS[:-2])
        patterns = [self.money, FACTOR, _SHARE, *[self.money] * 4]
        rows: list[list[Formula | float]] = []
        for origin, age in self._origins(self.results):
            row, growth = self.results + origin, float(self.growth[age])
            to_date, reserve = float(self.to_date[origin]), float(self.reserves[origin])
            cells: list[Formula | float] = [
                Formula(_at(self.amounts + origin, age), to_date),
                Formula(_at(self.to_ultimate, age + 1), growth),
                Formula(_at(self.developed, age + 1), 1 / growth if growth else "-"),
                Formula(f"{_at(row, 0)}*{_at(row, 1)}", to_date + reserve),
                Formula(f"{_at(row, 3)}-{_at(row, 0)}", reserve),
            ]
            if has_own:
                own = float(self.published[origin])
                apart = f"ROUND({_at(row, 4)}-{_at(row, 5)},2)"
                cells += [own, Formula(apart, round(reserve - own, 2) + 0.0)]
            for at, cell in enumerate(cells):
                self._put(row, at, cell, self._number(patterns[at]))
            rows.append(cells)
        total = self.results + self.origins
        self._label(total, "Total", **TOTAL)
        for at, column in enumerate(zip(*rows, strict=True)):
            summed = None
            if patterns[at] == self.money:
                result = sum(float(c.result if isinstance(c, Formula) else c) for c in column)
                summed = Formula(f"SUM({_down(self.results, self.origins, at)})", result)
            self._put(total, at, summed, self._number(patterns[at], **TOTAL))

    def _columns(self, step: int) -> tuple[str, str, str, str]:
        """A step's switches, amounts before and after, and ratios, for the origins that made it."""
        count = int(np.sum(self.ladder.ages >= step))
        return (
            _down(self.switches, count, step),
            _down(self.amounts, count, step - 1),
            _down(self.amounts, count, step),
            _down(self.ratios, count, step),
        )

    def _latest(self, step: int, count: int) -> str:
        rows = (self.amounts + np.flatnonzero(self.ladder.linked[:, step - 1])[-count:]).tolist()
        if not rows:
            return "1"
        top, bottom = ("+".join(_at(row, at) for row in rows) for at in (step, step - 1))
        return f"IF({bottom}=0,1,({top})/({bottom}))"

    def _in_use(self, step: int) -> str:
        kind = xl_rowcol_to_cell(self.kind, _FIRST, row_abs=True, col_abs=True)
        volume, simple, regression = (_at(self.averaged[own], step) for own in Average)
        return f'IF({kind}="simple",{simple},IF({kind}="regression",{regression},{volume}))'

    def _mark_left_out(self, first: int, **more: Any) -> None:
        """The cells of this block whose switch is 0."""
        switch, look = _at(self.switches, 1), self.sheets.workbook.add_format(_LEFT_OUT | more)
        rule = {"type": "formula", "criteria": f"=AND(ISNUMBER({switch}),{switch}=0)"}
        self.sheet.conditional_format(*self._block(first), rule | {"format": look})

    def _block(self, first: int) -> tuple[int, int, int, int]:
        return first, _FIRST + 1, first + self.origins - 1, _FIRST + self.steps[-1]

    def _heading(
        self, first: int, title: str, names: Iterable[int | str | None], origins: bool = True
    ) -> None:
        look = self.sheets.style(bold=True, font_size=12, font_color=INK)
        self.sheet.write_string(first - 2, 0, title, look)
        for at, name in enumerate(("Origin from", "to") if origins else ("Development", None)):
            self._put(first - 1, at - _FIRST, name, self.sheets.style(**HEADER))
        for at, own in enumerate(names):
            self._put(first - 1, at, own, self._number("General", **HEADER))

    def _origins(self, first: int) -> Iterator[tuple[int, int]]:
        """Begins each origin's row with its days, and gives its number and its age."""
        style = self.sheets.style(num_format=DAY, align="left")
        for origin, days in enumerate(self.ladder.days):
            write_row(self.sheet, first + origin, days, [style, style])
            yield origin, int(self.ladder.ages[origin])

    def _line(
        self,
        row: int,
        label: str,
        texts: Sequence[str],
        results: Iterable[Any],
        pattern: str = FACTOR,
        **look: Any,
    ) -> None:
        """Formulas from the first step on."""
        self._label(row, label, **look)
        self._put(row, 0, None, style := self._number(pattern, **look))
        for step, (text, result) in enumerate(zip(texts, results, strict=False), 1):
            self._put(row, step, Formula(text, result), style)

    def _label(self, row: int, label: str, **look: Any) -> None:
        self.sheet.write_string(row, 0, label, style := self.sheets.style(**look))
        self.sheet.write_blank(row, 1, None, style)

    def _number(self, pattern: str, **look: Any) -> Any:
        return self.sheets.style(num_format=pattern, align="right", **look)

    def _put(self, row: int, development: int, cell: Cell, style: Any) -> None:
        column = _FIRST + development
        if isinstance(cell, Formula):
            result = cell.result if isinstance(cell.result, str) else float(cell.result)
            self.sheet.write_formula(row, column, f"={cell.text}", style, result)
        elif isinstance(cell, str):
            self.sheet.write_string(row, column, cell, style)
        elif cell is None:
            self.sheet.write_blank(row, column, None, style)
        else:
            self.sheet.write_number(row, column, cell, style)


def _at(row: int, development: int) -> str:
    return str(xl_rowcol_to_cell(row, _FIRST + development))


def _down(first: int, count: int, development: int) -> str:
    return str(xl_range(first, _FIRST + development, first + count - 1, _FIRST + development))
