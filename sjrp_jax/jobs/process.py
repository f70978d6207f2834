"""What every command does to its own process: the compilation cache, and a clean exit."""

import atexit
import gc
import sys
from collections.abc import Callable

from sjrp_jax.errors import UserError
lazy from sjrp_jax.jobs import cache


class Stopped(Exception):
    """A signal ended training, and the state was saved."""

    def __init__(self, signal_number: int, step: int) -> None:
        super().__init__(f"Stopped at step {step} and saved. Run the same command to resume.")
        self.exit_code = 128 + signal_number


def use_compilation_cache() -> None:
    """Keeps compiled programs between runs, unless JAX's own settings already say where."""
    cache.use()


def exit_code(command: Callable[[], object]) -> int:
    """Runs a command, and turns what the user can fix into one line with no traceback."""
    # Importing JAX and tracing make many objects that live to the end. Searching them for
    # cycles less often, and not at exit, saves a short command a tenth of its time.
    gc.set_threshold(50_000)
    atexit.register(gc.freeze)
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
