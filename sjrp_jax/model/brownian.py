"""The impulse control problem with Brownian demand, and its one-item closed form."""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
lazy from scipy import optimize

from sjrp_jax.model.problem import Problem
from sjrp_jax.model.table import AnyArray, Table


class Diffusion(NamedTuple):
    """Demand μt + σB(t) of Eq. (8) and its costs, as a `bsde.Control`. Time is in years.

    With lost sales, stock is reflected at zero, and each unit of that push (Y) is paid for.
    """

    drift: AnyArray  # [d] μ
    volatility: AnyArray  # σ: [d] for independent items, or [d, d] with σσᵀ = Σ
    cost_rate: Table  # f, for each item
    unit_cost: AnyArray  # [d] c
    fixed_cost: AnyArray | float  # [] c₀
    interest_rate: AnyArray | float  # [] r
    loses_sales: AnyArray | None = None  # [d] one for an item that is reflected, else zero
    loss_cost: AnyArray | None = None  # [d] ℓ, with the price of the unit
    joint_cost: Callable[[Array], Array] | None = None  # [n, d] -> [n], as a `Partial`
    losing: Table | None = None  # The push's units a year, as a drift, for a review's test.

    @property
    def controlled(self) -> float:
        return 1.0

    def velocity(self, stock: Array) -> Array:
        lost = 0 if self.losing is None else self.losing.by_item(stock)
        return jnp.subtract(lost, self.drift[:, None])

    def dispersion(self, stock: Array) -> Array:
        return jnp.asarray(self.volatility)[..., None]

    def cost(self, stock: Array) -> Array:
        rates = self.cost_rate.by_item(stock)
        if self.losing is not None and self.loss_cost is not None:
            rates += self.loss_cost[:, None] * self.losing.by_item(stock)
        return rates.sum(0) + (0 if self.joint_cost is None else self.joint_cost(stock.T))

    def jump_cost(self, order: Array) -> Array:
        return (order * self.unit_cost[:, None]).sum(0) + self.fixed_cost

    def confine(self, stock: Array) -> tuple[Array, Array | float]:
        if self.loses_sales is None or self.loss_cost is None:
            return stock, 0.0
        lost = self.loses_sales[:, None] * jnp.maximum(-stock, 0)
        return stock + lost, (self.loss_cost[:, None] * lost).sum(0)

    @property
    def covariance(self) -> AnyArray:
        """Σ, [d, d]."""
        if self.volatility.ndim == 1:
            return jnp.diag(self.volatility**2)
        return jnp.matmul(self.volatility, self.volatility.T, precision="highest")

    @property
    def variance(self) -> AnyArray:
        """The diagonal of Σ, [d]."""
        squares = self.volatility**2
        return squares if squares.ndim == 1 else squares.sum(1)


def volatility(problem: Problem) -> np.ndarray:
    """σ that matches the covariance of a year's demand: [d], or [d, d] if items are correlated."""
    covariance = problem.covariance
    if covariance is None and problem.history is not None:
        centred = problem.history - problem.period_mean
        covariance = centred.T @ centred / len(centred) * problem.periods_per_year
    if covariance is not None:
        return square_root(covariance)
    own = np.sqrt(problem.period_variance * problem.periods_per_year)
    return own if problem.correlation is None else own[:, None] * square_root(problem.correlation)


def square_root(covariance: np.ndarray) -> np.ndarray:
    """σ with σσᵀ = Σ. Cholesky's method would fail when Σ is singular."""
    eigenvalues, eigenvectors = np.linalg.eigh(covariance)
    return eigenvectors * np.sqrt(np.maximum(eigenvalues, 0))


def linear_cost(holding_cost: np.ndarray, backlog_cost: np.ndarray) -> Table:
    """f of Eq. (1), from rates [d]."""
    one = np.ones_like(holding_cost)
    values = np.stack([backlog_cost, 0 * one, holding_cost], axis=1)
    return Table(-one, one, np.full(len(one), 3, np.int32), values)


class OneItem(NamedTuple):
    """One item under continuous review. The defaults are Table 22 of the paper."""

    interest_rate: float = 0.05
    backlog_cost: float = 2.0
    holding_cost: float = 0.5
    unit_cost: float = 1.0
    fixed_cost: float = 1.5
    drift: float = 1.0
    volatility: float = 0.2

    def diffusion(self) -> Diffusion:
        return Diffusion(
            drift=np.array([self.drift]),
            volatility=np.array([self.volatility]),
            cost_rate=linear_cost(np.array([self.holding_cost]), np.array([self.backlog_cost])),
            unit_cost=np.array([self.unit_cost]),
            fixed_cost=self.fixed_cost,
            interest_rate=self.interest_rate,
        )


class OneItemSolution:
    """The optimal (s,S) rule of Sulem (1986) and its value function.

    Between orders V solves rV = f − μV′ + ½σ²V″. That makes it the cost of never ordering, plus a
    multiple of a decaying exponential. The multiple, s and S follow from V′(s) = V′(S) = −c and
    V(s) = c₀ + c(S − s) + V(S).
    """

    def __init__(self, item: OneItem) -> None:
        self._item = item
        root = np.sqrt(item.drift**2 + 2 * item.interest_rate * item.volatility**2)
        self._rising = (item.drift + root) / item.volatility**2
        self._decaying = -2 * item.interest_rate / (item.drift + root)
        span = item.drift + item.volatility

        def level_for(reorder_point: float) -> float:
            self._multiple = 0.0
            slope = self._waiting(np.array(reorder_point))[1] + item.unit_cost
            self._multiple = -slope / self._decaying / np.exp(self._decaying * reorder_point)
            return optimize.brentq(
                lambda x: self._waiting(x)[1] + item.unit_cost, reorder_point * 0.999, 1e6 * span
            )

        def mismatch(reorder_point: float) -> float:
            level = level_for(reorder_point)
            saving = self._waiting(np.array(reorder_point))[0] - self._waiting(np.array(level))[0]
            return float(saving) - item.fixed_cost - item.unit_cost * (level - reorder_point)

        low = -span
        while mismatch(low) < 0:
            low *= 2
        high = low / 2
        while mismatch(high) > 0:
            high *= 0.8
        self.reorder_point: float = optimize.brentq(mismatch, low, high, xtol=1e-12)
        self.order_up_to: float = level_for(self.reorder_point)

    def _waiting(self, stock: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """V and V′ where no order is placed."""
        item, rising, decaying = self._item, self._rising, self._decaying
        rate, stocked = item.interest_rate, stock >= 0
        slope = np.where(stocked, item.holding_cost, -item.backlog_cost) / rate
        kink = (item.holding_cost + item.backlog_cost) / rate / (rising - decaying)
        exponent = np.where(stocked, decaying, rising)
        smoothing = kink * np.where(stocked, -rising / decaying, -decaying / rising)
        smoothing = smoothing * np.exp(exponent * stock)
        free = self._multiple * np.exp(decaying * stock)
        value = slope * (stock - item.drift / rate) + smoothing + free
        return value, slope + exponent * smoothing + decaying * free

    def value(self, stock: np.ndarray) -> np.ndarray:
        """V."""
        short = np.maximum(self.reorder_point - stock, 0)
        return self._waiting(stock + short)[0] + self._item.unit_cost * short

    def gradient(self, stock: np.ndarray) -> np.ndarray:
        """V′."""
        return self._waiting(np.maximum(stock, self.reorder_point))[1]
