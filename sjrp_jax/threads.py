"""One thread for BLAS while we compute.

Our NumPy matrices are small. BLAS's threads spin while they wait for each other, so on a busy
machine they slow such work tenfold. A caller may have loaded NumPy already, when it is too late
for OPENBLAS_NUM_THREADS.
"""

import contextlib
import threading
from collections.abc import Iterator

import scipy.special  # noqa: F401  SciPy has a BLAS of its own, and only a loaded one is limited.
import threadpoolctl

_lock = threading.Lock()
_holders: list[contextlib.ExitStack] = []  # One entry a call in progress, all the same limit.


@contextlib.contextmanager
def one_blas_thread() -> Iterator[None]:
    """Also a decorator. The caller's setting returns when the last call, in any thread, ends."""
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
