"""Words for a reader who is no actuary."""

import re
from collections.abc import Collection, Mapping
from contextlib import suppress
from datetime import date

from granular.settings.registry import METHODS
from pipelines.report import formatting

_SPELT_OUT = {
    "BICH": "the resampling of claims",
    "GAM": "additive model",
    "GLM": "linear model",
    "IBNR": "reserve for unreported claims",
    "MSEP": "mean squared error",
    "ODP": "over-dispersed Poisson",
    "PPCF": "payments per claim finalised",
    "RBNS": "reserve for reported claims",
    "RDC": "detailed conditioning",
}
_ADJUSTMENTS = {
    "tail": "late payments",
    "inflation": "rising prices",
    "future_inflation": "future price rises",
    "large_claims": "very costly claims",
}
_ABBREVIATION = re.compile(rf"\b({'|'.join(_SPELT_OUT)})\b")
_METHOD_KEY = re.compile(rf"(?<![`.])\b({'|'.join(map(re.escape, METHODS))})\b(?![`]|\.\w)")
_SENTENCE_END = re.compile(r"(?<=[.!?])\s+(?=[A-Z`\d])")
_ASIDE = re.compile(r" \([^()]*\)")
_EXCEPTION = re.compile(r" \(\w+Error: .*\)(?=\.)")
_QUOTED = re.compile(r"`([^`]*)`")
_FOR_THE_ACTUARY = re.compile(r"`|[a-z][_.][a-z]{2}|--[a-z]| = |ρ|^Use [\d,]+\.$")
_COUNTED = re.compile(r"(\d[\d,]*)((?: [a-z]+){1,3})\(s\)")
_DAY = re.compile(r"(?<= )[12]\d{3}-\d\d-\d\d\b")
_STAND_IN = re.compile("\0(\\d+)\0")


def plain(message: str, names: Collection[str] = ()) -> str:
    """A finding's sentences that name no setting, with abbreviations spelt out.

    It is empty if even its opening words name one, since the rest would mislead without it.
    `names` are those of segments, which a finding quotes as it does settings.
    """
    quoted: list[str] = []

    def set_aside(found: re.Match[str]) -> str:
        if found[1] not in names:
            return found[0]
        quoted.append(found[1])
        return f"\0{len(quoted) - 1}\0"

    for setting, words in _ADJUSTMENTS.items():
        message = message.replace(f"The setting `{setting}`", f"The allowance for {words}")
    text = _QUOTED.sub(set_aside, message.replace("\0", ""))
    text = _METHOD_KEY.sub(_method_in_words, text)
    text = _ABBREVIATION.sub(lambda found: _SPELT_OUT[found[1]], text)
    text = _ASIDE.sub(lambda found: "" if _FOR_THE_ACTUARY.search(found[0]) else found[0], text)
    first, *others = _SENTENCE_END.split(_EXCEPTION.sub("", text))
    if _FOR_THE_ACTUARY.search(first):
        first = first.partition(": ")[0].removesuffix(".") + "."
    if _FOR_THE_ACTUARY.search(first):
        return ""
    kept = [first, *(part for part in others if not _FOR_THE_ACTUARY.search(part))]
    text = " ".join(part[:1].upper() + part[1:] for part in kept)
    text = _COUNTED.sub(lambda found: found[1] + found[2] + "s" * (found[1] != "1"), text)
    text = _DAY.sub(_day_in_words, text)
    text = re.sub(r"(?<= )-(?=\d)", "−", text.replace("(s)", "s"))
    return _STAND_IN.sub(lambda found: quoted[int(found[1])], text)


def _method_in_words(found: re.Match[str]) -> str:
    """`selected` and `sieve` are words already."""
    name = formatting.method(found[1])
    return found[1] if name.lower() == found[1] else name


def _day_in_words(found: re.Match[str]) -> str:
    with suppress(ValueError):  # A claim's id may only look like a day.
        return formatting.day(date.fromisoformat(found[0]))
    return found[0]


def rate(value: float) -> str:
    return f"{100 * value:zg}%".replace("-", "−")


def discount_rates(discount: float | str | Mapping[str, float]) -> str | None:
    """Such as "3% a year", from the recorded setting. None if nothing is discounted."""
    if isinstance(discount, str):
        return "the rates of a file"
    rates = list(discount.values()) if isinstance(discount, Mapping) else [discount]
    if not any(rates):
        return None
    low, high = rate(min(rates)), rate(max(rates))
    return f"{low} a year" if low == high else f"{low} to {high} a year, by term"


def counted(number: int, thing: str) -> str:
    return f"{number:,} {thing}{'' if number == 1 else 's'}"
