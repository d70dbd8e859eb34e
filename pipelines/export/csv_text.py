"""CSV in which no text can act as a formula."""

from typing import IO

import polars as pl

# An apostrophe is a trigger too, so that the rule can be undone. Some spreadsheets skip spaces
# and quotes, or take the full-width signs.
_TRIGGER = r"""(?:[^\S\t\r\n]|")*[=+\-@'＝＋－＠]"""
# A spreadsheet that splits at semicolons or tabs does not honour the quotes around a field.
_AFTER_A_BREAK = rf"([;\t\r\n])({_TRIGGER})"
_AT_THE_START = rf"^([\t\r\n]|{_TRIGGER})"


def without_formulas(text: pl.Expr) -> pl.Expr:
    """With an apostrophe wherever a cell could begin with a formula."""
    return text.str.replace_all(_AFTER_A_BREAK, "${1}'${2}").str.replace(_AT_THE_START, "'${1}")


def write_csv(rows: pl.DataFrame, file: IO[bytes]) -> None:
    """Only columns of text are touched, so negative numbers stay numbers."""
    text = pl.col(pl.String)
    # Without a byte-order mark, Excel reads UTF-8 in the local code page.
    beyond_ascii = rows.select((text.str.len_bytes() > text.str.len_chars()).any())
    rows.with_columns(without_formulas(text)).write_csv(
        file,
        include_bom=any(column.item() for column in beyond_ascii),
        float_scientific=False,
        datetime_format="%Y-%m-%dT%H:%M:%S%.6fZ",
    )
