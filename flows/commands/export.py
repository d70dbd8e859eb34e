"""Write a published run to a workbook, CSV or Parquet, or send it to a database.

FILE.xlsx holds a summary and all tables. FILE.csv and FILE.parquet hold one table, by default
`reserves`. FILE.csv.zip and FILE.parquet.zip hold a file for each table.
"""

from argparse import ArgumentParser, Namespace

from flows.arguments import add_run_flag, settings_from
from pipelines.platform.errors import UsageError


def add_arguments(parser: ArgumentParser) -> None:
    where = parser.add_mutually_exclusive_group(required=True)
    where.add_argument("--out", metavar="FILE", help="its ending picks the format")
    where.add_argument("--sql", action="store_true", help="to the database of export.sql_url")
    add_run_flag(parser)
    parser.add_argument(
        "--table", metavar="NAME", action="append", default=[], help="only this table; repeatable"
    )


def execute(arguments: Namespace) -> None:
    from pipelines.export.database import send
    from pipelines.export.files import Target, export_file
    from pipelines.warehouse.publishing import PublishedRun

    settings, tables = settings_from(arguments), arguments.table
    if arguments.sql and tables:
        raise UsageError("A database takes all tables of a run. Leave out --table.")
    target = None if arguments.sql else Target.at(arguments.out)
    only = tables[0] if len(tables) == 1 else None
    run = PublishedRun.open(settings.open_warehouse(), arguments.run, table=only)
    if target is None:
        print(send(run, settings.export))
    else:
        print("\n".join(export_file(run, target, tables)))
