"""The finished policy: levels and a value that depend on the demand state (z).

All values are counted from that of ordering up to the levels S(z). So in a cycle they stay within
about a fixed cost of zero, whatever z does to the whole cost. With g a period's cost,

    W(y, z) = g(y, z) − Λ(z) + γ E min(W, A)(y − ξ, z′)     waiting, or just after an order
    A(x, z) = W(max(x, S), z) − W(S, z)                     ordering: what stock above S costs

and the rate Λ(z) is that at which W(S, z) = −c₀. The rule is to order when A < W.
"""

import dataclasses
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import ArrayLike

from sjrp_jax import devices
from sjrp_jax.bsde.networks import Mlp, Params
from sjrp_jax.errors import InputError
from sjrp_jax.model.table import AnyArray, Table
from sjrp_jax.policies.base import Number, Policy, pytree
from sjrp_jax.policies.neural import samples
from sjrp_jax.policies.neural.foresight import Foresight, Seen

_RAMPS = np.array([-0.5, 0.0, 0.3, 0.7, 1.3], np.float32)  # Where each begins, in `scale`s.
_WIDTH = 48
_WAITING, _RATE = Mlp(_WIDTH, 2, 1, 0.0), Mlp(16, 1, 1, 0.0)


class Networks(NamedTuple):
    """S, Λ and W as functions of their parameters, with the units that keep those near one."""

    foresight: Foresight
    start: AnyArray  # [d] the levels of the paper's method, less the usual `Seen.exposed`
    scale: AnyArray  # [d] about a cycle's demand
    shares: AnyArray  # [d] each item's part of the cost, summing to one
    carrying: AnyArray  # [d] a period's cost of a unit far above its level
    mean: AnyArray  # [d] of a period's demand
    unit_cost: AnyArray  # [d] c
    rate_unit: Number  # [] about Λ
    value_unit: Number  # [] about c₀
    period_rate: Number  # [] −log γ

    def init(self, key: Array, seen: Seen) -> Params:
        keys, context, size = jax.random.split(key, 3), self._context(seen), len(self.start)
        inputs = self._inputs(seen, seen.exposed, seen.pace[..., 0])
        terms = len(self._terms(seen))
        levels = {"shared": jnp.zeros((terms, 1)), "own": jnp.zeros((terms, size))}
        return {
            "levels": {**levels, **Mlp(16, 1, size, 0.0).init(keys[0], context)},
            "rate": _RATE.init(keys[1], context),
            "waiting": _WAITING.init(keys[2], inputs),
        }

    def levels(self, params: Params, seen: Seen) -> Array:
        """S before rounding, [..., d]. Untrained, it follows the pace as the best lot would."""
        own, size = params["levels"], len(self.start)
        weights = own["shared"] + own["own"]
        change = sum(weight * term for weight, term in zip(weights, self._terms(seen), strict=True))
        bent: Any = Mlp(16, 1, size, 0.0).apply({"params": own["params"]}, self._context(seen))
        change += bent * self.shares.max() / 2
        return seen.exposed + self.start * jnp.sqrt(seen.pace) + self.scale * change

    def rate(self, params: Params, seen: Seen) -> Array:
        """Λ, [...]."""
        change: Any = _RATE.apply(params["rate"], self._context(seen))
        return self.rate_unit * (1 + change[..., 0])

    def waiting(self, params: Params, seen: Seen, position: Array) -> Array:
        """W, [...]. The network adds the later periods, and any `joint_cost`, to known terms."""
        own = self.foresight.stock_cost(seen, position).sum(-1) + self.interest(position)
        now = own - jax.lax.stop_gradient(self.rate(params, seen))
        # Far above the levels, where no path goes, stock is held until steady demand has sold it.
        far = jnp.maximum(position - seen.exposed - self.start - self.scale, 0)
        held = self.carrying * far**2 / (2 * self.mean + self.period_rate * far + 1e-30)
        later: Any = _WAITING.apply(params["waiting"], self._inputs(seen, position, now))
        return now + held.sum(-1) + self.value_unit * later[..., 0]

    def choices(self, params: Params, seen: Seen, position: Array) -> tuple[Array, Array, Array]:
        """W and A, each [...], and the position [..., d] after an order."""
        levels = jnp.round(self.levels(params, seen))
        target = position + jnp.maximum(jnp.round(levels - position), 0)
        all_three = jnp.stack(jnp.broadcast_arrays(position, target, levels))
        waiting, ordered, at_levels = self.waiting(params, seen, all_three)
        return waiting, jnp.maximum(ordered - at_levels, 0), target

    def interest(self, position: Array) -> Array:
        """(1 − γ)c·y, which stands for the purchases; see `estimates.components`."""
        return -jnp.expm1(-self.period_rate) * (position * self.unit_cost).sum(-1)

    def _terms(self, seen: Seen) -> list[Array]:
        root, overall = jnp.sqrt(seen.pace), (self.shares * seen.pace).sum(-1, keepdims=True)
        return [root, seen.pace - root, 1 - root, root * jnp.log(overall)]

    def _context(self, seen: Seen) -> Array:
        """Inputs have about the same length for any number of items."""
        root = jnp.sqrt(seen.pace) - 1
        overall = [(self.shares * each).sum(-1, keepdims=True) for each in (root, seen.pace - 1)]
        features = seen.features / np.sqrt(seen.features.shape[-1])
        return jnp.concatenate([features, jnp.sqrt(self.shares) * root, *overall], axis=-1)

    def _inputs(self, seen: Seen, position: Array, now: Array) -> Array:
        cover = (position - seen.exposed) / (self.scale * jnp.sqrt(seen.pace + 0.1))
        widths = np.diff(_RAMPS)
        ramps = [
            jnp.clip((cover - start) / width, 0, 1) - 0.5
            for start, width in zip(_RAMPS[:-1], widths, strict=True)
        ] + [jnp.maximum(cover - _RAMPS[-1], 0)]
        pooled = [(self.shares * ramp).sum(-1) for ramp in ramps]
        # Later periods count only while this one costs less than Λ, so W bends there.
        bend = [jnp.tanh(now / self.rate_unit), 2 * jnp.clip(now / self.rate_unit, -1, 0)]
        whole = jnp.stack([*pooled, *bend], axis=-1)
        context = self._context(seen)
        context = jnp.broadcast_to(context, (*whole.shape[:-1], context.shape[-1]))
        each = [2 * jnp.sqrt(self.shares) * ramp for ramp in ramps]
        return jnp.concatenate([2 * whole, context, *each], axis=-1)


@pytree
class FinishedPolicy(Policy):
    """`order_up_to` holds its levels in the first demand state.

    Attributes:
      baseline: [b] the cost to go of ordering up to S(z), as weights on `basis`.
      stock_rate: each item's cost of a period at a net stock, for those before an order can arrive.
      rule: a simpler policy that decides in its place, if that was no dearer on the tuning demand.
    """

    networks: Networks
    params: Params
    baseline: AnyArray
    stock_rate: Table
    lead_time: AnyArray
    rule: Policy | None = None
    state_shapes: samples.Shapes = dataclasses.field(default=(), metadata={"static": True})

    def decide(
        self,
        position: Array,
        age: Array,
        period: Array | int = 0,
        arriving: Array | None = None,
        demand_state: Any = None,
    ) -> tuple[Array, Array]:
        position = jnp.asarray(position)
        return self.decide_seeing(self._see(demand_state, position.shape[:-1]), position, age)

    def decide_seeing(self, seen: Seen, position: Array, age: Array) -> tuple[Array, Array]:
        if self.rule is not None:
            return self.rule.decide(position, age)
        position = self.reading(position)
        waiting, ordering, target = self.networks.choices(self.params, seen, position)
        return ordering < waiting, jnp.where((ordering < waiting)[:, None], target - position, 0)

    @property
    def restarts(self) -> bool:  # type: ignore[override]
        return not self.state_shapes

    def triggers(self, position: Array, age: Array) -> Array:
        return self.decide(position, age)[0]

    def order(
        self,
        inventory: ArrayLike,
        periods_since_order: ArrayLike | None = None,
        period: int = 0,
        arriving: ArrayLike | None = None,
        demand_state: Any = None,
    ) -> Any:
        """`Policy.order`, in one `demand_state` or in one for each position."""
        if self.rule is not None:
            return self.rule.order(inventory, periods_since_order, period, arriving)
        position, shape = self.checked_state(inventory, period, arriving)[0], np.shape(inventory)
        if not position.size:
            return np.zeros(shape, np.int64)
        with devices.in_float64():
            states = samples.flattened(demand_state, self.state_shapes, shape[:-1])
            if not np.isfinite(states).all():
                raise InputError("demand_state must hold finite numbers.")
            units = _order(devices.on_host(self), states.reshape(len(position), -1), position)
        return np.rint(np.asarray(units)).astype(np.int64).reshape(shape)

    def value(self, position: ArrayLike, demand_state: Any = None) -> Array:
        """The policy's expected discounted cost from positions [..., d], all on hand: [...]."""
        self.checked_state(np.zeros(np.shape(position)), 0, None)  # Its numbers may be traced.
        position = jnp.asarray(position, float)
        states = samples.flattened(demand_state, self.state_shapes, position.shape[:-1])
        return _value(self, states, position)

    def gradient(self, position: ArrayLike, demand_state: Any = None) -> Array:
        """What one more unit of each item adds to `value`, [..., d]."""
        position = jnp.asarray(position, float)
        more = [self.value(position + unit, demand_state) for unit in np.eye(len(self.lead_time))]
        return jnp.stack(more, axis=-1) - self.value(position, demand_state)[..., None]

    def basis(self, seen: Seen) -> Array:
        """[..., b]."""
        rate = self.networks.rate(self.params, seen) / self.networks.rate_unit
        return jnp.concatenate([seen.features, seen.pace - 1, rate[..., None] - 1], axis=-1)

    def _see(self, demand_state: Any, batch: tuple[int, ...]) -> Seen:
        return self.networks.foresight.see(
            samples.flattened(demand_state, self.state_shapes, batch)
        )


@jax.jit
def _order(policy: FinishedPolicy, states: Array, position: Array) -> Array:
    seen = policy.networks.foresight.see(states)
    return policy.decide_seeing(seen, position, jnp.full(len(position), jnp.inf))[1]


@jax.jit
def _value(policy: FinishedPolicy, states: Array, position: Array) -> Array:
    networks = policy.networks
    seen = networks.foresight.see(states)
    relative = jnp.minimum(*networks.choices(policy.params, seen, position)[:2])

    def before_arrival(period: Array, total: Array) -> Array:
        left = position - seen.exposed * (period + 1) / (policy.lead_time + 1)
        cost = (policy.stock_rate(left) * (period < policy.lead_time)).sum(-1)
        return total + jnp.exp(-networks.period_rate * period) * cost

    total = relative + (policy.basis(seen) * policy.baseline).sum(-1)
    total = jax.lax.fori_loop(0, policy.lead_time.max().astype(int), before_arrival, total)
    return total - (position * networks.unit_cost).sum(-1)
