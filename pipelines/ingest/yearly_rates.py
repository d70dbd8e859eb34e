"""Yearly rates in a side file, as fractions or per cent; and the curve for discounting."""

import re
from collections.abc import Sequence

from pipelines.ingest.small_table import SmallTable, is_empty, is_figure
from pipelines.ingest.sources.source import Unreadable
from pipelines.platform.progress import log

RATE_WORDS = r"%|\b(pct|per ?cent(age)?|rates?|change|growth|yoy|inflation|trend|increase)\b"

_HIGHEST_FRACTION = 0.25
_TERM = r".*\b(terms?|maturity|maturities|tenor|duration|years?|yrs?|months?|laufzeit|t)\b.*"
_RATE = r".*(%|\b(rates?|spot|yields?|zero|discount|interest|pct|zins\w*)\b).*"
_LENGTH = re.compile(r"(?i)(.*?\d)\s*(?:(y|yrs?|years?)|(m|mos?|mths?|months?))?")
_IN_A_YEAR = {"month|monat|mois": 12, "quart|qtr|trimestre": 4, "week": 52, r"\bdays?\b": 365}
_FORM = "Give a column `term`, in years, and a column `rate`, such as 0.035 or 3.5%."


def as_fractions(
    table: SmallTable, heading: str, texts: Sequence[str], values: Sequence[float]
) -> list[float]:
    signs = {text.endswith("%") for text, value in zip(texts, values, strict=True) if value}
    largest, says_per_cent = max(map(abs, values)), re.search(r"%|pct|per ?cent", heading)
    is_small = largest < _HIGHEST_FRACTION
    if signs == {True} or (signs == {False} and (largest >= 1 or (says_per_cent and not is_small))):
        return [value / 100 for value in values]
    # A workbook holds 0.04 where it shows 4%.
    if True not in signs and is_small and (not says_per_cent or table.separator is None):
        return list(values)
    raise Unreadable(
        f"Its rates, such as {texts[-1]}, could be fractions or per cent. Write each with a per "
        "cent sign, as in 0.5%."
    )


def read_curve(table: SmallTable) -> dict[float, float]:
    """Spot rates by term in years."""
    term, rate = _curve_columns(table)
    heading = table.names[rate]
    if re.search(r"\b(forward|fwd|par|factors?|continuous\w*|bps?)\b", heading):
        raise Unreadable(f"`{table.header[rate]}` does not hold yearly spot rates. {_FORM}")
    for row in filter(table.is_too_long, table.rows):
        raise Unreadable(f"Line {row[0]} has more values than the header. {_FORM}")
    rows = [(line, c[term], c[rate]) for line, c in table.rows if not is_empty(c[rate])]
    if bare := [line for line, c in table.rows if is_empty(c[rate]) and _LENGTH.fullmatch(c[term])]:
        log.warning(
            "The discount curve has no rate for %d term(s), the first in line %d. The rates of the "
            "terms beside them serve instead.",
            len(bare),
            bare[0],
        )
    lengths = {text: found for _, text, _ in rows if (found := _LENGTH.fullmatch(text))}
    # No term or rate has thousands, so the smaller reading holds.
    terms, rates = (
        min(table.readings(texts), key=lambda read: (-len(read), sum(map(abs, read.values()))))
        for texts in ([found[1] for found in lengths.values()], [text for _, _, text in rows])
    )
    in_a_year = next((n for unit, n in _IN_A_YEAR.items() if re.search(unit, table.names[term])), 1)
    curve: dict[float, str] = {}
    for line, term_text, rate_text in rows:
        found = lengths.get(term_text)
        if not found or found[1] not in terms or rate_text not in rates:
            raise Unreadable(f"Line {line} is not a term and a rate. {_FORM}")
        years = terms[found[1]] / (12 if found[3] else 1 if found[2] else in_a_year)
        if rates[curve.setdefault(years, rate_text)] != rates[rate_text]:
            raise Unreadable(f"Line {line} gives its term a second rate. Keep one curve.")
    if not curve:
        raise Unreadable(f"It has no rates. {_FORM}")
    texts = list(curve.values())
    fractions = as_fractions(table, heading, texts, [rates[text] for text in texts])
    return dict(zip(curve, fractions, strict=True))


def _curve_columns(table: SmallTable) -> tuple[int, int]:
    filled = [at for at in range(len(table.header)) if any(map(_has_figure, table.texts(at)))]
    rates = [at for at in table.columns_like(_RATE) if at in filled]
    rates = [at for at in rates if not re.search("factor|forward", table.names[at])] or rates
    terms = [at for at in table.columns_like(_TERM) if at in filled and at not in rates]
    if len(filled) == 2:
        term = terms[0] if terms else next((at for at in filled if at not in rates), filled[0])
        return term, sum(filled) - term
    if len(terms) != 1 or len(rates) != 1:
        raise Unreadable(f"It has no single pair of columns for terms and rates. {_FORM}")
    return terms[0], rates[0]


def _has_figure(text: str) -> bool:
    return is_figure(text) or _LENGTH.fullmatch(text) is not None
