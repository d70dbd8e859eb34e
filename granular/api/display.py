"""Tables for a notebook's output cell."""

from collections.abc import Iterable, Sequence
from html import escape
from typing import Any


def html_table(caption: str, header: Sequence[str], rows: Iterable[Sequence[Any]]) -> str:
    head = "".join(f"<th>{escape(name)}</th>" for name in header)
    body = "".join(f"<tr>{''.join(map(_cell, row))}</tr>" for row in rows)
    return (
        '<div style="overflow-x:auto"><table style="font-variant-numeric:tabular-nums">'
        f'<caption style="text-align:left;caption-side:top">{escape(caption)}</caption>'
        f"<thead><tr>{head}</tr></thead><tbody>{body}</tbody></table></div>"
    )


def amount_text(value: float) -> str:
    return f"{value:z,.0f}" if abs(value) >= 100 or value == round(value) else f"{value:z.2f}"


def _cell(value: Any) -> str:
    if isinstance(value, float):
        return f'<td style="text-align:right">{amount_text(value)}</td>'
    text = "" if value is None else escape(str(value))
    wrap = "normal" if len(text) > 40 else "nowrap"
    return f'<td style="text-align:left;white-space:{wrap}">{text}</td>'
