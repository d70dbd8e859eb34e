"""The report's charts. They differ by shade and dash, so they read in grey.

No text of a user's goes into a chart: captions and keys are HTML.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import date, timedelta
from typing import Any

import numpy as np
import polars as pl
from markupsafe import Markup
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.patches import PathPatch
from matplotlib.path import Path
from scipy.interpolate import PchipInterpolator
from scipy.special import ndtr, ndtri

from granular.core.arrays import Floats
from granular.valuation.headlines import whole_sum
from pipelines.report import formatting
from pipelines.report.canvas import (
    DARK,
    GREY,
    INK,
    LIGHT,
    MID,
    Canvas,
    amount_scale,
    date_ticks,
    whole_ticks,
)

MOST_BARS = 48
MOST_POINTS = 120
SHOWN_CASH = 0.995
"""A tail can last a century, so the chart of cash flows ends once it holds this share."""

LINES: dict[str, dict[str, Any]] = {
    "solid": {"color": DARK, "linewidth": 1.8, "zorder": 3},
    "dashed": {"color": GREY, "linewidth": 1.1, "dashes": (4, 2)},
    "dotted": {"color": GREY, "linewidth": 1.3, "dashes": (1, 1.6)},
}
_SHADES = LinearSegmentedColormap.from_list("shades", ["#e6eef6", LIGHT, MID, DARK, "#0e2740"])
_DAY = timedelta(days=1)


@dataclass(frozen=True)
class Chart:
    title: str
    svg: Markup
    keys: Sequence[tuple[str, str]] = ()
    """The style sheet's name for each mark, and its meaning."""
    note: str = ""


def reserve_by_origin(canvas: Canvas, reserves: pl.DataFrame, grain: str) -> Chart:
    rows = reserves.rename({"origin_start": "start", "origin_end": "end"})
    rows, width = _binned(rows.reverse(), ["rbns", "ibnr", "reserve"])
    title, keys = "Reserve by origin", []
    if rows["rbns"].has_nulls() or rows["ibnr"].has_nulls():
        _bars(canvas, rows, {"reserve": DARK})
    else:
        keys = [("dark", "Reported claims"), ("light", "Not yet reported")]
        _bars(canvas, rows, {"rbns": DARK, "ibnr": LIGHT})
    return Chart(title, canvas.svg(title), keys, f"A bar is {_span(width, grain)}.")


def cash_flows(canvas: Canvas, flows: pl.DataFrame, grain: str, title: str) -> Chart:
    size = pl.col("amount").abs()
    shown = flows.filter(size.cum_sum() - size < SHOWN_CASH * size.sum())
    rows, width = _binned(shown.rename({"period_start": "start", "period_end": "end"}), ["amount"])
    _bars(canvas, rows, {"amount": MID})
    note = f"A bar is {_span(width, grain)}."
    if later := float(flows["amount"].slice(shown.height).sum()):
        note += f" Another {_rough(later)} comes later."
    return Chart(title, canvas.svg(title), note=note)


def distribution(
    canvas: Canvas, percentiles: Mapping[str, Mapping[float, float]], reserve: float
) -> Chart:
    """`percentiles` are amounts by method and probability. The first method leads."""
    keys, amounts = list[tuple[str, str]](), [reserve]
    for (style, line), (method, points) in zip(LINES.items(), percentiles.items(), strict=False):
        chances, values = np.array(sorted(points.items())).T
        # Against normal scores the quantiles lie nearly on a line, so few points fix the curve.
        known = ndtri(chances)
        scores = np.union1d(known, np.linspace(known[0], known[-1], 24))
        canvas.axes.plot(PchipInterpolator(known, values)(scores), ndtr(scores), **line)
        if not keys:
            canvas.axes.plot(values, chances, "o", color=DARK, markersize=3.5, clip_on=False)
        keys.append((style, formatting.method(method)))
        amounts += [values[0], values[-1]]
    canvas.axes.plot([reserve, reserve], [0, 1], color=INK, linewidth=0.7)
    canvas.x_axis(*amount_scale(min(amounts), max(amounts)))
    canvas.y_axis(0, 1, {chance: f"{chance:.0%}" for chance in (0, 0.25, 0.5, 0.75, 1)})
    title = "Range of outcomes, to ultimate"
    note = "The chance that an amount is enough."
    return Chart(title, canvas.svg(title), [*keys, ("upright", "Reserve")], note)


def heat_map(canvas: Canvas, cells: pl.DataFrame, starts: Sequence[date], grain: str) -> Chart:
    """`starts` are the first days of all origins, and then the day after the last."""
    width, origins = cells["width"][0], len(starts) - 1
    side = -(-origins // width)
    values = np.zeros((side, side))
    values[side - 1 - cells["age"].to_numpy(), cells["development"].to_numpy()] = cells["value"]
    sizes = np.abs(np.nan_to_num(values))
    known = sizes[sizes > 0] if sizes.any() else np.ones(1)
    low, high = np.quantile(known, 0.05), known.max()
    scale = np.log(np.maximum(sizes, low) / low) / (np.log(high / low) or 1)
    pixels = _SHADES(scale, bytes=True)
    pixels[sizes == 0] = (246, 247, 248, 255)
    pixels[np.add.outer(np.arange(side), np.arange(side)) >= side] = 255
    top = origins - side * width
    # Some PDF readers blur an image as they enlarge it.
    pixels = pixels.repeat(240 // side, axis=0).repeat(240 // side, axis=1)
    extent = (0, side * width, origins, top)
    canvas.axes.imshow(pixels, interpolation="none", aspect="auto", extent=extent)
    keys = [("ramp", f"{_rough(low)} to {_rough(high)}, log scale")]
    for marked, marker, key in (
        (values < 0, "_", ("minus", "Negative")),
        (np.isnan(values), "x", ("cross", "Unknown")),
    ):
        for colour, shade in (INK, scale < 0.6), ("white", scale >= 0.6):
            row, column = np.nonzero(marked & shade)
            if row.size:
                x, y = (column + 0.5) * width, top + (row + 0.5) * width
                canvas.axes.plot(x, y, marker, color=colour, markersize=min(130 / side, 7), mew=0.8)
        keys += [key] if marked.any() else []
    days = [start.toordinal() for start in starts]
    ticks = date_ticks(starts[0], starts[-1] - _DAY).items()
    places = {float(np.interp(day, days, np.arange(len(days)))): label for day, label in ticks}
    developments = whole_ticks(0, side * width - 1).items()
    canvas.x_axis(0, side * width, {period + 0.5: label for period, label in developments})
    canvas.y_axis(origins, top, places, grid=False)
    note = f"Increments by origin and {plural(grain)} of development."
    note += f" A cell is {_span(width, grain)} a side." if width > 1 else ""
    return Chart("The triangle in detail", canvas.svg("The triangle as a heat map"), keys, note)


def development(canvas: Canvas, curve: pl.DataFrame, grain: str) -> Chart:
    """One curve of `fitted_curves`. Factors are drawn less 1, since they span several powers."""
    name, method = curve["curve"][0], curve["method"][0]
    # A long curve is thinned, and keeps more of its start, where it bends most.
    kept = np.unique((np.linspace(0, 1, MOST_POINTS) ** 2 * (curve.height - 1)).round())
    if is_thinned := curve.height > MOST_POINTS:
        curve = curve[kept.astype(int)]
    periods = curve["period"].to_numpy()
    values = curve.select("raw", "smoothed", "lower", "upper").to_numpy().T.astype(float)
    what = name.replace("_", " ").capitalize()
    if name == "factor" and (values[1] > 1).any():
        values = np.log10(np.where(values > 1, values - 1, np.nan))
        high = np.ceil(np.nanmax(values[:2]) + 1e-9)
        low = max(np.floor(np.nanmin(values[:2])), high - 7)
        ticks = {power: formatting.power_of_ten(power) for power in np.arange(low, high + 1)}
        what = "Factors' excess over 1, where they have one,"
    else:
        drawn = np.nan_to_num(values[:2])
        low, high, ticks = amount_scale(min(drawn.min(), 0), drawn.max())
    raw, smoothed, lower, upper = values
    keys = [("dot", "Raw"), ("solid", "Smoothed")]
    if (banded := np.isfinite(upper)).sum() > 1:
        x, bottom = periods[banded], np.nan_to_num(lower[banded], nan=low)
        outline = np.clip(np.r_[bottom, upper[banded][::-1]], low, high)
        canvas.axes.fill(np.r_[x, x[::-1]], outline, color=LIGHT, alpha=0.6, linewidth=0)
        keys.append(("light", "95% band"))
    canvas.axes.plot(periods, smoothed, **LINES["solid"])
    canvas.axes.plot(periods, raw, "o", color=INK, markersize=2.6, mew=0, zorder=4)
    canvas.x_axis(-0.02 * periods[-1] - 0.1, periods[-1] + 0.5, whole_ticks(0, periods[-1]))
    canvas.y_axis(low, high, ticks)
    title = "Raw and smoothed development"
    note = f"{what} by {plural(grain)} of development. From {formatting.method(method)}."
    note += f" {curve.height} periods are shown." if is_thinned else ""
    return Chart(title, canvas.svg(title), keys, note)


def backtests(canvas: Canvas, tests: Mapping[str, pl.DataFrame]) -> Chart:
    """By method, the `miss` of each earlier valuation as a share of what followed."""
    keys, shown = [], []
    for (style, line), (method, rows) in zip(LINES.items(), tests.items(), strict=False):
        days = [day.toordinal() for day in rows["valued_at"]]
        canvas.axes.plot(days, rows["miss"], marker="o", markersize=3, clip_on=False, **line)
        keys.append((style, formatting.method(method)))
        shown.append(rows)
    every = pl.concat(shown)
    dates, misses = sorted(set(every["valued_at"])), [0.0, *every["miss"]]
    margin = (dates[-1] - dates[0]).days / 8 + 1
    first, last = dates[0].toordinal() - margin, dates[-1].toordinal() + margin
    canvas.axes.plot([first, last], [0, 0], color=INK, linewidth=0.7)
    ends = {day.toordinal(): formatting.day(day) for day in (dates[0], dates[-1])}
    canvas.x_axis(first, last, ends)
    low, high, ticks = amount_scale(min(misses), max(misses))
    canvas.y_axis(low, high, {tick: f"{formatting.short(100 * tick)}%" for tick in ticks})
    title, note = "Back-tests", "How far the forecast from each date was above what followed."
    return Chart(title, canvas.svg(title), keys, note)


def _binned(rows: pl.DataFrame, amounts: Sequence[str]) -> tuple[pl.DataFrame, int]:
    """At most `MOST_BARS` rows. Only the last may be short of periods."""
    width = -(-rows.height // MOST_BARS)
    bars = rows.group_by(bar=pl.int_range(pl.len()) // width).agg(
        pl.col("start").min(), pl.col("end").max(), *map(whole_sum, amounts)
    )
    return bars.sort("start"), width


def _bars(canvas: Canvas, rows: pl.DataFrame, shades: Mapping[str, str]) -> None:
    """Stacked away from zero. A series is one path, which keeps the file small."""
    left = np.array([day.toordinal() for day in rows["start"]], dtype=float)
    right = np.array([day.toordinal() + 1 for day in rows["end"]], dtype=float)
    gap = (right - left) * 0.09
    above, below = np.zeros((2, rows.height))
    for name, shade in shades.items():
        values = rows[name].to_numpy()
        base = np.where(values < 0, below, above)
        corners = _corners(left + gap, right - gap, base, base + values)[values != 0]
        if corners.size:
            path = Path.make_compound_path_from_polys(corners)
            canvas.axes.add_artist(PathPatch(path, facecolor=shade, linewidth=0))
        above, below = above + np.maximum(values, 0), below + np.minimum(values, 0)
    canvas.x_axis(left[0], right[-1], date_ticks(rows["start"][0], rows["end"][-1]))
    # A sliver below zero is not worth a whole step of the axis.
    lowest = below.min() if -below.min() > 0.01 * above.max() else 0.0
    canvas.y_axis(*amount_scale(lowest, above.max()))


def _corners(left: Floats, right: Floats, bottom: Floats, top: Floats) -> Floats:
    return np.array([[left, bottom], [right, bottom], [right, top], [left, top]]).transpose(2, 0, 1)


def _rough(value: float) -> str:
    return formatting.short(float(f"{value:.2g}"))


def plural(grain: str) -> str:
    return "half-years" if grain == "half" else f"{grain}s"


def _span(periods: int, grain: str) -> str:
    return f"one {plural(grain)[:-1]}" if periods == 1 else f"{periods} {plural(grain)}"
