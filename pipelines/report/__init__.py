"""The report: one HTML page from a run's tables. It loads nothing, and reads without its script."""

from granular.valuation.tables import Rows
from pipelines.platform import storage
from pipelines.platform.errors import redacted
from pipelines.platform.progress import log
from pipelines.warehouse.publishing import PublishedRun

FOLDER = "reports"


def render(run: PublishedRun, movement: Rows | None = None) -> str:
    """`movement` has the tables of a movement from another start than the run's own."""
    # Matplotlib takes a second to import, which only a report should pay.
    from pipelines.report.page import page

    return page(run, movement)


def report_location(run: PublishedRun) -> str:
    return run.warehouse.locate(FOLDER, f"{run.run_id}.html")


def store_report(run: PublishedRun) -> None:
    """Store the report in the warehouse. The run is published already, so no fault may fail it."""
    try:
        storage.write_bytes(report_location(run), render(run).encode())
    except Exception as error:
        log.warning(
            "Run %s is published, but has no report (%s). Try `granular report --out FILE`.",
            run.run_id,
            redacted(str(error) or type(error).__name__),
        )
    else:
        log.info("The report is %s", report_location(run))


def renew_report(run: PublishedRun) -> None:
    """A stored report says whether its run is booked, which a sign-off changes."""
    if storage.read_bytes(report_location(run)) is not None:
        store_report(run)
