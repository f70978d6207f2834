"""Errors whose message is meant for the user and is shown without a traceback."""


class UserError(Exception):
    """Something the user can fix; the message says how."""


class InputError(UserError, ValueError):
    """A bad file, flag, config value or argument."""


class TrainingDiverged(UserError, FloatingPointError):
    """The training loss is no longer finite."""
