"""Locks that end with their holder, also on a file system that has no `flock`."""

import contextlib
import errno
import pathlib
from collections.abc import Iterator

import filelock

LEASE_SECONDS = 30.0
_NO_FLOCK = (errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP)


@contextlib.contextmanager
def held(path: pathlib.Path, timeout: float = -1) -> Iterator[None]:
    """Holds the lock at `path`. Raises filelock.Timeout after `timeout` seconds, if that is ≥ 0.

    Without `flock` the lock is a marker that its holder keeps renewing. A plain marker would stay
    for ever after a kill, since no other node can tell that its process has ended.
    """
    lock: filelock.BaseFileLock
    if has_flock(path):
        lock = filelock.FileLock(path, timeout=timeout)
    else:
        wait = timeout if timeout < 0 else timeout + 1.5 * LEASE_SECONDS
        lock = filelock.SoftFileLease(f"{path}.lease", lease_duration=LEASE_SECONDS, timeout=wait)
    with lock:
        yield


def has_flock(path: pathlib.Path) -> bool:
    """Whether the operating system can lock the file at `path`, which this makes if need be."""
    try:
        with filelock.FileLock(path, timeout=0, fallback_to_soft=False):
            return True
    except filelock.Timeout:
        return True
    except OSError as error:
        if error.errno in _NO_FLOCK:
            return False
        raise
