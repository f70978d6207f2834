"""What every command does to its own process: the compilation cache, and a clean exit."""

import sys
from collections.abc import Callable

from sjrp_jax.errors import UserError


class Stopped(Exception):
    """A signal ended training, and the state was saved."""

    def __init__(self, signal_number: int, step: int) -> None:
        super().__init__(f"Stopped at step {step} and saved. Run the same command to resume.")
        self.exit_code = 128 + signal_number


def use_compilation_cache() -> None:
    """Keeps compiled programs between runs, unless JAX's own settings already say where."""
    from sjrp_jax.jobs import cache  # It imports JAX.

    cache.use()


def exit_code(command: Callable[[], object]) -> int:
    """Runs a command, and turns what the user can fix into one line with no traceback."""
    try:
        command()
    except UserError as error:
        print(f"error: {error}", file=sys.stderr)
        return 2
    except Stopped as stop:
        print(stop, file=sys.stderr)
        return stop.exit_code
    except KeyboardInterrupt:
        print("Interrupted.", file=sys.stderr)
        return 130
    return 0
