"""Book a run for its valuation date, with a record of who did so, when and why.

A signed run is never dropped. To sign off another run for the same date is a restatement.
"""

from argparse import ArgumentParser, Namespace

from flows.arguments import settings_from
from flows.terminal import cell_text


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("run", metavar="RUN", nargs="?", help="(default: the current run)")
    parser.add_argument("--by", required=True, metavar="NAME", help="who signs")
    parser.add_argument("--reason", required=True, metavar="TEXT", help="why, for the record")


def execute(arguments: Namespace) -> None:
    from pipelines.ledger.upgrade import upgrade
    from pipelines.report import renew_report
    from pipelines.reserve.booked import consequences
    from pipelines.warehouse.booking import sign_off
    from pipelines.warehouse.publishing import PublishedRun

    settings = settings_from(arguments)
    run = PublishedRun.open(warehouse := settings.open_warehouse(), arguments.run)
    # A release that knows no sign-offs would drop the run, so it must refuse the warehouse.
    upgrade(warehouse)
    signed, is_new = sign_off(run, arguments.by, arguments.reason)
    lines = [
        f"Run {run.run_id} {'is' if is_new else 'was already'} booked for {signed.as_of}. "
        f"{signed.signed_by} signed it off on {signed.signed_at:%Y-%m-%d at %H:%M} UTC: "
        f"{signed.reason}",
        *consequences(run, signed),
    ]
    print("\n".join(map(cell_text, lines)), flush=True)
    for run_id in filter(None, [run.run_id, signed.restates]):
        renew_report(PublishedRun(warehouse, run_id))
    if settings.export.sql_url is not None:
        from pipelines.export.database import send

        print(send(run, settings.export))
