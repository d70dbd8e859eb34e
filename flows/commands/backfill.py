"""Value each period end in a range of past dates.

Each date becomes a published run, which `show --run` reads. The current valuation stays current.
"""

from argparse import ArgumentParser, Namespace
from datetime import date

from flows.arguments import GRAINS, add_flags, add_known_at_flag, add_override_flag, settings_from
from pipelines.platform.errors import DataRefused, UsageError


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("--from", dest="first", metavar="DATE", required=True, help="YYYY-MM-DD")
    parser.add_argument("--to", dest="last", metavar="DATE", required=True, help="included")
    parser.add_argument(
        "--every", choices=GRAINS, help="the periods whose ends are valued (default: the grain)"
    )
    add_flags(parser, "grain", "methods", "replicates", "seed", "workers", "scheduler")
    add_known_at_flag(parser)
    add_override_flag(parser)


def execute(arguments: Namespace) -> None:
    from granular.core.periods import Grain
    from pipelines.ledger.deliveries import all_deliveries
    from pipelines.ledger.versions import version_known_at
    from pipelines.platform.cluster import connect
    from pipelines.platform.progress import log
    from pipelines.reserve.backfill import backfill, period_ends
    from pipelines.reserve.histories import LedgerSource

    settings = settings_from(arguments)
    first, last = _day("--from", arguments.first), _day("--to", arguments.last)
    dates = period_ends(first, last, Grain(arguments.every or settings.grain), settings.year_end)
    version = version_known_at(all_deliveries(settings.open_warehouse()), arguments.known_at, last)
    # What would refuse every date.
    LedgerSource.open(settings.model_copy(update={"as_of": last}), version)
    refused = []
    with connect(settings) as client:
        for as_of, outcome in backfill(
            settings, dates, client, arguments.override, arguments.known_at, arguments.gates
        ):
            if isinstance(outcome, DataRefused):
                log.error("%s: %s", as_of, outcome)
                refused.append(str(as_of))
            else:
                print(f"{as_of}  {outcome.run_id}", flush=True)
    if refused:
        raise DataRefused(
            f"{len(refused)} of {len(dates)} date(s) have no run, for the reasons above: "
            f"{', '.join(refused)}."
        )


def _day(flag: str, text: str) -> date:
    try:
        return date.fromisoformat(text)
    except ValueError:
        raise UsageError(f"{flag} takes a date as YYYY-MM-DD, not `{text}`.") from None
