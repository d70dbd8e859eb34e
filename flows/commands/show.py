"""Print one table of the current run.

`runs` lists every published run, `held_runs` those that failed a gate, and `sign_offs` who
booked which. `deliveries`, `quarantine` and `waiting` belong to the ledger.
"""

from argparse import ArgumentParser, Namespace

from flows.arguments import add_run_flag, settings_from
from flows.terminal import add_format_flag, text_table, write_data
from pipelines.platform.errors import UsageError, suggestion

MOST_ROWS = 2000


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("table", metavar="TABLE", help="such as reserves, uncertainty, diagnostics")
    add_run_flag(parser)
    add_format_flag(parser)


def execute(arguments: Namespace) -> None:
    from granular.core.contracts import contract, contracts_tagged
    from pipelines.ledger import read_deliveries, read_quarantine, read_waiting
    from pipelines.platform.progress import log
    from pipelines.warehouse.booking import sign_offs
    from pipelines.warehouse.publishing import PublishedRun, read_held_runs, read_runs

    name, warehouse = arguments.table, settings_from(arguments).open_warehouse()
    of_ledger = {
        "quarantine": read_quarantine,
        "deliveries": read_deliveries,
        "waiting": read_waiting,
    }
    of_all_runs = {"runs": read_runs, "held_runs": read_held_runs, "sign_offs": sign_offs}
    if name not in (tables := [*contracts_tagged("published"), "sign_offs", *of_ledger]):
        raise UsageError(f"There is no table `{name}`. {suggestion(name, tables)}")
    if name in of_ledger:
        if arguments.run is not None:
            log.warning("`%s` belongs to the ledger as it is now, so --run is ignored.", name)
        frame, title = of_ledger[name](warehouse), name
    elif name in of_all_runs and arguments.run is None:
        frame, title = of_all_runs[name](warehouse), name
    else:
        run = PublishedRun.open(warehouse, arguments.run, table=name)
        is_signed = name == "sign_offs"
        frame = sign_offs(warehouse).filter(run_id=run.run_id) if is_signed else run.table(name)
        title = f"{name} of run {run.run_id}"
        if arguments.format == "table":
            title += f", as of {run.table('runs')['as_of'].item()}"
            frame = frame.drop("run_id", "as_of")
    if frame.is_empty() and warehouse.format_version() is None:
        log.warning("There is no warehouse at %s. Name one with --warehouse.", warehouse.uri)
    if arguments.format != "table":
        write_data(frame, arguments.format)
        return
    factors = () if name in of_ledger else contract(name).factors
    print(f"{title}: {frame.height:,} row(s)\n\n{text_table(frame.head(MOST_ROWS), factors)}")
    if frame.height > MOST_ROWS:
        print(f"... and {frame.height - MOST_ROWS:,} more. --format csv gives all rows.")
