"""--settings FILE: any flags, kept in a TOML file so that the weekly command is short."""

import argparse
import difflib
import os
import sys
import tomllib
from collections.abc import Sequence
from typing import Any

from sjrp_jax.errors import InputError

_PATHS = ("FILE", "DIR", "ITEMS", "PROBLEM")  # The metavars of arguments that name a path.


def add_argument(command: argparse.ArgumentParser) -> None:
    command.add_argument(
        "--settings", metavar="FILE", help="a TOML file of flags; those given here win over it"
    )


def parse(parser: argparse.ArgumentParser, argv: Sequence[str] | None) -> argparse.Namespace:
    """Parses a command line, after adding the flags of its settings file that it lacks."""
    argv = list(sys.argv[1:] if argv is None else argv)
    (commands,) = (action.choices for action in parser._actions if isinstance(action.choices, dict))
    finder = argparse.ArgumentParser("sjrp", add_help=False, allow_abbrev=False)
    add_argument(finder)
    path = finder.parse_known_args(argv)[0].settings
    if path is None or argv[0] not in commands:
        return parser.parse_args(argv)
    known = {name: _arguments(command) for name, command in commands.items()}
    settings = _read(path, known, argv[0])
    given = {word.partition("=")[0] for word in argv}
    added: list[str] = []
    positional = {}
    for key, value in settings.items():
        action = known[argv[0]][key]
        texts = [_text(path, key, each, action) for each in _values(path, key, value, action)]
        if not action.option_strings:
            positional[action.dest] = texts[0]
        elif action.nargs == 0:
            added += [action.option_strings[-1]] * value
        elif not given & set(action.option_strings):
            added += [f"{action.option_strings[-1]}={text}" for text in texts]
    args = parser.parse_args([argv[0], *added, *argv[1:]])
    vars(args).update({key: text for key, text in positional.items() if not getattr(args, key)})
    return args


def _arguments(command: argparse.ArgumentParser) -> dict[str, argparse.Action]:
    """A command's arguments by their keys. The optional file of items is "items"."""
    return {
        action.option_strings[-1].lstrip("-") if action.option_strings else "items": action
        for action in command._actions
        if action.dest not in ("help", "settings")
        and (action.option_strings or action.nargs == "?")
    }


def _read(path: str, known: dict[str, dict[str, Any]], command: str) -> dict[str, Any]:
    """The settings of one command: those for all that it takes, and then those of its table."""
    try:
        with open(path, encoding="utf-8-sig") as file:
            document = tomllib.loads(file.read(1_000_000))
    except OSError as error:
        raise InputError(f"{path!r} cannot be read ({error.strerror}). Check the path.") from None
    except ValueError as error:
        raise InputError(
            f"{path!r} is not TOML in UTF-8 ({error}). Write lines like: history = 'sales.csv'"
        ) from None
    tables = {name: document.pop(name) for name in known if isinstance(document.get(name), dict)}
    everywhere = {key for keys in known.values() for key in keys}
    settings = {}
    for name, table in {"": document, **tables}.items():
        for written, value in table.items():
            key, allowed = written.lstrip("-").replace("_", "-"), known.get(name, everywhere)
            if key not in allowed:
                close = difflib.get_close_matches(key, allowed, 1)
                fix = f"Did you mean {close[0]}?" if close else "`sjrp COMMAND --help` lists them."
                raise InputError(
                    f"{path!r}: {written!r} is no flag of sjrp {name}".strip() + f". {fix}"
                )
            if name in ("", command) and key in known[command]:
                settings[key] = value
    return settings


def _values(path: str, key: str, value: Any, action: argparse.Action) -> list[Any]:
    """The uses of a flag. A table stands for NAME=VALUE pairs."""
    if (action.nargs == 0) != isinstance(value, bool):
        needs = "true or false" if action.nargs == 0 else "a text or a number"
        raise InputError(f"{path!r}: {key} should be {needs}.")
    if not isinstance(value, list | dict):
        return [value]
    if not isinstance(action, argparse._AppendAction):
        raise InputError(f"{path!r}: {key} takes one value, not several.")
    if isinstance(value, list):
        return value
    return [
        f"{name}={each}"
        for name, values in value.items()
        for each in (values if isinstance(values, list) else [values])
    ]


def _text(path: str, key: str, value: Any, action: argparse.Action) -> str:
    """A value as it would be typed, checked here so that a fault names the file."""
    text = str(value)
    if action.metavar in _PATHS:
        return os.path.join(os.path.dirname(path), os.path.expanduser(text))
    try:
        if callable(action.type):
            action.type(text)
        if action.choices and text not in action.choices:
            raise ValueError(f"give one of {', '.join(action.choices)}")
    except (argparse.ArgumentTypeError, ValueError) as error:
        raise InputError(f"{path!r}: {key} is wrong: {error}.") from None
    return text
