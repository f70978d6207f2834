"""One small network for all items, from an item's recent past to the law of its demand ahead.

The network only adjusts a forecast that is sensible without it: a mix of moving averages, weighed
by how well each has lately done. With little data its weights stay near zero, and that is left.
"""

import itertools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax import Array
from jax.flatten_util import ravel_pytree
from scipy import special

from sjrp_jax.model.table import AnyArray
from sjrp_jax.planner.forecast.features import NUM_MEMORIES, SEASON_HEED, SEASON_PRIOR, Examples
from sjrp_jax.simulation.arrays import library

type Weights = list[tuple[AnyArray, AnyArray]]  # Each layer's matrix and bias.

_WIDTH = 32
_KNOTS = 3  # The first period ahead, the last that is trained on, and one between.
BATCH = 256
# All items rise and fall together, so a history has few examples of growth, or of a season that
# came back, however many items it has. A forecast takes this share of what was learned of them.
_DAMPING, _JITTER = 0.6, 0.5
_LEARNING_RATE = 0.01
_DECAY, _BIAS_DECAY = 15.0, 2.0  # Against the log-likelihood of all the data.
_MEMORY_PRIOR = np.array([-1.0, -0.7, -0.4, 0, 0, 0, 0.5], np.float32)  # Log-odds.
# The outputs, in the order in which `predict` names them.
_SIZES = (_KNOTS * NUM_MEMORIES, _KNOTS, _KNOTS, _KNOTS, len(SEASON_PRIOR), 1, 1, 1, 1, 1)


class Law(NamedTuple):
    """The fields of an `Outlook`, each [n, horizon]."""

    mean: AnyArray
    noise: AnyArray
    doubt: AnyArray


def initial_weights(generator: np.random.Generator, num_inputs: int) -> Weights:
    """The last layer is zero, so at first the network adjusts nothing."""
    weights: Weights = []
    for shape in itertools.pairwise([num_inputs, _WIDTH, _WIDTH, sum(_SIZES)]):
        matrix = generator.normal(0, shape[0] ** -0.5 * (len(weights) < 2), shape)
        weights.append((matrix.astype(np.float32), np.zeros(shape[1], np.float32)))
    return weights


def predict(weights: Weights, examples: Examples, reach: int, share: Any = _DAMPING) -> Law:
    """It runs compiled, in training, and in NumPy, since compiling takes longer than a forecast.

    Args:
      reach: the number of periods ahead that it is trained on. Later ones repeat the last.
      share: one or [n, 1], how much of the learned growth and choice of season counts.
    """
    xp, hidden = library(examples.inputs), examples.inputs
    for matrix, bias in weights[:-1]:
        half = (hidden @ matrix + bias) / 2
        hidden = half * (1 + xp.tanh(half))  # SiLU.
    memory, heed, growth, doubt, season, heed_season, swing, lumps, bursts, peaks = xp.split(
        hidden @ weights[-1][0] + weights[-1][1], np.cumsum(_SIZES)[:-1], axis=1
    )
    between = _interpolation(reach, examples.season.shape[2])

    memory = memory.reshape(-1, _KNOTS, NUM_MEMORIES) + _MEMORY_PRIOR
    memory -= 0.5 * _factor(heed, 3)[..., None] * examples.memory_misfit[:, None]
    season = share * season + SEASON_PRIOR
    season -= SEASON_HEED * _factor(heed_season, 3) * examples.season_misfit
    levels = (_softmax(memory)[:, None] * examples.levels[:, :, None]).sum(-1)
    levels *= _softmax(season)[..., None] * (_factor(growth, 1.5) ** share)[:, None]
    yearly = xp.log(examples.season[:, 1] / examples.season[:, 0])
    mean = (levels @ between * examples.season).sum(1) * xp.exp(xp.tanh(swing) * yearly / 2)

    level = examples.typical[:, None]
    excess = examples.excess[:, None] * (
        0.5 * _factor(lumps, 5)
        + 0.3 * _factor(bursts, 5) * mean / level * _factor(peaks * abs(yearly), 2)
    )
    doubt = (0.02 + 1 / examples.evidence[:, None]) * _factor(doubt, 5)
    return Law(mean, mean * (1 + excess), doubt @ between)


def _factor(output: Any, most: float) -> Any:
    """exp(output) near zero, with its logarithm held within ±`most`."""
    xp = library(output)
    return xp.exp(most * xp.tanh(output / most))


def _softmax(odds: Any) -> Any:
    return special.softmax(odds, -1) if library(odds) is np else jax.nn.softmax(odds)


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
    sold, mean, noise = ((field * seen) @ within for field in (sales, law.mean, law.noise))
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


@jax.jit
@jax.default_matmul_precision("highest")  # Accelerators would otherwise round to fewer bits.
def train(
    weights: Weights,
    batches: Array,
    examples: Examples,
    sales: Array,
    seen: Array,
    observations: float,
) -> Weights:
    """Fits `sales` [n, reach] where `seen`, with a step for each row of `batches` [steps, BATCH].

    `observations` is the number of independent ones that the examples stand for: the fewer, the
    nearer to zero the weights are held.
    """
    reach, steps = sales.shape[1], len(batches)
    optimizer = optax.chain(optax.clip_by_global_norm(1.0), optax.scale_by_adam(b2=0.99))
    flat, unravel = ravel_pytree(weights)  # One vector has fewer kernels to compile.
    decays = np.concatenate(
        [np.full(x.size, _DECAY if x.ndim > 1 else _BIAS_DECAY) for x in jax.tree.leaves(weights)]
    )

    def loss(flat: Array, rows: Array) -> Array:
        # Were the share fixed, growth could make up for too long a memory, until it is damped.
        share = 1 + _JITTER * np.linspace(-1, 1, BATCH, dtype=np.float32)[:, None]
        batch, sold, shown = jax.tree.map(lambda x: x[rows], (examples, sales, seen))
        law = predict(unravel(flat), batch, reach, share)
        misfit = jnp.where(shown[:, spans(reach) - 1], surprise(*totals(law, sold, shown)), 0)
        return misfit.mean() + (decays * flat**2).sum() / (2 * observations)

    def step(index: Array, state: tuple[Any, Any]) -> tuple[Any, Any]:
        flat, moments = state
        updates, moments = optimizer.update(jax.grad(loss)(flat, batches[index]), moments)
        rate = _LEARNING_RATE * jnp.minimum((index + 1) / 20, 1) * (1 - index / steps)
        return flat - rate * updates, moments

    return unravel(jax.lax.fori_loop(0, steps, step, (flat, optimizer.init(flat)))[0])
