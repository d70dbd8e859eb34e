"""The ODCS contracts in data_contracts/, which are the single source of every schema."""

from dataclasses import dataclass
from datetime import date
from functools import cache
from typing import Any

import polars as pl
import yaml

from granular.core.resources import CONTRACTS

_TYPES: dict[str, pl.DataType] = {
    "string": pl.String(),
    "boolean": pl.Boolean(),
    "date": pl.Date(),
    "timestamp": pl.Datetime("us", "UTC"),
    "int": pl.Int32(),
    "bigint": pl.Int64(),
    "double": pl.Float64(),
    "decimal(38,6)": pl.Decimal(38, 6),
}


@dataclass(frozen=True)
class Contract:
    name: str
    document: dict[str, Any]

    @property
    def fields(self) -> list[dict[str, Any]]:
        return self.document["schema"][0]["properties"]

    @property
    def quality(self) -> list[dict[str, Any]]:
        return self.document["schema"][0].get("quality", [])

    @property
    def schema(self) -> pl.Schema:
        return pl.Schema({field["name"]: _TYPES[field["physicalType"]] for field in self.fields})

    @property
    def partition_by(self) -> list[str]:
        return [field["name"] for field in self.fields if field.get("partitioned")]

    @property
    def key(self) -> list[str]:
        """The columns that tell rows apart, in the order by which rows are shown."""
        return [field["name"] for field in self.fields if field.get("primaryKey")]

    def names_of(self, kind: str) -> list[str]:
        """The fields of one logical type."""
        return [field["name"] for field in self.fields if field["logicalType"] == kind]

    @property
    def factors(self) -> list[str]:
        """The fields that lie near 1, and need four decimals to say anything."""
        return [field["name"] for field in self.fields if "factor" in field.get("tags", ())]

    @property
    def required(self) -> list[str]:
        return [field["name"] for field in self.fields if field.get("required")]

    @property
    def bounds(self) -> dict[str, tuple[Any, Any]]:
        """The least and greatest plausible value of the fields that state them."""
        bounds = {}
        for field in self.fields:
            options = field.get("logicalTypeOptions", {})
            if "minimum" in options and "maximum" in options:
                read = date.fromisoformat if field["logicalType"] == "date" else int
                bounds[field["name"]] = (read(options["minimum"]), read(options["maximum"]))
        return bounds

    @property
    def row_rules(self) -> dict[str, pl.Expr]:
        """What must hold between the fields of a row. A rule that gives null is not broken."""
        return {
            rule["name"]: pl.sql_expr(rule["implementation"])
            for rule in self.quality
            if rule.get("engine") == "polars-sql"
        }

    def conform(self, frame: pl.DataFrame) -> pl.DataFrame:
        """The frame in the contract's order and types. Optional columns may be absent."""
        schema, present = self.schema, set(frame.columns)
        if stray := present - set(schema):
            raise ValueError(f"The contract of {self.name} has no column {sorted(stray)}.")
        absent = [pl.lit(None).alias(name) for name in schema if name not in present]
        frame = frame.with_columns(absent).select(schema.names()).cast(schema)
        for field in self.fields:
            if field.get("required") and frame[field["name"]].has_nulls():
                raise ValueError(f"{self.name}.{field['name']} is required, but has nulls.")
        return frame


@cache
def contract(name: str) -> Contract:
    text = (CONTRACTS / f"{name}.odcs.yaml").read_text(encoding="utf-8")
    return Contract(name, yaml.load(text, getattr(yaml, "CSafeLoader", yaml.SafeLoader)))


def contracts_tagged(tag: str) -> list[str]:
    """Names of the contracts tagged `input`, `ledger`, `published` or `booking`."""
    found = (file.name for file in CONTRACTS.iterdir() if file.name.endswith(".odcs.yaml"))
    names = sorted(name.removesuffix(".odcs.yaml") for name in found)
    return [name for name in names if tag in contract(name).document["tags"]]
