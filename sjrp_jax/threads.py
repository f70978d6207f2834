"""How the work uses the machine's cores."""

import concurrent.futures
import contextlib
import functools
import threading
from collections.abc import Callable, Iterator
from typing import Any

import jax
import threadpoolctl

_this_thread = threading.local()
_lock = threading.Lock()
_holders: list[contextlib.ExitStack] = []  # One entry a call in progress, all the same limit.


@contextlib.contextmanager
def one_blas_thread() -> Iterator[None]:
    """Also a decorator. The caller's setting returns when the last call, in any thread, ends.

    Our NumPy matrices are small. BLAS's threads spin while they wait for each other, so on a busy
    machine they slow such work tenfold. A caller may have loaded NumPy already, when it is too
    late for OPENBLAS_NUM_THREADS.
    """
    import scipy.special  # noqa: F401  SciPy has a BLAS of its own, and only a loaded one is limited.

    with _lock:
        _holders.append(_holders[0] if _holders else contextlib.ExitStack())
        if len(_holders) == 1:
            _holders[0].enter_context(threadpoolctl.threadpool_limits(1, user_api="blas"))
    try:
        yield
    finally:
        with _lock:
            limit = _holders.pop()
            if not _holders:
                limit.close()


@contextlib.contextmanager
def background(wanted: bool = True) -> Iterator[Callable[..., Callable[[], Any]]]:
    """Gives `begin(function, *arguments)`, which gives a function that waits for the result.

    Compiling, and a compiled loop of small steps, leave a core idle, so a second thread does this
    work meanwhile. If that is not `wanted`, or with several devices, which must all start their
    programs in one order, it is done when its result is asked for.
    """
    if not wanted or jax.device_count() > 1:
        yield functools.partial
        return
    abandoned = threading.Event()
    wide, device = jax.enable_x64.value, jax.default_device.value  # Each thread has its own.

    def work(function: Callable[..., Any], *arguments: Any) -> Any:
        _this_thread.abandoned = abandoned
        with jax.enable_x64(wide), jax.default_device(device):
            return function(*arguments)

    pool = concurrent.futures.ThreadPoolExecutor(1)
    try:
        yield lambda *call: pool.submit(work, *call).result
    finally:
        abandoned.set()
        pool.shutdown(wait=False, cancel_futures=True)


def stop_if_abandoned() -> None:
    """Ends `background` work that nobody waits for any more. Long loops call this."""
    if hasattr(_this_thread, "abandoned") and _this_thread.abandoned.is_set():
        raise concurrent.futures.CancelledError
