"""Names, numbers and dates as the page prints them."""

import re
from collections.abc import Sequence
from datetime import date, timedelta
from typing import Any

from markupsafe import Markup, escape

NONE = "–"

_METHODS = {
    "berquist_sherman": "Berquist–Sherman",
    "bornhuetter_ferguson": "Bornhuetter–Ferguson",
    "cape_cod": "Cape Cod",
    "continuous_dcl": "Continuous double chain ladder",
    "continuous_ll": "Continuous, local linear",
    "continuous_mbc": "Continuous, bias-corrected",
    "gam": "Generalised additive model",
    "glm": "Generalised linear model",
    "multi_state": "Multi-state",
    "munich": "Munich chain ladder",
    "ppcf": "Payments per claim finalised",
    "rdc": "Detailed conditioning",
}
_ESTIMATORS = {
    "bich": "resampled claims",
    "bich_full": "resampled claims, in full",
    "clark": "Clark's formula",
    "glm": "the model's formula",
    "liu_verrall": "Liu–Verrall formula",
    "mack": "Mack's formula",
    "mixed": "each segment's best",
    "odp": "resampled triangle",
}
_RAISED = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
_CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f]")
_CODE = re.compile(r"`([a-z][a-z0-9_. =-]*)`")


def method(name: str) -> str:
    return _METHODS.get(name, name.replace("_", " ").capitalize())


def estimator(name: str | None) -> str:
    return _ESTIMATORS.get(name, name) if name else NONE


def amount(value: float | None, decimals: int = 0, sign: str = "") -> str:
    if value is None:
        return NONE
    sign = sign if round(value, decimals) else ""
    return f"{value:{sign}z,.{decimals}f}".replace("-", "−")


def share(value: float | None, decimals: int = 0, sign: str = "") -> str:
    return NONE if value is None else f"{amount(100 * value, decimals, sign)}%"


def short(value: float) -> str:
    """Such as 1.25m, for axes."""
    rounded = float(f"{value:.4g}")
    for size, suffix in (1e12, "tn"), (1e9, "bn"), (1e6, "m"), (1e3, "k"):
        if abs(rounded) >= size:
            return f"{rounded / size:g}{suffix}".replace("-", "−")
    return f"{rounded:zg}".replace("-", "−")


def power_of_ten(power: float) -> str:
    return short(10.0**power) if power > -4 else "10" + f"{power:.0f}".translate(_RAISED)


def day(value: date) -> str:
    return f"{value.day} {value:%b %Y}"


def periods(bounds: Sequence[tuple[date, date]]) -> list[str]:
    """From their first and last days. The longest tells what kind of period they are."""
    days = max((last - first).days + 1 for first, last in bounds)
    months = round(days / 30.44)
    after = [last + timedelta(days=1) for _, last in bounds]
    if days == 1:
        return [day(first) for first, _ in bounds]
    if any(start.day != 1 for start in after) or abs(days - 30.44 * months) > 3:
        return [f"To {day(last)}" for _, last in bounds]
    if months == 12:
        return [year(last) for _, last in bounds]
    if months in (3, 6) and all(last.month % months == 0 for _, last in bounds):
        letter = "Q" if months == 3 else "H"
        return [f"{last.year} {letter}{last.month // months}" for _, last in bounds]
    return [f"{'' if months == 1 else 'To '}{last:%b %Y}" for _, last in bounds]


def span(first: date, last: date) -> str:
    """A calendar year or quarter by its name, and any other time by its days."""
    (name,) = periods([(first, last)])
    return f"{day(first)} to {day(last)}" if name.startswith("To ") or first.day != 1 else name


def year(last: date) -> str:
    return str(last.year) if last.month == 12 else f"{last.year - 1}/{last:%y}"


def typed(text: Any) -> Markup:
    """Users' text, kept from turning the text around it. Control characters are spelt out."""
    return Markup("<bdi>{}</bdi>").format(_visible(str(text)))


def sentence(message: str) -> Markup:
    """A finding, with the names of settings and commands set as code."""
    return Markup(_CODE.sub(r"<code>\1</code>", str(escape(_visible(message)))))


def _visible(text: str) -> str:
    return _CONTROL.sub(lambda found: repr(found[0])[1:-1], text)
