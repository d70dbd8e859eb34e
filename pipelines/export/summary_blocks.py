"""What the summary sheet shows of a close, below the totals: IBNR, reinsurance and movement."""

from collections.abc import Iterator

import polars as pl

from granular.valuation.headlines import SELECTED, lead_method
from pipelines.warehouse.movements import stored_movement
from pipelines.warehouse.publishing import PublishedRun

Block = tuple[str, pl.DataFrame]
"""A title, and rows under their headings. The `Segment` of the whole book is null."""

_ACCOUNTS = {
    "segment": "Segment",
    "method": "Method",
    "paid": "Paid",
    "case_reserve": "Case reserves",
    "wide_ibnr": "Wide IBNR",
    "unpaid": "Unpaid",
    "ultimate": "Ultimate",
    "discounted_unpaid": "Discounted",
    "handling_reserve": "Handling costs",
    "premium": "Premium",
}


def close_blocks(run: PublishedRun, headlines: pl.DataFrame) -> Iterator[Block]:
    """By the lead method, in the first measure that is money. Those with no rows are left out."""
    measure = next((name for name in ("paid", "incurred") if name in headlines["measure"]), None)
    if measure is None:
        return
    lead = {"measure": measure, "method": lead_method(headlines.filter(measure=measure))}
    blocks = (
        _accounts(run.table("accounts").filter(**lead)),
        _reinsurance(run.table("net_accounts")),
        _movement(stored_movement(run)["movement"].filter(**lead), measure),
    )
    yield from (block for block in blocks if block[1].height)


def judgement_lines(run: PublishedRun) -> list[str]:
    """Paid and incurred have one ultimate, so an override of both is listed once."""
    rows = run.table("overrides")
    if "paid" in rows["measure"]:
        rows = rows.filter(pl.col("measure") != "incurred")
    lines = []
    for own in rows.iter_rows(named=True):
        what = f"claims from {own['origin_start']} to {own['origin_end']}"
        what = f"claim {own['claim_id']}" if own["claim_id"] else what
        change = f"{own['reserve'] - own['reserve_before']:+,.0f}"
        change += " claims" * (own["measure"] == "count")
        made = own["made_for"] and f"made for {own['made_for']}"
        status = (own["status"] or "applied").replace("_", " ")
        about = ", ".join(filter(None, (own["author"], made, status)))
        lines.append(f"{own['segment']}, {what}: {change} ({about}). {own['reason']}")
    return lines


def _accounts(rows: pl.DataFrame) -> Block:
    rows = rows.filter(pl.col("year_start").is_null(), pl.col("case_reserve").is_not_null())
    shown = [name for name in _ACCOUNTS if name == "segment" or rows[name].is_not_null().any()]
    if (rows["discounted_unpaid"] - rows["unpaid"]).abs().sum() < 0.01:
        shown = [name for name in shown if name != "discounted_unpaid"]
    title = "Case reserves and IBNR in the wide sense, which is all the rest of what is unpaid"
    return title, rows.select(pl.col(name).alias(_ACCOUNTS[name]) for name in shown)


def _reinsurance(rows: pl.DataFrame) -> Block:
    def of(view: str, column: str) -> pl.Expr:
        return pl.col(column).filter(pl.col("view") == view).first()

    columns = {
        "Method": pl.lit(SELECTED),
        "Gross": of("gross", "reserve"),
        "Ceded": of("ceded", "reserve"),
        "Net": of("net", "reserve"),
        "Net, discounted": of("net", "discounted"),
        "Net 5%": of("net", "p05"),
        "Net 95%": of("net", "p95"),
        "Net 99.5%": of("net", "p995"),
    }
    totals = rows.filter(pl.col("year_start").is_null()).rename({"segment": "Segment"})
    title = "Unpaid amounts net of reinsurance"
    return title, totals.group_by("Segment", maintain_order=True).agg(**columns)


def _movement(rows: pl.DataFrame, measure: str) -> Block:
    """Each row adds up from left to right."""
    judgement = pl.col("judgement").fill_null(0)
    columns = {
        "Segment": pl.col("segment"),
        "Method": pl.col("method"),
        "Opening": pl.col("opening"),
        measure.capitalize(): 0 - pl.col("payments"),
        "New origins": pl.col("new_origins"),
        "Experience": pl.col("experience"),
        "Scope": pl.col("scope"),
        "Judgement": judgement,
        "Other settings": pl.col("changed_settings") - judgement,
        "Closing": pl.col("closing"),
    }
    since = rows["from_as_of"].first()
    return f"Movement of the {measure} reserve since {since!s}", rows.select(**columns)
