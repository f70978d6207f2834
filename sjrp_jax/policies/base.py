"""What every policy has: levels, a way to ship an order, and `order`."""

import dataclasses
from typing import Any, ClassVar, Self, TypeVar, dataclass_transform

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import ArrayLike

from sjrp_jax.errors import InputError
from sjrp_jax.model.table import AnyArray
from sjrp_jax.policies.shipping import Shipping
from sjrp_jax.simulation import devices
from sjrp_jax.simulation.tally import NEVER_ORDERED

Number = AnyArray | float
_Class = TypeVar("_Class", bound=type)


@dataclass_transform(frozen_default=True, kw_only_default=True)
def pytree(cls: _Class) -> _Class:
    """Makes a frozen dataclass that JAX can trace."""
    frozen: Any = dataclasses.dataclass(frozen=True, kw_only=True, eq=False)(cls)
    return jax.tree_util.register_dataclass(frozen)


@pytree
class Policy:
    """An ordering rule on the inventory position (on hand + on order − backlog).

    Attributes:
      order_up_to: [d] the levels (S).
      shipping: packs and capacity, or None if any whole order can be placed.
    """

    order_up_to: AnyArray
    shipping: Shipping | None = None

    # Whether every unconstrained order brings all items to `order_up_to`.
    restarts: ClassVar[bool] = True

    def triggers(self, position: Array, age: Array) -> Array:
        """Whether to order at positions [n, d], `age` [n] periods after the last order."""
        raise TypeError(f"{type(self).__name__} has no ordering test; use one of its subclasses.")

    def wanted(self, position: Array) -> Array:
        """The order [n, d] in whole packs, before any capacity."""
        gap = jnp.subtract(self.order_up_to, position)
        if self.shipping is None:
            return jnp.maximum(jnp.ceil(gap - 0.5), 0)
        return self.shipping.in_packs(gap)

    def load(self, shipping: Shipping, position: Array, wanted: Array) -> Array:
        """What goes on the truck when `wanted` [n, d] does not fit."""
        return shipping.scale_down(wanted)

    def decide(self, position: Array, age: Array) -> tuple[Array, Array]:
        """Whether to order [n], and the quantities [n, d]. Pure, so it can be compiled."""
        due = self.triggers(position, age)
        wanted = jnp.where(due[:, None], self.wanted(position), 0)
        shipping = self.shipping
        if shipping is None or shipping.capacity is None:
            return due, wanted

        def load_rows(order: Array, rows: Array, _: Array) -> Array:
            loaded = self.load(shipping, position[rows], wanted[rows])
            return order.at[rows].set(loaded, mode="drop")

        chunk = max(len(position) // 8, 1)
        return due, devices.fold_selected(load_rows, wanted, shipping.room(wanted) < 0, chunk)

    def order(self, inventory: ArrayLike, periods_since_order: ArrayLike | None = None) -> Any:
        """The order to place now: positions [..., d] -> whole units [..., d].

        Only `rs` and `rqs` read `periods_since_order`; without it they take a review to be due.
        """
        position = np.asarray(inventory, np.float64)
        num_items = len(self.order_up_to)
        if position.shape[-1:] != (num_items,) or not np.isfinite(position).all():
            raise InputError(
                f"inventory has shape {position.shape}; give finite numbers with one for each of "
                f"the {num_items} items on the last axis."
            )
        age = NEVER_ORDERED if periods_since_order is None else periods_since_order
        ages = np.broadcast_to(np.asarray(age, np.float64), position.shape[:-1])
        if not position.size:
            return position.astype(np.int64)
        # Float64 keeps large orders whole and the capacity exact.
        with jax.enable_x64(True), jax.default_device(jax.local_devices(backend="cpu")[0]):
            _, quantities = _decide(
                devices.widened(self), position.reshape(-1, num_items), ages.ravel()
            )
        return np.rint(np.asarray(quantities)).astype(np.int64).reshape(position.shape)

    def parameters(self) -> dict[str, Any]:
        """The tuned values, for results and reports."""
        return {"order_up_to": whole_numbers(self.order_up_to)}

    def replace(self, **changes: Any) -> Self:
        return dataclasses.replace(self, **changes)


def whole_numbers(values: AnyArray) -> list[int]:
    return np.rint(np.asarray(values)).astype(np.int64).tolist()


@jax.jit
def _decide(policy: Policy, position: Array, age: Array) -> tuple[Array, Array]:
    return policy.decide(position, age)
