"""One small network for all items, from an item's recent past to the law of its demand ahead.

The network only adjusts a forecast that is sensible without it: a mix of moving averages, weighed
by how well each has lately done. With little data its weights stay near zero, and that is left.
"""

import functools
from typing import Any, NamedTuple

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax import Array

from sjrp_jax.model.table import AnyArray
from sjrp_jax.planner.forecast.features import NUM_MEMORIES, SEASON_HEED, SEASON_PRIOR, Examples

Weights = Any

_WIDTH = 32
_KNOTS = 3  # The first period ahead, the last that is trained on, and one between.
_BATCH = 256
# All items rise and fall together, so a history has few examples of growth, or of a season that
# came back, however many items it has. A forecast takes this share of what was learned of them.
_DAMPING, _JITTER = 0.6, 0.5
_LEARNING_RATE = 0.01
_DECAY, _BIAS_DECAY = 15.0, 2.0  # Against the log-likelihood of all the data.
_MEMORY_PRIOR = np.array([-1.0, -0.7, -0.4, 0, 0, 0, 0.5], np.float32)  # Log-odds.

# Accelerators would otherwise round the factors of a product to fewer bits than float32 has.
_dense = functools.partial(nn.Dense, precision="highest")
_matmul = functools.partial(jnp.matmul, precision="highest")


class Law(NamedTuple):
    """The fields of an `Outlook`, each [n, horizon]."""

    mean: AnyArray
    noise: AnyArray
    doubt: AnyArray


class Network(nn.Module):
    """`reach` is the number of periods ahead that it is trained on. Later ones repeat the last."""

    reach: int

    @nn.compact
    def __call__(self, examples: Examples, share: Array | float = _DAMPING) -> Law:
        """`share`, one or [n, 1], is how much of the learned growth and choice of season counts."""
        hidden = jnp.asarray(examples.inputs)
        for _ in range(2):
            hidden = nn.silu(_dense(_WIDTH)(hidden))
        kinds, horizon = examples.season.shape[1:]
        sizes = [_KNOTS * NUM_MEMORIES, _KNOTS, _KNOTS, _KNOTS, kinds, 1, 1, 1, 1, 1]
        outputs = _dense(sum(sizes), kernel_init=nn.initializers.zeros)(hidden)
        memory, heed, growth, doubt, season, heed_season, swing, lumps, bursts, peaks = jnp.split(
            outputs, np.cumsum(sizes)[:-1], axis=1
        )
        between = _interpolation(self.reach, horizon)

        memory = memory.reshape(-1, _KNOTS, NUM_MEMORIES) + _MEMORY_PRIOR
        memory -= 0.5 * _factor(heed, 3)[..., None] * examples.memory_misfit[:, None]
        season = (
            share * season
            + SEASON_PRIOR
            - SEASON_HEED * _factor(heed_season, 3) * examples.season_misfit
        )
        levels = (nn.softmax(memory)[:, None] * examples.levels[:, :, None]).sum(-1)
        levels *= nn.softmax(season)[..., None] * (_factor(growth, 1.5) ** share)[:, None]
        yearly = jnp.log(examples.season[:, 1] / examples.season[:, 0])
        mean = (_matmul(levels, between) * examples.season).sum(1)
        mean *= jnp.exp(jnp.tanh(swing) * yearly / 2)

        level = examples.typical[:, None]
        excess = examples.excess[:, None] * (
            0.5 * _factor(lumps, 5)
            + 0.3 * _factor(bursts, 5) * mean / level * _factor(peaks * jnp.abs(yearly), 2)
        )
        doubt = (0.02 + 1 / examples.evidence[:, None]) * _factor(doubt, 5)
        return Law(mean, mean * (1 + excess), _matmul(doubt, between))


def _factor(output: Array, most: float) -> Array:
    """exp(output) near zero, with its logarithm held within ±`most`."""
    return jnp.exp(most * jnp.tanh(output / most))


def _interpolation(reach: int, horizon: int) -> np.ndarray:
    """The weight of each knot on each period ahead, [knots, horizon]."""
    ahead, knots = np.log1p(np.arange(horizon)), np.linspace(0, np.log(reach), _KNOTS)
    return np.array([np.interp(ahead, knots, row) for row in np.eye(_KNOTS)], np.float32)


def spans(reach: int) -> np.ndarray:
    """The numbers of periods whose total demand is fitted."""
    return np.unique(np.rint(np.geomspace(1, reach, 6)).astype(int))


def totals(law: Law, sales: Any, seen: Any) -> tuple[Any, Any, Any]:
    """Sales, their mean and their variance over the seen periods of each span, [n, spans]."""
    ends = spans(sales.shape[1])
    within = (np.arange(sales.shape[1])[:, None] < ends).astype(np.float32)
    times = np.matmul if isinstance(law.mean, np.ndarray) else _matmul
    sold, mean, noise = (times(field * seen, within) for field in (sales, law.mean, law.noise))
    return sold, mean, noise + law.doubt[:, ends - 1] * mean**2


def surprise(count: Array, mean: Array, variance: Array) -> Array:
    """Minus the negative binomial log-likelihood, up to a term in `count` alone.

    Stirling's series takes out what would cancel, so that float32 is enough.
    """
    unit = jax.lax.stop_gradient(jnp.maximum(mean / 1e5, 1))
    count, mean, variance = count / unit, mean / unit + 1e-6, variance / unit**2
    size = mean**2 / jnp.maximum(variance - mean, 0.01 * mean)

    def remainder(x: Array) -> Array:
        return (x + 0.5) * jnp.log1p(1 / x) + 1 / (12 * x + 12.3)

    return (
        count * jnp.log(jnp.maximum(count, 1e-6) / mean)
        - (count + size) * jnp.log((count + size) / (mean + size))
        + 0.5 * jnp.log1p(count / size)
        + remainder(size)
        - remainder(count + size)
    )


@functools.partial(jax.jit, static_argnames="reach")
def initial_weights(key: Array, examples: Examples, reach: int) -> Weights:
    return Network(reach).init(key, examples)


@functools.partial(jax.jit, static_argnames="reach")
def predict(weights: Weights, examples: Examples, reach: int) -> Law:
    return Law._make(Network(reach).apply(weights, examples))


@jax.jit
def train(
    weights: Weights,
    key: Array,
    examples: Examples,
    sales: Array,
    seen: Array,
    count: int,
    observations: float,
    steps: int,
) -> Weights:
    """Fits `sales` [n, reach] where `seen`, on the first `count` examples.

    `observations` is the number of independent ones that they stand for: the fewer, the nearer
    to zero the weights are held.
    """
    reach = sales.shape[1]
    optimizer = optax.chain(optax.clip_by_global_norm(1.0), optax.scale_by_adam(b2=0.99))

    def loss(weights: Weights, rows: Array) -> Array:
        # Were the share fixed, growth could make up for too long a memory, until it is damped.
        share = 1 + _JITTER * np.linspace(-1, 1, _BATCH, dtype=np.float32)[:, None]
        law: Any = Network(reach).apply(weights, jax.tree.map(lambda x: x[rows], examples), share)
        counted = seen[rows][:, spans(reach) - 1]
        misfit = jnp.where(counted, surprise(*totals(law, sales[rows], seen[rows])), 0)
        penalty = sum(
            (_DECAY if leaf.ndim > 1 else _BIAS_DECAY) * (leaf**2).sum()
            for leaf in jax.tree.leaves(weights)
        )
        return misfit.mean() + penalty / (2 * observations)

    def step(index: Array, state: tuple[Weights, Any]) -> tuple[Weights, Any]:
        weights, moments = state
        rows = jax.random.randint(jax.random.fold_in(key, index), (_BATCH,), 0, count)
        updates, moments = optimizer.update(jax.grad(loss)(weights, rows), moments)
        rate = _LEARNING_RATE * jnp.minimum((index + 1) / 20, 1) * (1 - index / steps)
        return jax.tree.map(lambda w, u: w - rate * u, weights, updates), moments

    return jax.lax.fori_loop(0, steps, step, (weights, optimizer.init(weights)))[0]
