"""Take a wrong delivery out of the ledger, with a record.

Nothing is deleted: published runs and earlier versions of the ledger stay as they were.
"""

from argparse import ArgumentParser, Namespace

from flows.arguments import settings_from


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("delivery", type=int, help="its number; see `granular show deliveries`")
    parser.add_argument("--reason", required=True, metavar="TEXT", help="why, for the record")


def execute(arguments: Namespace) -> None:
    from pipelines.ledger import withdraw

    warehouse = settings_from(arguments).open_warehouse()
    print("\n".join(withdraw(warehouse, arguments.delivery, arguments.reason)))
