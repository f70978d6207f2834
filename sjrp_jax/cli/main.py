"""The sjrp command. Subcommands import NumPy and JAX only when they run, so help is quick."""

import argparse
import io
import os
import sys
from collections.abc import Sequence
from importlib import metadata

from sjrp_jax.cli import backtest, check, order, place, plan, settings, solve
from sjrp_jax.jobs import process

_COMMANDS = {
    "check": check,
    "plan": plan,
    "place": place,
    "solve": solve,
    "order": order,
    "backtest": backtest,
}
_CLOSED_PIPE = 141  # As a shell reports SIGPIPE.


def build_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="sjrp",
        description="When to order, and how much, for items that share the cost of an order.",
        epilog="`sjrp COMMAND --help` lists a command's flags.",
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"sjrp {_version()}")
    commands = parser.add_subparsers(metavar="COMMAND", required=True)
    for name, module in _COMMANDS.items():
        command = commands.add_parser(
            name, help=module.SUMMARY, description=module.SUMMARY, allow_abbrev=False
        )
        module.add_arguments(command)
        settings.add_argument(command)
        command.set_defaults(run=module.run)
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    """Runs one command and returns its exit code."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # A name may not fit the code page.
    try:
        try:
            return process.exit_code(lambda: _run(argv))
        finally:
            sys.stdout.flush()
    except BrokenPipeError:
        # Python flushes both streams again as it exits.
        for stream in (sys.stdout, sys.stderr):
            os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())
        return _CLOSED_PIPE


def _run(argv: Sequence[str] | None) -> None:
    args = settings.parse(build_parser(), argv)
    args.is_command = argv is None  # And not a call from a program.
    args.run(args)


def _version() -> str:
    try:
        return metadata.version("sjrp-jax")
    except metadata.PackageNotFoundError:
        return "(not installed)"
