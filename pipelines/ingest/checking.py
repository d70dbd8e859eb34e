"""The one checking stage: a chunk's records against the contract, into ledger and quarantine."""

from collections import Counter
from dataclasses import dataclass, field
from datetime import date

import polars as pl

from granular.claim_keys import claim_keys
from pipelines.contracts import contract
from pipelines.ingest.dates import Votes, read_dates, votes_on_order
from pipelines.ingest.mapping import ColumnMap
from pipelines.ingest.sources.source import Chunk, Records
from pipelines.ledger.deliveries import Tally
from pipelines.ledger.layout import EVENTS, source_column, write_lines
from pipelines.warehouse import Part, Warehouse

OCCURRENCES_DIFFER = "occurrence_dates_differ"
_BETWEEN_REASONS = "; "
_WRITTEN = "written:"


@dataclass(frozen=True)
class Plan:
    """All that a worker needs to know about a delivery."""

    warehouse: Warehouse
    batch: str
    delivery: int
    source: str
    columns: ColumnMap
    date_formats: dict[str, str]


@dataclass(frozen=True)
class Checked:
    """What became of some chunks. Sums keep the earliest example of each reason."""

    parts: tuple[Part, ...] = ()
    read: Tally = field(default_factory=Tally)
    good: Tally = field(default_factory=Tally)
    bad: Tally = field(default_factory=Tally)
    set_aside: Tally = field(default_factory=Tally)
    latest_event: date | None = None
    reasons: Counter[str] = field(default_factory=Counter)
    examples: dict[str, tuple[int, str]] = field(default_factory=dict)
    votes: Votes = field(default_factory=Counter)

    def __add__(self, later: "Checked") -> "Checked":
        return Checked(
            self.parts + later.parts,
            self.read + later.read,
            self.good + later.good,
            self.bad + later.bad,
            self.set_aside + later.set_aside,
            max(filter(None, (self.latest_event, later.latest_event)), default=None),
            self.reasons + later.reasons,
            later.examples | self.examples,
            self.votes + later.votes,
        )

    def parts_of(self, table: str) -> list[Part]:
        return [part for part in self.parts if part.table == table]


def check_chunk(plan: Plan, chunk: Chunk, torn_claims: pl.Series | None = None) -> Checked:
    """Write a chunk's good and bad lines. `torn_claims` have several occurrence dates."""
    records = chunk.records()
    lines, votes = _typed(plan, records.rows)
    faults = _faults()
    if torn_claims is not None:
        faults[OCCURRENCES_DIFFER] = pl.col("claim_id").is_in(torn_claims.implode())
    is_bad = lines.lazy().select(pl.any_horizontal(faults.values())).collect().to_series()
    is_bad = is_bad.fill_null(False)
    good = _for_ledger(plan, lines.filter(~is_bad) if is_bad.any() else lines)
    bad = _for_quarantine(plan, lines.filter(is_bad), faults, records)
    parts = [write_lines(plan.warehouse, plan.batch, good)] if good.height else []
    if bad.height:
        parts.append(plan.warehouse.write_part("quarantine", bad, {"batch": plan.batch}))
    reasons, examples = _commonest(bad)
    return Checked(
        tuple(parts),
        read=Tally.of(lines) + Tally(records.malformed.height + records.empty_lines),
        good=Tally.of(good),
        bad=Tally.of(bad),
        set_aside=Tally(records.empty_lines),
        latest_event=good.select(pl.max_horizontal(pl.col(*EVENTS).max())).item(),
        reasons=reasons,
        examples=examples,
        votes=votes,
    )


def _typed(plan: Plan, rows: pl.DataFrame) -> tuple[pl.DataFrame, Votes]:
    """The contract's fields, null where unreadable, each beside what was written."""
    schema = contract("payment_lines").schema
    written = rows.with_columns(map(plan.columns.value, schema)).select(schema.names())
    fields, votes = [], Votes()
    for name, kind in schema.items():
        if kind == pl.Date:
            fields.append(read_dates(written[name], plan.date_formats[name]))
            votes += votes_on_order(name, written[name], fields[-1], plan.date_formats[name])
        else:
            # Polars rounds text to a decimal exactly, half to even.
            fields.append(written[name].cast(pl.String).cast(kind, strict=False))
    kept = [pl.col(source_column(name)).cast(pl.String) for name in plan.columns.kept]
    lines = rows.select("line", *kept).hstack(fields).hstack(written.rename(lambda n: _WRITTEN + n))
    return lines.with_columns(
        pl.when(pl.col(name).is_between(*bounds)).then(name).alias(name)
        for name, bounds in contract("payment_lines").bounds.items()
    ), votes


def _faults() -> dict[str, pl.Expr]:
    """For each reason, the lines that it applies to."""
    layout = contract("payment_lines")
    missing = {f"{name}_missing": pl.col(_WRITTEN + name).is_null() for name in layout.required}
    invalid = {
        name: pl.col(name).is_null() & pl.col(_WRITTEN + name).is_not_null()
        for name in layout.bounds
    }
    broken = {}
    for name, rule in layout.row_rules.items():
        # An invalid value is not also an absent one.
        readable = [~invalid[column] for column in rule.meta.root_names() if column in invalid]
        broken[name] = pl.all_horizontal(~rule, *readable)
    return missing | {f"{name}_invalid": fault for name, fault in invalid.items()} | broken


def _for_ledger(plan: Plan, lines: pl.DataFrame) -> pl.DataFrame:
    # A claim's lines tend to come together, and then need hashing only once.
    ids = lines["claim_id"]
    starts = ids.ne_missing(ids.shift())
    keys = claim_keys(ids.filter(starts)).gather(starts.cum_sum() - 1)
    lines = lines.with_columns(keys, delivery=pl.lit(plan.delivery, pl.Int32))
    fields = [name for name in contract("ledger").schema if name != "batch"]
    return lines.select(*fields, *map(source_column, plan.columns.kept))


def _for_quarantine(
    plan: Plan, lines: pl.DataFrame, faults: dict[str, pl.Expr], records: Records
) -> pl.DataFrame:
    layout = contract("quarantine")
    if lines.is_empty() and records.malformed.is_empty():
        return layout.schema.to_frame()
    named = [pl.when(fault).then(pl.lit(name)) for name, fault in faults.items()]
    reasons = pl.concat_str(named, separator=_BETWEEN_REASONS, ignore_nulls=True)
    bad = pl.concat(
        [lines.select("line", "amount", reasons=reasons), records.malformed], how="diagonal"
    ).sort("line")
    return layout.conform(
        bad.with_columns(
            batch=pl.lit(plan.batch),
            delivery=pl.lit(plan.delivery),
            source=pl.lit(plan.source),
            text=records.text_of(bad["line"]),
        )
    )


def _commonest(bad: pl.DataFrame) -> tuple[Counter[str], dict[str, tuple[int, str]]]:
    reasons: Counter[str] = Counter()
    examples: dict[str, tuple[int, str]] = {}
    groups = bad.group_by("reasons", maintain_order=True).agg(pl.len(), pl.first("line", "text"))
    for joined, count, line, text in groups.iter_rows():
        for reason in joined.split(_BETWEEN_REASONS):
            reasons[reason] += count
            examples.setdefault(reason, (line, text))
    return reasons, examples
