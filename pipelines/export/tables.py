"""Which tables an export holds, and in what order."""

from collections.abc import Sequence

from granular.core.contracts import contracts_tagged
from pipelines.platform.errors import UsageError, suggestion
from pipelines.warehouse.publishing import PublishedRun

_MOST_READ = (
    "reserves",
    "uncertainty",
    "accounts",
    "net_accounts",
    "ceded",
    "overrides",
    "movement",
    "movement_since_booked",
    "movement_by_year",
    "cashflows",
    "triangles",
    "link_ratios",
    "development_factors",
    "diagnostic_triangles",
    "claim_estimates",
    "claim_reserves",
)


def table_names(run: PublishedRun, wanted: Sequence[str] = ()) -> list[str]:
    """Those wanted, or else all of the run's: the most read first, and its own record last."""
    record, other = ("held_runs", "runs") if run.held else ("runs", "held_runs")
    published = [name for name in contracts_tagged("published") if name not in (record, other)]
    names = [*dict.fromkeys([*_MOST_READ, *published]), record]
    for name in wanted:
        if name not in names:
            raise UsageError(f"Run {run.run_id} has no table `{name}`. {suggestion(name, names)}")
    return list(dict.fromkeys(wanted)) or names
