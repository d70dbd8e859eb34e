"""Books to report on, and the numbers of a page."""

from datetime import date

from pipelines.ingest import ingest
from pipelines.settings import load_settings

AS_OF = date(2024, 12, 31)


def loaded(folder, lines, *assignments, **flags):
    lines.write_csv(folder / "lines.csv")
    plain = {"as_of": AS_OF, "grain": "year", "methods": "chain_ladder", "replicates": 0}
    given = load_settings(None, assignments, {"warehouse": str(folder / "w"), **plain, **flags})
    ingest([str(folder / "lines.csv")], given)
    return given


def total(run, method, measure="paid", **where):
    return run.table("reserves").filter(method=method, measure=measure, **where)["reserve"].sum()


def number(text):
    return float(text.split()[0].rstrip("%").replace(",", "").replace("−", "-"))


def rows_of(page, selector):
    """Each row's numbers by its heading."""
    rows = (row.split("\t") for row in page.texts(f"{selector} tbody tr"))
    return {name: [number(c.strip()) for c in cells if c.strip("–\n")] for name, *cells in rows}
