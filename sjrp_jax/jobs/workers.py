"""Processes that share NumPy work in many small steps, which threads cannot."""

import concurrent.futures
import contextlib
import importlib
import multiprocessing
import os
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from typing import Any

_MOST = 8  # Each takes up to a quarter of a gigabyte.
_START = "fork" if sys.platform == "linux" else "spawn"


@contextlib.contextmanager
def shared_map(wanted: int, module: str) -> Iterator[Callable[..., Any]]:
    """Gives a `map` over up to `wanted` processes, which have `module` imported.

    On Linux they are forks, which need import nothing, so JAX must not have run yet. Elsewhere each
    imports `__main__`. So this is for our own commands, and not for a user's script.
    """
    importlib.import_module(module)
    pool, context = None, multiprocessing.get_context(_START)
    if (count := min(wanted, os.process_cpu_count() or 1, _MOST)) > 1:
        with contextlib.suppress(OSError, NotImplementedError):  # Some systems have no semaphores.
            pool = concurrent.futures.ProcessPoolExecutor(count, context, _begin, (module,))
    if pool is None:
        yield map
        return
    try:
        # Ctrl-C is for this process alone, and new ones inherit that it is ignored.
        handler = signal.signal(signal.SIGINT, signal.SIG_IGN)
        try:
            for _ in range(count):
                pool.submit(int)
        finally:
            signal.signal(signal.SIGINT, handler)
        yield pool.map
    finally:
        pool.shutdown(cancel_futures=True)


def _begin(module: str) -> None:
    def end_with_parent() -> None:
        multiprocessing.parent_process().join()  # type: ignore[union-attr]
        os._exit(1)

    threading.Thread(target=end_with_parent, daemon=True).start()
    importlib.import_module(module)
