"""Matplotlib as a source of small inline SVG charts.

All charts share one figure with fixed margins, and their axes are plain lines and labels. Building
a figure, and Matplotlib's own ticks, each cost more than the rest of a chart.
"""

from __future__ import annotations

import io
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from datetime import date
from typing import Any

import matplotlib.style
import numpy as np
from markupsafe import Markup
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator
from matplotlib.transforms import Transform

from pipelines.report import formatting

INK, DARK, MID, LIGHT, GREY, RULE = "#17222e", "#1f4e79", "#5b8db8", "#b4cde2", "#5d6975", "#e4e7ea"

Ticks = dict[float, str]
Segment = tuple[tuple[float, float], tuple[float, float]]

_WIDTH, _HEIGHT = 290, 180
_STYLE = {"svg.fonttype": "none", "svg.hashsalt": "report", "font.size": 10.5}
_BESIDE: dict[str, Any] = {"ha": "right", "va": "center_baseline"}
_NEEDLESS = re.compile(
    r'<style.*?</style>| id="(?:figure|axes|patch|text|line2d|[xy]tick|matplotlib)[\w.]*"'
    r"|font(?:-family|-size)?: [^;\"]*;? ?| transform=\"rotate\(-?0 [^\"]*\"",
    re.DOTALL,
)
_PLACES = re.compile(r' [dxy]="[^"]*"')
_FINE_DIGITS = re.compile(r"(?<=\.\d\d)\d+")


class Canvas:
    def __init__(self) -> None:
        self._figure = Figure((_WIDTH / 72, _HEIGHT / 72), dpi=72, frameon=False)
        self.axes = self._figure.add_axes((0.13, 0.125, 0.835, 0.84))
        self.axes.set_axis_off()
        self.axes.set_autoscale_on(False)
        self.axes.set_title("", y=1)
        self._drawn = 0

    @classmethod
    @contextmanager
    def open(cls) -> Iterator[Canvas]:
        """The user's own Matplotlib settings have no effect within."""
        with matplotlib.style.context(["default", _STYLE]):
            yield cls()

    def x_axis(self, low: float, high: float, ticks: Ticks) -> None:
        self.axes.set_xlim(low, high)
        along = self.axes.get_xaxis_transform()
        marks = [((place, 0.0), (place, -0.02)) for place in ticks]
        self._rules([((low, 0.0), (high, 0.0)), *marks], along, GREY, zorder=2)
        for place, label in ticks.items():
            self.axes.text(place, -0.105, label, transform=along, color=GREY, ha="center")

    def y_axis(self, low: float, high: float, ticks: Ticks, grid: bool = True) -> None:
        self.axes.set_ylim(low, high)
        along = self.axes.get_yaxis_transform()
        if grid:
            self._rules([((0.0, place), (1.0, place)) for place in ticks], along, RULE, zorder=0)
        for place, label in ticks.items():
            self.axes.text(-0.02, place, label, transform=along, color=GREY, **_BESIDE)

    def _rules(self, ends: Sequence[Segment], along: Transform, colour: str, zorder: int) -> None:
        points = [point for pair in ends for point in (*pair, (np.nan, np.nan))]
        x, y = np.reshape(points, (-1, 2)).T
        line = Line2D(x, y, lw=0.7, color=colour, transform=along, zorder=zorder, clip_on=False)
        self.axes.add_artist(line)

    def svg(self, label: str) -> Markup:
        """What was drawn. The canvas is then blank."""
        text = io.StringIO()
        unsigned = dict.fromkeys(["Creator", "Date", "Format", "Type"])
        self._figure.savefig(text, format="svg", metadata=unsigned)
        for artist in [*self.axes.lines, *self.axes.patches, *self.axes.images, *self.axes.texts]:
            artist.remove()
        body = text.getvalue().partition("<svg")[2].partition(">")[2]
        body = _PLACES.sub(lambda places: _FINE_DIGITS.sub("", places[0]), body)
        body = re.sub(r"\s+", " ", _NEEDLESS.sub("", body))
        # Ids must be unique in the page, not only in the chart.
        self._drawn += 1
        body = re.sub(r'( id="|href="#|url\(#)', rf"\1c{self._drawn}", body).replace("> <", "><")
        start = Markup('<svg viewBox="0 0 {} {}" role="img" aria-label="{}">')
        return start.format(_WIDTH, _HEIGHT, label) + Markup(body)


def amount_scale(low: float, high: float) -> tuple[float, float, Ticks]:
    """Round limits that hold both amounts, with their ticks."""
    if high - low <= 1e-9 * max(abs(high), 1):
        high = low + max(abs(low) / 10, 1)
    ticks = MaxNLocator(5, steps=[1, 2, 2.5, 5, 10]).tick_values(low, high)
    labels = {float(tick): formatting.short(tick) for tick in np.round(ticks, 12)}
    return min(ticks[0], low), max(ticks[-1], high), labels


def whole_ticks(low: float, high: float) -> Ticks:
    ticks = MaxNLocator(6, steps=[1, 2, 4, 5, 10], integer=True).tick_values(low, high)
    return {float(tick): f"{tick:.0f}" for tick in ticks if low <= tick <= high and tick % 1 == 0}


def date_ticks(first: date, end: date) -> Ticks:
    """At the starts of years, or of months or days in a short span. Places are day numbers."""
    days, months = (end - first).days, range(first.year * 12, min(end.year, 9998) * 12 + 12)
    if days > 800:
        years = (int(year) for year in whole_ticks(first.year, end.year))
        labels = {date(year, 1, 1): str(year) for year in years}
    elif days > 70:
        step = next(step for step in (1, 2, 3, 6, 12) if days <= 125 * step)
        starts: Sequence[date] = [date(month // 12, month % 12 + 1, 1) for month in months[::step]]
        labels = {start: f"{start:%b} ’{start:%y}" for start in starts}
    else:
        starts = [
            date.fromordinal(first.toordinal() + n) for n in range(0, days + 1, days // 4 + 1)
        ]
        labels = {start: f"{start.day} {start:%b}" for start in starts}
    return {day.toordinal(): label for day, label in labels.items() if first <= day <= end}
