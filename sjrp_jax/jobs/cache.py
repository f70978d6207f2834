"""The cache that keeps compiled programs between runs."""

import contextlib
import os
import pathlib

import filelock
import jax

from sjrp_jax.runs import locks

_MAX_BYTES = 1 << 30


def use() -> None:
    """Turns the cache on, unless JAX's own settings already say where it is."""
    if (chosen := jax.config.values["jax_compilation_cache_dir"]) is not None:
        if jax.config.values["jax_compilation_cache_max_size"] > 0 and "://" not in chosen:
            _mend(pathlib.Path(chosen), ours=False)
        return
    if jax.distributed.is_initialized():
        # Only process 0 writes. On a disk of its own it would skip a compilation that the other
        # hosts begin, and they may wait for it there.
        return
    try:
        home = os.environ.get("XDG_CACHE_HOME") or pathlib.Path.home() / ".cache"
        directory = pathlib.Path(home) / "sjrp-jax"
        directory.mkdir(parents=True, exist_ok=True)
        # JAX's lock would otherwise be a marker, and one left by a kill delays every compilation.
        usable = os.access(directory, os.W_OK) and locks.has_flock(directory / ".probe")
    except OSError, RuntimeError:
        return  # Without a cache, runs are only slower.
    if usable:
        _mend(directory, ours=True)
        jax.config.update("jax_compilation_cache_dir", str(directory))
        jax.config.update("jax_compilation_cache_max_size", _MAX_BYTES)
        jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.1)


def _mend(directory: pathlib.Path, ours: bool) -> None:
    """Under a cap on its size, one entry without its time of use blocks every later write.

    That is a fault of JAX (jax-ml/jax 39880). It writes the time last, so in our cache
    such an entry was cut short by a kill or a full disk, and is removed. In a cache of the user's
    it may be whole, from before the cap, and is marked as the oldest.
    """

    def orphans() -> list[str]:
        names = set(os.listdir(directory))
        keys = (name.removesuffix("-cache") for name in names if name.endswith("-cache"))
        return [key for key in keys if f"{key}-atime" not in names]

    with contextlib.suppress(OSError, NotImplementedError):  # No lock in time, or none at all.
        if orphans():
            with filelock.FileLock(directory / ".lockfile", timeout=10):  # A writer holds it.
                for key in orphans():
                    if ours:
                        (directory / f"{key}-cache").unlink()
                    else:
                        (directory / f"{key}-atime").write_bytes(bytes(8))
