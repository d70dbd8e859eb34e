"""Export quarantined lines, and take them back once they are mended.

A mended line takes the place that it would have had: its delivery's number and its own line number.
So it counts once only, ranks as its delivery does, and leaves when that is replaced or withdrawn.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import polars as pl

from granular.core.histories import Part as ClaimPart
from pipelines.ingest.parsing.mapping import ColumnMap
from pipelines.ingest.sources.source import Source, Unreadable
from pipelines.ledger.deliveries import Delivery, Tally, all_deliveries, in_force, numbered
from pipelines.ledger.layout import SOURCE_PREFIX, source_column
from pipelines.ledger.quarantine import quarantined_lines
from pipelines.ledger.stored import Stored
from pipelines.platform.errors import UsageError
from pipelines.settings.formats import FormatSettings
from pipelines.settings.ingest import Ingest, Mode
from pipelines.warehouse.parts import Part
from pipelines.warehouse.tables import Warehouse

REFERENCE = "quarantine_ref"
_REFERENCE = r"^d(?<delivery>\d{1,9})-l(?<line>\d{1,18})-(?<batch>[0-9a-f]{8})$"
_AGAIN = "Export the lines again with `granular quarantine`."
# Spreadsheets run a cell that starts like a formula, and save the result. A number is safe.
_FORMULA = r"(?s)^('*(?:[=@]|[-+].*[^\d.,]))"


def exports(warehouse: Warehouse, number: int | None = None) -> dict[int, pl.DataFrame]:
    """For each delivery in force, or for one, its bad lines as a table to mend."""
    deliveries = all_deliveries(warehouse)
    held = in_force(deliveries)
    if number is not None and numbered(number, deliveries) not in held:
        raise UsageError(f"Delivery {number} is not in force, so there is nothing to mend in it.")
    found = quarantined_lines(warehouse, held).group_by("delivery", maintain_order=True)
    return {n: _export(numbered(n, held), bad) for (n,), bad in found if number in (None, n)}


def _export(delivery: Delivery, bad: pl.DataFrame) -> pl.DataFrame:
    names = [*_fields(delivery), *map(source_column, delivery.reading["kept"])]
    values = pl.col("values").str.json_decode(pl.Struct(dict.fromkeys(names, pl.String)))
    return bad.select(
        pl.format("d{}-l{}-{}", "delivery", "line", pl.lit(delivery.batch[:8])).alias(REFERENCE),
        values.struct.unnest(),
        quarantine_reasons="reasons",
        quarantine_text=pl.when(pl.col("values").is_null()).then("text"),
    ).with_columns(pl.all().str.replace(_FORMULA, "'$1"))


def _fields(delivery: Delivery) -> list[str]:
    return list(dict.fromkeys(["claim_id", *delivery.reading["columns"]]))


@dataclass(frozen=True)
class Resubmission:
    original: Delivery
    unmended: pl.DataFrame
    """The `line` and `amount` of its lines that are still in quarantine."""

    @classmethod
    def of(
        cls, source: Source, warehouse: Warehouse, earlier: Sequence[Delivery]
    ) -> Resubmission | None:
        """None unless the source is an export of quarantined lines."""
        if REFERENCE not in source.header:
            return None
        found = [_references(chunk.records().rows) for chunk in source.chunks()]
        if not any(references.height for references in found):
            raise Unreadable(f"It has no line that fits its header. {_AGAIN}")
        references = pl.concat(found)
        if references["line"].has_nulls() or references.n_unique(["delivery", "batch"]) > 1:
            raise Unreadable(
                f"Every line must keep its `{REFERENCE}`, and all must be of one delivery. Load "
                "new lines in a file of their own."
            )
        if references["line"].is_duplicated().any():
            raise Unreadable(f"Two of its lines have the same `{REFERENCE}`. Keep one of them.")
        number, batch = references.select("delivery", "batch").row(0)
        held = in_force(earlier)
        original = next((d for d in held if (d.number, d.batch[:8]) == (number, batch)), None)
        if original is None:
            raise Unreadable(
                f"It mends a delivery {number} that is not in force in this warehouse. {_AGAIN}"
            )
        exported = quarantined_lines(warehouse, [original]).select(
            "line", exported_id=pl.col("values").str.json_path_match("$.claim_id")
        )
        if not references["line"].is_in(exported["line"].implode()).all():
            raise Unreadable(f"Not every `{REFERENCE}` in it is of a quarantined line. {_AGAIN}")
        _refuse_ids_made_numbers(references.join(exported, on="line"))
        family = [original, *(d for d in held if d.mends == number)]
        return cls(original, quarantined_lines(warehouse, family).select("line", "amount"))

    def columns(self, header: Sequence[str]) -> ColumnMap:
        fields = {name: [name] for name in _fields(self.original)}
        kept = {name: SOURCE_PREFIX + name for name in self.original.reading["kept"]}
        if lost := [name for name in (*fields, *kept.values()) if name not in header]:
            raise Unreadable(f"It has lost the columns {lost} of the export. {_AGAIN}")
        mapped = self.original.reading["columns"]
        if mapped.get("reserve_date", ()) == mapped.get("payment_date"):
            fields["reserve_date"] = fields["payment_date"]
        inferred = tuple(self.original.reading.get("inferred", ()))
        return ColumnMap(self.original.shape, fields, kept, inferred=inferred)

    def settings(self, given: Ingest) -> Ingest:
        """The lines mean what their delivery's did. Types and rates may have been added since."""
        reading = self.original.reading
        formats = FormatSettings(date_order=given.date_order)
        types = given.transactions.model_dump()
        rules = reading.get("transactions", {})
        listed = {value.casefold() for rule in rules.values() for value in rule["values"]}
        for kind, rule in rules.items():
            added = (value for value in types[kind]["values"] if value.casefold() not in listed)
            values = [*rule["values"], *added]
            types[kind] = {"sign": types[kind]["sign"]} | rule | {"values": values}
        decisive = ("evaluation_date", "missing_claims", "currency", "exchange_rates", "convert_to")
        own = {name: reading[name] for name in decisive if name in reading}
        own |= {
            name: reading.get(name) for name in ("claim_prefix", "claim_id_digits", "full_share")
        }
        known = reading.get("words", {})
        own["words"] = {kind: [*known.get(kind, ()), *added] for kind, added in given.words}
        if before := reading.get("cost_types"):
            own["cost_types"] = before | {
                part: [*before[part], *getattr(given.cost_types, part)] for part in ClaimPart
            }
        if given.exchange_rates and given.convert_to == own.get("convert_to"):
            own["exchange_rates"] = given.exchange_rates
        elif "convert_to" not in own:
            own |= {"exchange_rates": None, "convert_to": None}
        fixed = {"mode": Mode.APPEND, "feed": self.original.feed, "max_bad_share": 1}
        return Ingest.model_validate(
            given.model_dump() | formats.model_dump() | own | fixed | {"transactions": types}
        )

    def due(self, lines: pl.DataFrame, rows: pl.DataFrame) -> pl.DataFrame:
        """Those that have not been mended before."""
        lines = lines.with_columns(
            pl.selectors.string().str.replace(_FORMULA.replace("^", "^'", 1), "$1"),
            mends=_references(rows)["line"],
        )
        return lines.filter(pl.col("mends").is_in(self.unmended["line"].implode()))

    def in_their_places(self, lines: pl.DataFrame) -> pl.DataFrame:
        return lines.with_columns(delivery=pl.lit(self.original.number, pl.Int32), line="mends")

    def released(self, warehouse: Warehouse, parts: Sequence[Part]) -> Tally:
        mended = Stored.written(warehouse, parts).scan(["line"]).collect()
        return Tally.of(self.unmended.join(mended, on="line", how="semi"), "amount")


def _references(rows: pl.DataFrame) -> pl.DataFrame:
    parts = rows[source_column(REFERENCE)].cast(pl.String).str.extract_groups(_REFERENCE)
    ids = rows.get_column(source_column("claim_id"), default=None)
    references = parts.struct.unnest().with_columns(claim_id=ids)
    return references.cast({"delivery": pl.Int64, "line": pl.Int64, "claim_id": pl.String})


def _refuse_ids_made_numbers(lines: pl.DataFrame) -> None:
    """A spreadsheet saves 007 as 7, and a long id as 2.01506E+12. Either is another claim."""
    now, before = pl.col("claim_id"), pl.col("exported_id")
    is_same_number = now.cast(pl.Float64, strict=False) == before.cast(pl.Float64, strict=False)
    spoilt = lines.filter(now != before, is_same_number | now.str.contains(r"^[\d.,]+E\+\d+$"))
    for exported, saved in spoilt.select(before, now).head(1).iter_rows():
        raise Unreadable(
            f"Its claim_id {exported} has become {saved}, as when a spreadsheet takes it for a "
            "number. Put it back, and keep that column as text."
        )
