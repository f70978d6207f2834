"""How every experiment starts: flags parsed, libraries quiet, and errors as one line."""

import importlib.machinery
import logging
import sys
from collections.abc import Callable
from types import ModuleType
from typing import NoReturn

from absl import app, flags
from ml_collections.config_flags import config_flags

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


def _load_config_file(name: str, path: str) -> ModuleType:
    module = sys.modules[name] = ModuleType(name)
    module.__file__ = path
    importlib.machinery.SourceFileLoader(name, path).exec_module(module)
    return module


def _parse_flags(argv: list[str]) -> list[str]:
    # That of ml_collections 1.1 calls `load_module`, which Python 3.15 no longer has.
    config_flags._load_source = _load_config_file
    try:
        rest = flags.FLAGS(argv)
    except (flags.Error, AttributeError, KeyError, OSError, SyntaxError, TypeError) as error:
        first_line = str(error).strip("'\"").split("\\n")[0].splitlines()[0].rstrip(".:")
        raise InputError(f"{first_line}. See --help, and docs/training.md for configs.") from None
    if rest[1:]:
        raise InputError(f"{rest[1]!r} is not a flag. Write flags as --name=value; see --help.")
    return rest
