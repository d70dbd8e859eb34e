"""Read amounts as people write them: decimal marks, thousands, currency signs and brackets."""

from collections import Counter

import polars as pl

from pipelines.settings.formats import DecimalMark

EITHER = "either"
"""The vote of a value such as 1.234, which the two decimal marks read differently."""

# The currencies of ISO 4217, and last the larger ones that the euro replaced.
_CODES = (
    "AED|AFN|ALL|AMD|ANG|AOA|ARS|AUD|AWG|AZN|BAM|BBD|BDT|BGN|BHD|BIF|BMD|BND|BOB|BOV|BRL|BSD|BTN|"
    "BWP|BYN|BZD|CAD|CDF|CHE|CHF|CHW|CLF|CLP|CNY|COP|COU|CRC|CUC|CUP|CVE|CZK|DJF|DKK|DOP|DZD|EGP|"
    "ERN|ETB|EUR|FJD|FKP|GBP|GEL|GHS|GIP|GMD|GNF|GTQ|GYD|HKD|HNL|HRK|HTG|HUF|IDR|ILS|INR|IQD|IRR|"
    "ISK|JMD|JOD|JPY|KES|KGS|KHR|KMF|KPW|KRW|KWD|KYD|KZT|LAK|LBP|LKR|LRD|LSL|LYD|MAD|MDL|MGA|MKD|"
    "MMK|MNT|MOP|MRU|MUR|MVR|MWK|MXN|MXV|MYR|MZN|NAD|NGN|NIO|NOK|NPR|NZD|OMR|PAB|PEN|PGK|PHP|PKR|"
    "PLN|PYG|QAR|RON|RSD|RUB|RWF|SAR|SBD|SCR|SDG|SEK|SGD|SHP|SLE|SLL|SOS|SRD|SSP|STN|SVC|SYP|SZL|"
    "THB|TJS|TMT|TND|TOP|TRY|TTD|TWD|TZS|UAH|UGX|USD|USN|UYI|UYU|UYW|UZS|VED|VES|VND|VUV|WST|XAF|"
    "XCD|XCG|XDR|XOF|XPF|YER|ZAR|ZMW|ZWG|ZWL|ATS|BEF|DEM|ESP|FIM|FRF|IEP|ITL|NLG|PTE"
)
_CURRENCY = rf"(?:[A-Z]{{0,2}}\p{{Sc}}|{_CODES}|[Kk]r\.?|S?Fr\.|zł|Kč)"
_SAME_CURRENCY = {"USD": "$", "US$": "$", "EUR": "€", "GBP": "£", "JPY": "¥", "INR": "₹"}
_BY_NAME = {
    "EURO": "€",
    "EUROS": "€",
    "US DOLLAR": "$",
    "DOLLAR": "$",
    "STERLING": "£",
    "TL": "TRY",
}
# These have no third decimal, so three digits after a mark are thousands.
_IN_CENTS = ("$", "€", "£")
_MINUS = "[-−–]"
_CREDIT, _DEBIT = (rf"(\d)\s*{side}[Rr]\.?$" for side in "CD")
_MARKS = {DecimalMark.POINT: (r"\.", ","), DecimalMark.COMMA: (",", r"\.")}


def _number(mark: DecimalMark) -> str:
    decimal, other = _MARKS[mark]
    grouped = [rf"[1-9][0-9]{{0,2}}(?:{gap}[0-9]{{3}})+" for gap in (other, r"\s", "['’]")]
    lakhs = [r"[1-9][0-9]?(?:,[0-9]{2})+,[0-9]{3}"] if mark is DecimalMark.POINT else []
    whole = "|".join(["[0-9]+", *grouped, *lakhs])
    scientific = rf"[0-9]+(?:{decimal}[0-9]*)?[eE][-+]?[0-9]+"
    return rf"^(?:(?:{whole})(?:{decimal}[0-9]*)?|{decimal}[0-9]+|{scientific})$"


def read_amounts(text: pl.Series, mark: DecimalMark, kind: pl.DataType) -> pl.Series:
    """Null where unreadable. Polars rounds text to a decimal exactly, half to even."""
    if mark is DecimalMark.COMMA:
        return _read_formatted(text, mark, kind)
    amounts = text.cast(kind, strict=False)
    if amounts.null_count() == text.null_count():
        return amounts
    formatted = text.set(amounts.is_not_null(), None)
    return amounts.zip_with(
        amounts.is_not_null(), _read_formatted(formatted, DecimalMark.POINT, kind)
    )


def _read_formatted(text: pl.Series, mark: DecimalMark, kind: pl.DataType) -> pl.Series:
    digits = pl.col("digits").str.replace_all(rf"{_MARKS[mark][1]}|[\s'’]", "")
    signed = pl.when("negative").then("-" + digits).otherwise(digits)
    plain = signed.str.replace(",", ".", literal=True).cast(kind, strict=False)
    readable = pl.col("digits").str.contains(_number(mark))
    return _digits_and_sign(text).select(pl.when(readable).then(plain).alias(text.name)).to_series()


def _digits_and_sign(text: pl.Series) -> pl.DataFrame:
    """One currency sign and one sign of either kind are taken off. A second makes it unreadable."""
    text = text.str.replace(_CREDIT, "${1}-").str.replace(_DEBIT, "${1}")
    bare = text.str.replace(rf"^([-−–+(]?)\s*{_CURRENCY}|{_CURRENCY}\s*([-−–)]?)$", "${1}${2}")
    bare = bare.str.strip_chars()
    minus = rf"^{_MINUS}(.*)$|^(.*){_MINUS}$|^\((.*)\)$"
    digits = bare.str.replace(rf"{minus}|^\+(.*)$", "${1}${2}${3}${4}").str.strip_chars()
    return pl.DataFrame({"digits": digits, "negative": bare.str.contains(minus)})


def votes_on_mark(text: pl.Series) -> Counter[str]:
    """How many values need a decimal point, need a decimal comma, or could have either."""
    text = text.filter(text.str.contains("[.,]"))
    digits = _digits_and_sign(text)["digits"]
    point, comma = (digits.str.contains(_number(mark)) for mark in _MARKS)
    either = point & comma
    in_cents = either & _signs(text).is_in(_IN_CENTS).fill_null(False)
    has_comma = digits.str.contains(",", literal=True)
    votes = {
        DecimalMark.POINT.value: (point & ~comma) | (in_cents & has_comma),
        DecimalMark.COMMA.value: (comma & ~point) | (in_cents & ~has_comma),
        EITHER: either & ~in_cents,
    }
    return +Counter({vote: int(values.sum()) for vote, values in votes.items()})


def ambiguous_example(text: pl.Series) -> str:
    return text.filter(_digits_and_sign(text)["digits"].str.contains(r"^[1-9]\d{0,2}[.,]\d{3}$"))[0]


def currency_signs(text: pl.Series) -> list[str]:
    return _signs(text).drop_nulls().unique().to_list()


def currency_named(text: pl.Series) -> pl.Series:
    """The currency of each value that is only a code or a sign, in any case. Else null."""
    text = text.zip_with(text.str.contains(f"^{_CURRENCY}$"), text.str.to_uppercase())
    text = text.replace(_BY_NAME)
    return text.str.extract(f"^({_CURRENCY})$").replace(_SAME_CURRENCY)


def _signs(text: pl.Series) -> pl.Series:
    return text.str.extract(f"({_CURRENCY})").replace(_SAME_CURRENCY)
