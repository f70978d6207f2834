"""Where the few calculations that decide a real order run: in float64, and on the CPU if any."""

import contextlib
from collections.abc import Iterator

import jax


@contextlib.contextmanager
def in_float64() -> Iterator[None]:
    """Computes in float64 on one device of this process.

    That is the CPU, unless JAX_PLATFORMS leaves it out, as `cuda` and `tpu` do.
    """
    try:
        device = jax.local_devices(backend="cpu")[0]
    except RuntimeError:
        device = jax.local_devices()[0]
    with jax.enable_x64(True), jax.default_device(device):
        yield
