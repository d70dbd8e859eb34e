"""The one checking stage: a chunk's records against the contract, into ledger and quarantine."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass, field, replace
from datetime import date

import polars as pl

from granular.claims.claim_keys import claim_keys
from granular.claims.line_rules import WRITTEN, line_faults
from granular.core.contracts import contract
from pipelines.ingest import claim_ids
from pipelines.ingest.control_totals import TotalRow
from pipelines.ingest.parsing.formats import Evidence, Formats, Typed
from pipelines.ingest.parsing.mapping import ColumnMap
from pipelines.ingest.parsing.sample import witnesses
from pipelines.ingest.parsing.words import Side
from pipelines.ingest.resubmission import Resubmission
from pipelines.ingest.sources.source import Chunk, Records
from pipelines.ingest.stray_dates import DayCounts
from pipelines.ingest.transactions import TransactionRules
from pipelines.ledger.checksums import Checksums
from pipelines.ledger.deliveries import NOTHING, Tally
from pipelines.ledger.layout import EVENTS, MONEY, PLAIN_COLUMNS, source_column, write_lines
from pipelines.warehouse.parts import Part
from pipelines.warehouse.tables import Warehouse

OCCURRENCES_DIFFER = "occurrence_dates_differ"
OUTLYING, STRAY = "occurrence_date_outlying", "date_stray"
EMPTY, TOTALS, FILTERED = "empty", "total rows", "of a type left out"
VOIDED, RECOVERIES, RESERVES = "voided", "recoveries", "case reserves"
CREDITS, CLOSED_BY_STATUS = "credits", "closed by their status alone"
CASE_COLUMNS = ("reserve_date", "case_reserve", "case_change")
_BETWEEN_REASONS = "; "
_MOST_PARTS = 1_000


@dataclass(frozen=True)
class Plan:
    """All that a worker needs to know about a delivery."""

    warehouse: Warehouse
    batch: str
    delivery: int
    source: str
    digest: str
    formats: Formats
    rules: TransactionRules
    resubmission: Resubmission | None = None
    conflicting_claims: pl.Series | None = None
    """Those with several occurrence dates, once a first pass has found them."""
    first_year: int | None = None
    """Of the book, once a first pass has found lines from long before."""
    last_day: date | None = None
    """Of the book, once a first pass has found stray dates after it."""
    offset_voids: pl.Series | None = None
    """The void lines that count, once a first pass has found the lines that take them back."""
    stored_ids: pl.DataFrame | None = None
    """For the lines that share a payment id, once a first pass has found them."""

    @property
    def columns(self) -> ColumnMap:
        return self.rules.columns


@dataclass(frozen=True)
class Checked:
    """What became of some chunks. Sums keep the earliest example of each reason."""

    parts: tuple[Part, ...] = ()
    read: Tally = NOTHING
    good: Tally = NOTHING
    bad: Tally = NOTHING
    mended_before: Tally = NOTHING
    set_aside: dict[str, Tally] = field(default_factory=dict)
    among_good: dict[str, Tally] = field(default_factory=dict)
    by_currency: dict[str, Tally] = field(default_factory=dict)
    totals: tuple[TotalRow, ...] = ()
    days: DayCounts = field(default_factory=DayCounts)
    evaluation_dates: frozenset[date] = frozenset()
    reasons: Counter[str] = field(default_factory=Counter)
    examples: dict[str, tuple[int, str]] = field(default_factory=dict)
    evidence: Evidence = field(default_factory=Evidence)
    witnesses: tuple[pl.DataFrame, ...] = ()
    """Rows as they were written, which show each value of the columns that are kept as text."""
    voids: tuple[pl.DataFrame, ...] = ()
    displacing: int = 0
    """Stored lines that the source does not have. Each cancels a part of a corrected payment."""
    checksums: Checksums = field(default_factory=Checksums)

    def __add__(self, later: Checked) -> Checked:
        moved = (replace(total, above=total.above + self.whole) for total in later.totals)
        return Checked(
            self.parts + later.parts,
            self.read + later.read,
            self.good + later.good,
            self.bad + later.bad,
            self.mended_before + later.mended_before,
            _added(self.set_aside, later.set_aside),
            _added(self.among_good, later.among_good),
            _added(self.by_currency, later.by_currency),
            (*self.totals, *moved),
            self.days + later.days,
            self.evaluation_dates | later.evaluation_dates,
            self.reasons + later.reasons,
            later.examples | self.examples,
            self.evidence + later.evidence,
            self.witnesses + later.witnesses,
            self.voids + later.voids,
            self.displacing + later.displacing,
            self.checksums + later.checksums,
        )

    @property
    def latest_event(self) -> date | None:
        return self.days.latest_event

    @property
    def origin_years(self) -> Counter[int]:
        return Counter(self.days.origin_years)

    @property
    def whole(self) -> int:
        """What a grand total should say, in millionths."""
        return (self.read - self.set_aside.get(TOTALS, Tally())).millionths

    def parts_of(self, table: str) -> list[Part]:
        return [part for part in self.parts if part.table == table]


def _added(these: dict[str, Tally], those: dict[str, Tally]) -> dict[str, Tally]:
    return {name: these.get(name, Tally()) + those.get(name, Tally()) for name in these | those}


def check_chunk(plan: Plan, chunk: Chunk) -> Checked:
    """Write a chunk's good and bad lines."""
    records = plan.formats.records(chunk)
    typed = _typed(plan, records.rows)
    read = _lines(plan, records.rows, typed)
    due = plan.resubmission.due(read, records.rows) if plan.resubmission else read
    if plan.offset_voids is not None:
        due = due.with_columns(is_offset=_stored_line(plan).is_in(plan.offset_voids.implode()))
    lines, faults = plan.rules.of(due)
    faults = _faults(plan, lines) | faults
    is_bad = lines.lazy().select(pl.any_horizontal(faults.values())).collect().to_series()
    is_bad = is_bad.fill_null(False)
    stored = lines.filter(~is_bad) if is_bad.any() else lines
    bad = _for_quarantine(plan, lines.filter(is_bad), faults, records, read)
    parts, displacing, checksums = [], 0, Checksums()
    if stored.height:
        parts.append(write_lines(plan.warehouse, plan.batch, rows := _for_ledger(plan, stored)))
        displacing, checksums = rows.height - stored.height, Checksums.of(rows)
    if bad.height and not plan.resubmission:
        parts.append(plan.warehouse.write_part("quarantine", bad, {"batch": plan.batch}))
    totals, of_totals = _total_rows(plan, records, read)
    reasons, examples = _commonest(bad)
    return _of_stored(stored) + Checked(
        tuple(parts),
        read=Tally.of(read) + Tally(records.malformed.height + records.empty_lines) + of_totals,
        bad=Tally.of(bad, "amount"),
        mended_before=Tally.of(read) - Tally.of(lines),
        set_aside={EMPTY: Tally(records.empty_lines), TOTALS: of_totals},
        totals=totals,
        reasons=reasons,
        examples=examples,
        evidence=typed.evidence,
        witnesses=_witnesses(plan, records.rows, read),
        voids=_voids(plan, stored),
        displacing=displacing,
        checksums=checksums,
    )


def _stored_line(plan: Plan) -> pl.Expr:
    return pl.col("mends" if plan.resubmission else "line").alias("line")


def _witnesses(plan: Plan, rows: pl.DataFrame, read: pl.DataFrame) -> tuple[pl.DataFrame, ...]:
    shown = [*plan.columns.kept.values(), *plan.columns.fields.get("transaction_type", ())]
    if not shown:
        return ()
    return (witnesses(rows, shown, (read["stated_amount"] < 0).fill_null(False)),)


def _voids(plan: Plan, lines: pl.DataFrame) -> tuple[pl.DataFrame, ...]:
    if "is_void" not in lines or (voids := lines.filter("is_void")).is_empty():
        return ()
    named = pl.col("payment_id") if "payment_id" in voids else pl.lit(None, pl.String)
    return (
        voids.select(
            *(_stored_line(plan), "claim_id", claim_keys(voids["claim_id"]), "voided"),
            payment_id=named,
            payment_date="void_date",
            amount="void_amount",
        ),
    )


def _typed(plan: Plan, rows: pl.DataFrame) -> Typed:
    formats, columns = plan.formats, plan.columns
    fields = (formats.written(n) if n in formats else columns.value(n) for n in columns.fields)
    return formats.typed(rows.select(fields))


def _lines(plan: Plan, rows: pl.DataFrame, typed: Typed) -> pl.DataFrame:
    """The fields, null where unreadable, each beside what was written."""
    columns = plan.columns
    kept = {
        source_column(n): pl.col(source_column(c)).cast(pl.String) for n, c in columns.kept.items()
    }
    lines = rows.select("line", **kept).hstack(typed.values)
    lines = lines.hstack(typed.written.rename(lambda name: WRITTEN + name))
    given = {"stated_amount": pl.col(columns.money) if columns.money else pl.lit(None, MONEY)}
    if "claim_id" not in lines:
        given["claim_id"] = pl.format("{}:{}", pl.lit(plan.digest[:12]), "line")
    elif (settings := plan.rules.settings).claim_prefix or settings.claim_id_digits:
        is_mended = plan.resubmission is not None
        given["claim_id"] = claim_ids.as_stored(pl.col("claim_id"), settings, is_mended)
    if "evaluation_date" in columns.layout.schema and "evaluation_date" not in lines:
        given["evaluation_date"] = pl.lit(plan.rules.settings.evaluation_date)
    return lines.with_columns(**given)


def _faults(plan: Plan, lines: pl.DataFrame) -> dict[str, pl.Expr]:
    """For each reason, the lines that it applies to."""
    faults = line_faults(plan.columns.layout, plan.columns.fields, lines.columns)
    if plan.conflicting_claims is not None:
        faults[OCCURRENCES_DIFFER] = pl.col("claim_id").is_in(plan.conflicting_claims.implode())
    if plan.first_year is not None:
        faults[OUTLYING] = pl.col("occurrence_date").dt.year() < plan.first_year
    if plan.last_day is not None:
        days = (pl.col(name) for name in EVENTS if name in lines)
        strays = (day.is_between(plan.last_day, date.today(), closed="right") for day in days)
        faults[STRAY] = pl.any_horizontal(strays)
    return faults


def _for_ledger(plan: Plan, lines: pl.DataFrame) -> pl.DataFrame:
    # A claim's lines tend to come together, and then need hashing only once.
    ids = lines["claim_id"]
    starts = ids.ne_missing(ids.shift())
    keys = claim_keys(ids.filter(starts)).gather(starts.cum_sum() - 1)
    number = pl.lit(plan.delivery, pl.Int32)
    lines = lines.with_columns(keys, delivery=number, known_from=number)
    lines = lines.rename({"reserve_change": "case_change"}, strict=False)
    if plan.resubmission:
        lines = plan.resubmission.in_their_places(lines)
    types, fields = contract("ledger").schema, [*PLAIN_COLUMNS, *plan.rules.extra_columns]
    fields += ["closed_by_status"] if "closed_by_status" in lines else []
    lines = lines.with_columns(pl.lit(None, types[n]).alias(n) for n in fields if n not in lines)
    lines = lines.select(*fields, *map(source_column, plan.columns.kept))
    return lines if plan.stored_ids is None else _with_stored_ids(lines, plan.stored_ids)


def _with_stored_ids(lines: pl.DataFrame, ids: pl.DataFrame) -> pl.DataFrame:
    """And a line without money for each loaded one that they displace."""
    ids = ids.filter(pl.col("line").is_between(lines["line"].min(), lines["line"].max()))
    found = lines.join(ids, on="line", how="left", maintain_order="left")
    lines = found.with_columns(payment_id=pl.coalesce("stored_id", "payment_id")).select(
        lines.columns
    )
    if (displacing := found.filter(pl.col("displaces").list.len() > 0)).is_empty():
        return lines
    moved = ("payment_date", "amount", "stated_amount", *CASE_COLUMNS)
    displacing = displacing.explode("displaces").select(
        pl.col(
            name for name in lines.columns if name not in (*moved, "line", "payment_id", "filtered")
        ),
        line=-(pl.col("line") * _MOST_PARTS + pl.int_range(pl.len()).over("line")),
        payment_id="displaces",
        filtered=True,
    )
    return pl.concat([lines, displacing], how="diagonal")


def _of_stored(lines: pl.DataFrame) -> Checked:
    """What the record of the delivery says about the lines that go into the ledger."""
    good = lines.filter(~pl.col("filtered")) if "filtered" in lines else lines
    kinds = {
        VOIDED: pl.col("is_void"),
        RECOVERIES: pl.col("kind") == "recovery",
        CREDITS: pl.col("side") == Side.MINUS,
        CLOSED_BY_STATUS: pl.col("closed_by_status"),
    }
    among = {
        name: Tally.of(good.filter(where))
        for name, where in kinds.items()
        if where.meta.root_names()[0] in lines
    }
    if "is_reserve" in lines:
        among[RESERVES] = Tally.of(good.filter("is_reserve"))
    currencies = lines.drop_nulls("currency").group_by("currency") if "currency" in lines else ()
    evaluated = lines["evaluation_date"].unique() if "evaluation_date" in lines else ()
    return Checked(
        good=Tally.of(good),
        set_aside={FILTERED: Tally.of(lines) - Tally.of(good)},
        among_good=among,
        by_currency={str(name): Tally.of(rows) for (name,), rows in currencies},
        days=DayCounts.of(lines),
        evaluation_dates=frozenset(evaluated),
    )


def _total_rows(
    plan: Plan, records: Records, lines: pl.DataFrame
) -> tuple[tuple[TotalRow, ...], Tally]:
    if records.totals.is_empty() or not (money := plan.columns.money):
        return (), Tally(records.totals.height)
    stated = plan.formats.typed(records.totals.select(plan.formats.written(money))).values
    above = pl.concat([pl.Series([0], dtype=pl.Int128), lines["stated_amount"].to_physical()])
    above = above.fill_null(0).cum_sum().gather(lines["line"].search_sorted(records.totals["line"]))
    rows = zip(records.totals["line"], stated[money].to_physical(), above, strict=True)
    return tuple(TotalRow(*row) for row in rows if row[1] is not None), Tally.of(stated, money)


def _for_quarantine(
    plan: Plan,
    lines: pl.DataFrame,
    faults: dict[str, pl.Expr],
    records: Records,
    read: pl.DataFrame,
) -> pl.DataFrame:
    layout = contract("quarantine")
    if lines.is_empty() and records.malformed.is_empty():
        return layout.schema.to_frame()
    named = [pl.when(fault).then(pl.lit(name)) for name, fault in faults.items()]
    reasons = pl.concat_str(named, separator=_BETWEEN_REASONS, ignore_nulls=True)
    values = read.join(lines, on="line", how="semi").select("line", values=_for_export(plan))
    refused = lines.select("line", amount="stated_amount", reasons=reasons).join(values, on="line")
    bad = pl.concat([refused, records.malformed], how="diagonal").sort("line")
    return layout.conform(
        bad.with_columns(
            batch=pl.lit(plan.batch),
            delivery=pl.lit(plan.delivery),
            source=pl.lit(plan.source),
            text=records.text_of(bad["line"]),
        )
    )


def _for_export(plan: Plan) -> pl.Expr:
    """What could be read is put in the contract's own format, so that it needs no second guess."""
    values = {"claim_id": pl.col("claim_id")}
    for name in plan.columns.fields:
        plain = pl.col(name).cast(pl.String)
        if name in plan.formats.marks:
            plain = plain.str.strip_suffix("0000")
        values[name] = pl.coalesce(plain, pl.col(WRITTEN + name).cast(pl.String))
    values |= {name: pl.col(name) for name in map(source_column, plan.columns.kept)}
    return pl.struct(value.alias(name) for name, value in values.items()).struct.json_encode()


def _commonest(bad: pl.DataFrame) -> tuple[Counter[str], dict[str, tuple[int, str]]]:
    reasons: Counter[str] = Counter()
    examples: dict[str, tuple[int, str]] = {}
    groups = bad.group_by("reasons", maintain_order=True).agg(pl.len(), pl.first("line", "text"))
    for joined, count, line, text in groups.iter_rows():
        for reason in joined.split(_BETWEEN_REASONS):
            reasons[reason] += count
            examples.setdefault(reason, (line, text))
    return reasons, examples
