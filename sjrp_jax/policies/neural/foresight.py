"""What a demand state says of the coming demand, learned from a sample.

The state may be anything, so the networks are told what it means for each item: a forecast, and a
period's expected cost under it.
"""

from typing import Any, NamedTuple

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax import Array

from sjrp_jax.bsde.networks import Mlp
from sjrp_jax.model import costs, lattice
from sjrp_jax.model.problem import Problem
from sjrp_jax.model.table import AnyArray, Table
from sjrp_jax.policies.neural.samples import Sample

_LABELS = 32  # A whole number with up to this many values may be a label, such as a regime.
_FARTHEST = 6.0  # Standard deviations. A state beyond is read as if it were there.
_BINS = 16  # Of each item's forecast, each with a table of its own.
_STEPS, _BATCH, _RATE = 800, 1024, 2e-2


class Seen(NamedTuple):
    """What the networks know of demand states [...]."""

    features: Array  # [..., f]
    exposed: Array  # [..., d] mean demand until the end of the period when an order would arrive
    pace: Array  # [..., d] mean demand over a further cycle, over its usual amount


class Forecaster(nn.Module):
    """Logs of ratios to the usual demand: linear in the features, with a small correction."""

    outputs: int

    @nn.compact
    def __call__(self, features: Array) -> Array:
        inputs = features / np.sqrt(max(features.shape[-1], 1))
        linear = nn.Dense(self.outputs, kernel_init=nn.initializers.zeros, precision="highest")
        return linear(inputs) + Mlp(32, 1, self.outputs, 0.0)(inputs) / 4


class Foresight(NamedTuple):
    """Reads flattened demand states [..., k]. With k = 0 it knows the usual demand alone."""

    bounds: AnyArray  # [2, k] of the states in the sample
    logged: AnyArray  # [k] one where a number is always positive, and is read by its log
    centre: AnyArray  # [k]
    spread: AnyArray  # [k]
    labels: AnyArray  # [2, l] a column and a value, for each feature that says they are equal
    usual: AnyArray  # [2, d] the mean of `Seen.exposed`, and of the demand that `pace` is of
    params: Any
    bins: AnyArray  # [B, d] rising values of `Seen.exposed`
    cost: Table  # B·d rows, by bin: the discounted stock cost of that period, by position

    def features(self, states: Array) -> Array:
        named = states[..., jnp.asarray(self.labels[0], jnp.int32)] == self.labels[1]
        states = jnp.clip(states, *self.bounds)
        plain = jnp.where(self.logged, jnp.log(jnp.maximum(states, 1e-30)), states)
        standard = jnp.clip((plain - self.centre) / self.spread, -_FARTHEST, _FARTHEST)
        return jnp.concatenate([standard, named, jnp.ones((*states.shape[:-1], 1))], axis=-1)

    def see(self, states: Array) -> Seen:
        features = self.features(states)
        logs = Forecaster(self.usual.size).apply(self.params, features)
        exposed, pace = jnp.split(jnp.exp(logs), 2, axis=-1)  # type: ignore[arg-type]
        return Seen(features, exposed * self.usual[0], pace)

    def stock_cost(self, seen: Seen, position: Array) -> Array:
        """Each item's expected cost [..., d] in the period when today's order arrives."""
        bins, num_items = jnp.asarray(self.bins), self.bins.shape[1]
        nearest = (seen.exposed[..., None, :] > (bins[1:] + bins[:-1]) / 2).sum(-2, jnp.int32)
        rows = nearest * num_items + jnp.arange(num_items, dtype=jnp.int32)
        return self.cost.in_rows(rows, position - jnp.round(seen.exposed - bins.ravel()[rows]))


def learn(problem: Problem, sample: Sample, cycle: int, key: Array) -> Foresight:
    """Fits the forecasts by Poisson regression, and tabulates the costs that followed them."""
    exposed, further = (sample.total(problem.lead_time + 1 + more) for more in (0, cycle))
    whole = slice(-problem.longest_lead_time - 1 - cycle)
    states, totals = (
        each[:, whole].reshape(len(each) * each[0, whole].shape[0], -1)
        for each in (sample.states, np.concatenate([exposed, further - exposed], axis=-1))
    )
    usual = np.maximum(totals.mean(0, dtype=np.float64), 1e-6)
    found = _encoding(states)._replace(usual=usual.reshape(2, -1))
    features = jax.jit(Foresight.features)(found, states)
    steps = _STEPS * bool(states.shape[1])
    found = found._replace(params=jax.device_get(_fit(features, totals / usual, key, steps)))
    forecasts = np.asarray(jax.jit(Foresight.see)(found, states).exposed)
    count = _BINS if states.shape[1] else 1
    bins, cost = _tables(problem, forecasts.T, totals[:, : problem.num_items].T, count)
    return found._replace(bins=bins, cost=cost)


def _encoding(states: np.ndarray) -> Foresight:
    bounds = np.array([states.min(0), states.max(0)])
    is_whole = (states == np.round(states)).all(0)
    logged = (bounds[0] > 0) & ~is_whole
    plain = np.where(logged, np.log(np.maximum(states, 1e-30)), states).astype(np.float64)
    few = np.flatnonzero(is_whole & (bounds[1] - bounds[0] < _LABELS))
    labels = np.reshape([(at, value) for at in few for value in np.unique(states[:, at])], (-1, 2))
    moments = plain.mean(0), np.where(bounds[0] < bounds[1], plain.std(0) + 1e-30, np.inf)
    return Foresight(bounds, 1.0 * logged, *moments, labels.T, *[None] * 4)  # type: ignore[arg-type]


@jax.jit
def _fit(features: Array, ratios: Array, key: Array, steps: int) -> Any:
    network = Forecaster(ratios.shape[1])
    optimizer = optax.adam(optax.cosine_decay_schedule(_RATE, _STEPS))

    def deviance(params: Any, rows: Array) -> Array:
        logs: Any = network.apply(params, features[rows])
        return (jnp.exp(logs) - ratios[rows] * logs).mean()

    def step(index: Array, carry: tuple) -> tuple:
        params, moments = carry
        rows = jax.random.randint(jax.random.fold_in(key, index), (_BATCH,), 0, len(ratios))
        updates, moments = optimizer.update(jax.grad(deviance)(params, rows), moments)
        return optax.apply_updates(params, updates), moments

    params = network.init(key, features[:1])
    return jax.lax.fori_loop(0, steps, step, (params, optimizer.init(params)))[0]


def _tables(
    problem: Problem, forecasts: np.ndarray, demand: np.ndarray, count: int
) -> tuple[np.ndarray, Table]:
    """`count` bins of equal size by the `forecasts` of the `demand`, both [d, n]."""
    bins, tables, limit = [], [], lattice.max_points(problem.num_items) // 4
    for rows in np.array_split(np.argsort(forecasts, axis=1), count, axis=1):
        expected, units = (np.take_along_axis(each, rows, 1) for each in (forecasts, demand))
        bins.append(expected.mean(1, dtype=np.float64))
        units = (units - np.round(expected - bins[-1][:, None])).astype(np.float64)
        start = np.floor(units.min(1))
        step, points = lattice.spacing(units.max(1) - start, limit)
        law = lattice.from_atoms(
            units, np.full(units.shape, 1 / units.shape[1]), start, step, points
        )
        table = costs.steady_costs(problem, law, 0 * problem.lead_time).stock_cost
        tables.append(
            table._replace(values=table.values * problem.discount ** problem.lead_time[:, None])
        )
    return np.array(bins), Table.stack(tables)
