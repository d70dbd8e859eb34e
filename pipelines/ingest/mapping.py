"""Which source columns hold each field of the input contract."""

import json
import re
from collections.abc import Sequence
from dataclasses import dataclass
from difflib import get_close_matches

import polars as pl

from pipelines.contracts import contract
from pipelines.ingest.sources.source import Unreadable
from pipelines.ledger.layout import source_column
from pipelines.settings.ingest import Columns

_OPTIONAL = ("payment_id", "segment")
_NAMES_SHOWN = 40


@dataclass(frozen=True)
class ColumnMap:
    fields: dict[str, list[str]]
    kept: list[str]
    """The columns that are stored as text under their own names."""

    @classmethod
    def of(cls, header: Sequence[str], columns: Columns) -> "ColumnMap":
        fields, missing = {}, {}
        for field in contract("payment_lines").schema:
            setting = getattr(columns, field)
            wanted = setting if isinstance(setting, list) else [setting or field]
            found = [_find(name, header) for name in wanted]
            if None not in found:
                fields[field] = [name for name in found if name]
            elif setting or field not in _OPTIONAL:
                missing[field] = wanted[found.index(None)]
        if missing:
            raise Unreadable(_explain(missing, header))
        # One column of a longer id, such as the company, makes a good segment.
        used = {
            names[0] for field, names in fields.items() if len(names) == 1 and field != "segment"
        }
        return cls(fields, [name for name in header if name not in used and name != "segment"])

    @property
    def segment_columns(self) -> list[str]:
        return ["segment", *self.kept] if "segment" in self.fields else self.kept

    def value(self, field: str) -> pl.Expr:
        """The field as it was written. An id of several columns needs all of them."""
        parts = [pl.col(source_column(name)) for name in self.fields.get(field, [])]
        if len(parts) <= 1:
            return (parts[0] if parts else pl.lit(None, pl.String)).alias(field)
        escaped = [p.cast(pl.String).str.replace_many(["\\", "|"], ["\\\\", "\\|"]) for p in parts]
        return pl.concat_str(escaped, separator="|").alias(field)


def _letters(name: str) -> str:
    return re.sub(r"[\W_]", "", name).casefold()


def _find(wanted: str, header: Sequence[str]) -> str | None:
    """The column of that name, or else the one that differs only in case and punctuation."""
    found = [name for name in header if name == wanted] or [
        name for name in header if _letters(name) == _letters(wanted) != ""
    ]
    found += [name for name in header if found and name.startswith(f"{found[0]} (column ")]
    if len(found) > 1:
        raise Unreadable(f"`{wanted}` could be any of the columns {found}. Rename all but one.")
    return found[0] if found else None


def _explain(missing: dict[str, str], header: Sequence[str]) -> str:
    lines = [f"It has no column {', '.join(f'`{name}`' for name in missing.values())}."]
    lines.append(f"Its header holds: {', '.join(header[:_NAMES_SHOWN])}")
    lines.append("The header must be the first line. Name the right columns in the settings:")
    for field, wanted in missing.items():
        nearest = get_close_matches(wanted, header, n=1) or ["..."]
        lines.append(f"  columns.{field} = {json.dumps(nearest[0], ensure_ascii=False)}")
    return "\n".join(lines)
