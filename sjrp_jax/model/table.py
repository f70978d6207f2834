"""One piecewise-linear function for each item."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from sjrp_jax.pytrees import AnyArray as AnyArray


class Table(NamedTuple):
    """Item i has values[i, k] at start[i] + k·step[i], k < size[i], and is straight beyond."""

    start: AnyArray  # [d]
    step: AnyArray  # [d]
    size: AnyArray  # [d] integers, at least 2
    values: AnyArray  # [d, points]

    def __call__(self, stock: AnyArray) -> Array:
        """Each item's value at its own stock: [..., d] -> [..., d]."""
        return self._look_up(stock, (-1,))

    def by_item(self, stock: Any, period: AnyArray | int | None = None) -> Any:
        """The same with items before paths, [..., d, n], which a CPU vectorises far better. It
        stays in NumPy for a NumPy `stock`, and then `start` may be [n, d].

        With a `period` [], the table is a stack of T tables that repeat: T·d rows, by period.
        """
        if period is None and isinstance(stock, np.ndarray):
            starts = np.atleast_2d(self.start).T
            return _on_host(stock, starts, self.step[:, None], self.size[:, None], self.values)
        if period is None:
            return self._look_up(stock, (-1, 1))
        rows = jnp.arange(len(stock), dtype=jnp.int32)
        rows += len(stock) * (jnp.asarray(period, jnp.int32) % (len(self.start) // len(stock)))
        return self.in_rows(rows[:, None], stock)

    def in_rows(self, rows: Array, stock: Array) -> Array:
        """Each `stock` in the function of its own one of `rows`; the two broadcast."""
        start, step, size = (jnp.asarray(field)[rows] for field in self[:3])
        return Table(start, step, size, self.values)._look_up(stock, rows.shape, rows)

    @classmethod
    def stack(cls, tables: list[Table]) -> Table:
        """The rows of all, one table below another."""
        points = max(table.values.shape[1] for table in tables)
        padded = [np.pad(t.values, ((0, 0), (0, points - t.values.shape[1]))) for t in tables]
        return cls(*map(np.concatenate, [*zip(*(t[:3] for t in tables), strict=True), padded]))

    def _look_up(self, stock: AnyArray, shape: tuple[int, ...], rows: Array | None = None) -> Array:
        num_items, points = self.values.shape
        position = (jnp.asarray(stock) - self.start.reshape(shape)) / self.step.reshape(shape)
        last = (self.size - 2).astype(position.dtype).reshape(shape)
        below = jnp.clip(jnp.floor(position), 0, last)
        rows = jnp.arange(num_items, dtype=jnp.int32) if rows is None else rows
        index = below.astype(jnp.int32) + points * rows.reshape(shape)
        flat = jnp.asarray(self.values).ravel()
        left, right = (
            flat.at[at].get(mode="promise_in_bounds", wrap_negative_indices=False)
            for at in (index, index + 1)
        )
        return left + (position - below) * (right - left)

    def exact(self, stock: np.ndarray) -> np.ndarray:
        """The same look-up on the host, in the table's own precision."""
        start, step, size, values = map(np.asarray, self)
        return _on_host(stock, start, step, size, values)

    def select(self, items: slice | np.ndarray) -> Table:
        """The table of some items alone."""
        return Table(*(field[items] for field in self))

    def up_to(self, stock: np.ndarray) -> Table:
        """The table without the points that no stock at or below `stock` [d] needs."""
        needed = np.ceil((stock - np.asarray(self.start)) / np.asarray(self.step)) + 1
        return self._replace(size=np.clip(needed, 2, self.size).astype(np.int32))


def _on_host(stock: Any, start: Any, step: Any, size: Any, values: Any) -> np.ndarray:
    """The items are on the axis that they have in `step`."""
    position = (stock - start) / step
    below = np.minimum(np.maximum(np.floor(position), 0), (size - 2).astype(position.dtype))
    index = below.astype(np.intp) + values.shape[1] * np.arange(len(values)).reshape(step.shape)
    flat = np.asarray(values).reshape(-1)
    left, right = flat.take(index), flat[1:].take(index)
    return left + (position - below) * (right - left)
