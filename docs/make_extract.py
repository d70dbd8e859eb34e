"""Write claims.csv for the tutorial: simulated claims, as a claims system would export them."""

import polars as pl

from granular.simulation import SEGMENTS, realistic_book

CLAIMS = 20_000
HEADER = {
    "claim_id": "Claim No",
    "segment": "Class",
    "occurrence_date": "Date of Loss",
    "report_date": "Date Notified",
    "close_date": "Date Closed",
    "payment_date": "Date Paid",
    "amount": "Amount Paid",
}


def extract() -> pl.DataFrame:
    """The motor claims as they were known at the book's valuation date, with one mistyped year."""
    book = realistic_book([model for model in SEGMENTS if model.name.startswith("Motor")])
    paid = (pl.col("payment_date") <= book.as_of).fill_null(False)
    lines = (
        book.lines(CLAIMS)
        .filter(pl.col("report_date") <= book.as_of)
        # A claim without a payment so far keeps one line, with the payment left empty.
        .filter(paid | (~paid.any() & pl.col("claim_id").is_first_distinct()).over("claim_id"))
        .with_columns(
            pl.when(paid).then(pl.col("payment_date", "amount")),
            pl.when(pl.col("close_date") <= book.as_of).then("close_date"),
        )
    )
    lines[5, "payment_date"] = lines[5, "payment_date"].replace(year=2005)
    return lines.select(*HEADER).rename(HEADER)


if __name__ == "__main__":
    lines = extract()
    lines.write_csv("claims.csv", date_format="%d/%m/%Y", float_precision=2)
    print(f"Wrote {lines.height:,} lines to claims.csv.")
