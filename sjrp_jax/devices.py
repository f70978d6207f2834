"""Where work runs: a batch's rows over every device, and exact sums in float64 on one."""

import contextlib
from collections.abc import Callable, Iterator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.sharding import Mesh, NamedSharding, PartitionSpec

_AXIS = "rows"
_FEW_ROWS = 512
_ACCELERATOR_BREADTH = 32


def all_devices() -> Mesh:
    return Mesh(np.array(jax.devices()), (_AXIS,))


def breadth() -> int:
    """How many times more numbers a step should hold here than on a CPU, where they must fit in
    the cache. An accelerator needs many to be kept busy."""
    return 1 if jax.default_backend() == "cpu" else _ACCELERATOR_BREADTH


def replicate(tree: Any, mesh: Mesh) -> Any:
    """A copy of `tree` on every device, placed as compiled steps will return it."""
    if mesh.size == 1:
        return jax.tree.map(jnp.asarray, tree)
    return jax.device_put(jax.device_get(tree), NamedSharding(mesh, PartitionSpec()))


def on_host(tree: Any, dtype: type = np.float64) -> Any:
    """A copy of `tree` in NumPy, with all its real numbers in `dtype`."""

    def convert(leaf: Any) -> np.ndarray:
        # A new object, since JAX keeps the float32 form of one that a program has closed over.
        array = np.asarray(leaf).view()
        return array.astype(dtype, copy=False) if array.dtype.kind == "f" else array

    return jax.tree.map(convert, tree)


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


def lane_keys(key: Array, lanes: Array) -> Array:
    """One key a row, so that a row's random numbers are the same on any number of devices."""
    return jax.vmap(jax.random.fold_in, (None, 0))(key, lanes)


def over_rows(
    function: Callable[..., tuple[Any, Any]], num_rows: int, mesh: Mesh, *shared: Any
) -> tuple[Any, Any]:
    """Runs `function(row numbers [n], real [n], *shared)` on each device's share of the rows.

    `function` returns a pytree with one entry a row, and a pytree of sums over its real rows.
    Rows are padded to divide evenly; the padding repeats the last row and is not `real`. Every
    device ends with all `num_rows` entries and the sums over all rows. Arrays that are already
    placed on the mesh must come as `shared`: `shard_map` cannot index one that it closes over.
    """
    if mesh.size == 1:
        return function(jnp.arange(num_rows), jnp.ones(num_rows, bool), *shared)

    def on_device(rows: Array, shared: Any) -> tuple[Any, Any]:
        each, sums = function(jnp.minimum(rows, num_rows - 1), rows < num_rows, *shared)
        each = jax.lax.all_gather(each, _AXIS, tiled=True)
        return jax.tree.map(lambda leaf: leaf[:num_rows], each), jax.lax.psum(sums, _AXIS)

    return jax.shard_map(
        on_device,
        mesh=mesh,
        in_specs=(PartitionSpec(_AXIS), PartitionSpec()),
        out_specs=PartitionSpec(),
        check_vma=False,
    )(jnp.arange(-(-num_rows // mesh.size) * mesh.size), shared)


def fold_selected(
    update: Callable[[Any, Array, Array], Any], initial: Any, selected: Array, chunk: int
) -> Any:
    """Folds `update(carry, rows [chunk], real [chunk])` over the `selected` [n] rows alone.

    The work follows the number of selected rows, while every shape stays fixed. Rows that pad
    the last chunk have the number n and are not `real`.
    """
    size = len(selected)
    # Counting by comparison is quicker than a scan and a scatter, for the few rows of a rollout.
    if size <= _FEW_ROWS:
        row = jnp.arange(size)
        rank = ((row[:, None] <= row) & selected[:, None]).sum(0)
    else:
        rank = jnp.cumsum(selected)

    def step(index: Array, carry: Any) -> Any:
        method = "compare_all" if size <= _FEW_ROWS else "scan"
        rows = jnp.searchsorted(rank, index * chunk + jnp.arange(chunk), "right", method=method)
        return update(carry, rows, rows < size)

    return jax.lax.fori_loop(0, -(-rank[-1] // chunk), step, initial)
