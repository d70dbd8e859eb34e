"""The `granular` command."""

import argparse
import atexit
import gc
import io
import os
import sys
from collections.abc import Sequence
from importlib import import_module
from pkgutil import iter_modules

import flows.commands
from pipelines.platform.errors import GranularError, redacted
from pipelines.platform.interrupts import Terminated, unwinding_on_sigterm
from pipelines.platform.progress import log_to_stderr
from pipelines.platform.storage import storage_fault

INTERRUPTED = 130
TERMINATED = 143


def build_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="granular", description="Turn insurance payment lines into claim reserves."
    )
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for _, name, _ in iter_modules(flows.commands.__path__):
        module = import_module(f"flows.commands.{name}")
        about = module.__doc__ or ""
        command = commands.add_parser(
            name.replace("_", "-"), help=about.splitlines()[0], description=about
        )
        module.add_arguments(command)
        command.add_argument("--warehouse", metavar="URI", help="where ledger and results are kept")
        command.add_argument("--config", metavar="FILE", help="a TOML file of settings")
        command.add_argument(
            "--set",
            metavar="KEY=VALUE",
            action="append",
            default=[],
            help="one setting; repeatable",
        )
        command.set_defaults(execute=module.execute)
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    arguments = build_parser().parse_args(argv)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    log_to_stderr()
    # Imports make a great many lasting objects, which the collector would walk again and again,
    # and once more at the exit.
    gc.set_threshold(50_000)
    atexit.register(gc.freeze)
    try:
        with unwinding_on_sigterm():
            _execute(arguments)
    except GranularError as error:
        print(f"granular: {redacted(str(error))}", file=sys.stderr)
        return error.exit_status
    except KeyboardInterrupt as stop:
        terminated = isinstance(stop, Terminated)
        print(f"granular: {'terminated' if terminated else 'interrupted'}.", file=sys.stderr)
        return TERMINATED if terminated else INTERRUPTED
    return 0


def _execute(arguments: argparse.Namespace) -> None:
    try:
        arguments.execute(arguments)
        sys.stdout.flush()
    except BrokenPipeError:
        # The reader, such as `head`, has seen enough.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except Exception as error:
        place = getattr(error, "filename", None) or "the warehouse or the output"
        if (fault := storage_fault(error, str(place))) is None:
            raise
        raise fault from None
