"""sjrp check: how the files of a plan are read, and all that is wrong with them."""

import argparse
import os
import pathlib

from sjrp_jax.cli import plan, problem_flags
from sjrp_jax.cli.solve import print_remarks
from sjrp_jax.errors import InputError
from sjrp_jax.remarks import Doubt, Record
lazy from sjrp_jax.planner.request import read_request
lazy from sjrp_jax.planner.settings_file import Settings
lazy from sjrp_jax.runs import storage

SUMMARY = "Show how the files of a plan are read and every problem, and write a settings file."

_DEFAULT = "sjrp.toml"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    plan.add_arguments(parser)
    for action in parser._actions:
        action.required = False
        if action.dest in ("out", "overwrite"):
            action.help = argparse.SUPPRESS  # Taken, so that a plan's command line can be checked.
    add = parser.add_argument
    add("--save", metavar="FILE", help=f"the settings file to write (default: {_DEFAULT}, if new)")


def run(args: argparse.Namespace) -> None:
    if args.save and os.path.exists(args.save) and not args.overwrite:
        raise InputError(
            f"{args.save!r} exists. Give another --save, or --overwrite to replace it."
        )
    options, record, request = problem_flags.options_from(args), Record([]), None
    own = {
        name: getattr(args, name)
        for name in ("items", "stock", "forecast", "forecast_column", "today", "seed", "budget")
    }
    with record.attempt():
        request = read_request(options=options, record=record, **own)
    warnings = request.warnings if request else [t for t in record.said if isinstance(t, Doubt)]
    print_remarks([text for text in record.said if not isinstance(text, Doubt)], warnings)

    path = pathlib.Path(args.save or _DEFAULT)
    if record.readings and (args.save or not (args.settings or path.exists())):
        storage.write_text(path, Settings(own | options.given(), record).text(path.parent))
        print(f"Wrote these settings to {path}. Go on with: sjrp plan --settings {path}")
    elif record.readings:
        print("No settings file was written. Give --save FILE for one.")
    record.raise_problems()
    print(f"The files can be planned from{', but check the warnings' * bool(warnings)}.")
