"""Subroutine 1: sample paths of the reference process."""

import functools
import itertools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import chex
import jax
import jax.numpy as jnp
from jax import Array
from scipy import special

from sjrp_jax.bsde.control import Control, movable, shock
from sjrp_jax.pytrees import AnyArray, Number


class Reference(NamedTuple):
    """The reference policy of Eq. (13): at Poisson times, jump by max(Z − X, ζ).

    Z = levels + width·(L − 1), where L is lognormal with mean one. With `width` equal to `levels`
    and no shared or radius spread, Z is the paper's lognormal.

    Attributes:
      order: a rule of one's own in place of max(Z − X, ζ), as `order(key, state, levels) -> jump`,
        all [d].
    """

    horizon: Number  # [] the length of a path in years (T)
    order_rate: Number  # [] jumps a year (λ)
    levels: AnyArray  # [d] E Z (ψS)
    width: AnyArray  # [d]
    spread: Number = 0.5  # [] standard deviation of each coordinate's own factor of L (ν)
    shared_spread: Number = 0.0  # [] log standard deviation of the factor that all share
    radius_spread: Number = 0.0  # [] each jump scales ν by a uniform factor, 1 ± this
    least_order: Number = 0.0  # [d] E ζ (αμ/λ)
    limit: AnyArray | None = None  # [d] a jump y is scaled down until limit·y ≤ 1
    loadings: AnyArray | None = None  # [d, j] log L on j factors that move some together
    order: Callable[..., Any] | None = None

    def with_order(self, order: Callable[[Array, Array, Array], Any] | None) -> Reference:
        """With that `order`, in a form that compiled code takes."""
        return self._replace(order=order and jax.tree_util.Partial(order))


class TimeGrid(NamedTuple):
    """A path's steps in time, and what is drawn for them. Static under jit."""

    num_intervals: int  # N
    max_orders: int  # Draws of Z and ζ for a path. Any more orders use them again.
    signs: bool = False  # Whether each ΔB is ±√Δt and not normal.

    @classmethod
    def covering(cls, num_intervals: int, mean_orders: float, signs: bool = False) -> TimeGrid:
        """Has enough draws for all but one path in 10,000, or in 50 with the cheap `signs`."""
        enough = special.pdtr(range(num_intervals), mean_orders) >= 1 - (2e-2 if signs else 1e-4)
        return cls(num_intervals, max(int((~enough).sum()), 1), signs)


class Path(NamedTuple):
    """One path; batches add a leading axis."""

    states: Array  # [N, d] X(t_n), n < N
    shocks: Array  # [N, d] e^(−r t_n) σΔB(t_n)
    end: Array  # [d] X(T)
    cost: Array  # [] Σ e^(−r t_n) (f(X)Δt + c(ΔU) + a boundary's cost)


def sample_path(
    diffusion: Control, reference: Reference, grid: TimeGrid, key: Array, start: Array
) -> Path:
    """One path from `start` [d]."""
    paths = sample_paths(diffusion, reference, grid, key[None], start[None])
    return jax.tree.map(lambda leaf: leaf[0], paths)


def sample_paths(
    diffusion: Control, reference: Reference, grid: TimeGrid, keys: Array, starts: Array
) -> Path:
    """Eq. (14) by Euler's scheme from `starts` [K, d]. Each path has its own one of `keys`."""
    chex.assert_shape(starts, (len(keys), len(reference.levels)))
    loadings = reference.loadings
    draws = _draw(grid, keys, starts.shape[1], 1 if loadings is None else 1 + loadings.shape[1])
    time_step = reference.horizon / grid.num_intervals
    due = draws.times < reference.order_rate * time_step
    targets, least = _targets(reference, draws)

    def jumps(state: Array, number: Array) -> Array:
        """Each path's jump [d, K], if it is due for that of this `number` [K]."""
        if reference.order is not None:
            own = jax.vmap(jax.random.fold_in)(keys, 2 + number)
            return jax.vmap(reference.order, (0, 1, None), 1)(own, state, reference.levels)
        draw = (number % grid.max_orders)[None, None]
        target, smallest = (jnp.take_along_axis(x, draw, 0)[0] for x in (targets, least))
        return jnp.maximum(target - state, smallest)

    def step(state: Array, now: tuple) -> tuple[Array, tuple]:
        noise, is_due, number = now
        jump = jnp.where(is_due, jumps(state, number), 0) * movable(diffusion)
        if reference.limit is not None:
            jump /= jnp.maximum((jump * reference.limit[:, None]).sum(0), 1)
        shaken = shock(diffusion, state, jnp.sqrt(time_step) * noise)
        moved = state + diffusion.velocity(state) * time_step - shaken + jump
        moved, paid = diffusion.confine(moved)
        paid += diffusion.cost(state) * time_step
        paid += jnp.where((jump != 0).any(0), diffusion.jump_cost(jump), 0)
        return moved, (state, shaken, paid)

    end, (states, shocks, paid) = jax.lax.scan(step, starts.T, (draws.noise, due, due.cumsum(0)))
    times = time_step * jnp.arange(grid.num_intervals, dtype=states.dtype)
    discounts = jnp.exp(-diffusion.interest_rate * times)[:, None]
    states, shocks = (jnp.moveaxis(x, -1, 0) for x in (states, discounts[..., None] * shocks))
    return Path(states, shocks, end.T, (discounts * paid).sum(0))


def _targets(reference: Reference, draws: _Draws) -> tuple[Any, Array]:
    """Z of Eq. (16) and ζ, each [M, d, K]."""
    # In many dimensions independent noise keeps Z on a shell, and the networks never see its
    # inside, where z* is. A random radius fills the shell.
    radius = 1 + reference.radius_spread * (2 * draws.radius - 1)
    own, shared = radius * jnp.sqrt(jnp.log1p(reference.spread**2)), reference.shared_spread
    exponent = own * draws.own + shared * draws.shared[:, :1] - (own**2 + shared**2) / 2
    if (loadings := reference.loadings) is not None:
        together = (loadings[:, :, None] * draws.shared[:, None, 1:]).sum(2)
        exponent += radius * together - radius**2 * (loadings**2).sum(1, keepdims=True) / 2
    targets = reference.levels[:, None] + reference.width[:, None] * jnp.expm1(exponent)
    return targets, -jnp.reshape(reference.least_order, (-1, 1)) * jnp.log(draws.least)


class _Draws(NamedTuple):
    """The random numbers of K paths, with M orders each. All but the normal ones are uniform."""

    noise: Array  # [N, d, K] standard normal, or ±1
    own: Array  # [M, d, K] standard normal
    shared: Array  # [M, factors, K] standard normal
    least: Array  # [M, d, K]
    radius: Array  # [M, 1, K]
    times: Array  # [N, K]


def _draw(grid: TimeGrid, keys: Array, size: int, factors: int) -> _Draws:
    """Cuts all from one block of random words, since each generator takes long to compile."""
    intervals, orders = grid.num_intervals, grid.max_orders
    noise_rows = -(-intervals // 32) if grid.signs else intervals
    rows = [
        noise_rows * size,
        *(orders * rows for rows in (size, factors, size, 1)),
        intervals,
    ]

    def half(index: Array) -> Array:
        words = functools.partial(jax.random.bits, shape=(-(-sum(rows) // 2),), dtype=jnp.uint32)
        return jax.vmap(lambda key: words(jax.random.fold_in(key, index)), out_axes=1)(keys)

    # A loop makes XLA keep the words. It would otherwise draw them again inside each reader.
    block = jax.lax.map(half, jnp.arange(2)).reshape(-1, len(keys))
    noise, *parts, times, _ = jnp.split(block, list(itertools.accumulate(rows)))
    own, shared, least, radius = (part.reshape(orders, -1, len(keys)) for part in parts)
    noise = noise.reshape(noise_rows, size, len(keys))
    if grid.signs:
        bits = (noise[:, None] >> jnp.arange(32, dtype=jnp.uint32)[:intervals, None, None]) & 1
        noise = 2 * bits.reshape(-1, *noise.shape[1:])[:intervals].astype(jnp.float32) - 1
    else:
        noise = _normal(noise)
    return _Draws(noise, _normal(own), _normal(shared), *map(_uniform, (least, radius, times)))


def _uniform(words: Array) -> Array:
    """Strictly between 0 and 1."""
    return ((words >> 9).astype(jnp.float32) + 0.5) / 2**23


def _normal(words: Array) -> Array:
    return math.sqrt(2) * jax.lax.erf_inv(2 * _uniform(words) - 1)
