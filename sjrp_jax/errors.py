"""Errors whose message is meant for the user and is shown without a traceback."""

import contextlib
from collections.abc import Iterator


class UserError(Exception):
    """Something the user can fix; the message says how."""


class InputError(UserError, ValueError):
    """A bad file, flag, config value or argument."""


class TrainingDiverged(UserError, FloatingPointError):
    """The training loss is no longer finite."""


@contextlib.contextmanager
def explained(part: str, advice: str) -> Iterator[None]:
    """The user's code can raise anything. Its error stays attached as the cause."""
    try:
        yield
    except Exception as error:
        reason = (str(error).strip() or type(error).__name__).splitlines()[0].rstrip(".")
        raise InputError(f"The {part} cannot be used: {reason}. {advice}") from error
