"""How every experiment starts: flags parsed, libraries quiet, and errors as one line."""

import logging
import sys
from collections.abc import Callable
from typing import NoReturn

from absl import app, flags

from sjrp_jax.errors import InputError
from sjrp_jax.jobs import process


def launch(main: Callable[[], None]) -> NoReturn:
    def run(_: list[str]) -> None:
        quiet_libraries()
        main()

    sys.exit(process.exit_code(lambda: app.run(run, flags_parser=_parse_flags)))


def quiet_libraries() -> None:
    """absl and submitit turn on informational logs, of which Orbax writes dozens a checkpoint."""
    for name in (None, "absl"):
        logging.getLogger(name).setLevel(logging.WARNING)


def _parse_flags(argv: list[str]) -> list[str]:
    try:
        rest = flags.FLAGS(argv)
    except (flags.Error, AttributeError, KeyError, OSError, SyntaxError, TypeError) as error:
        first_line = str(error).strip("'\"").split("\\n")[0].splitlines()[0].rstrip(".:")
        raise InputError(f"{first_line}. See --help, and docs/training.md for configs.") from None
    if rest[1:]:
        raise InputError(f"{rest[1]!r} is not a flag. Write flags as --name=value; see --help.")
    return rest
