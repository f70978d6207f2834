"""Builds the training task: the reference process, and the units of the networks and the loss."""

import math
from typing import NamedTuple

import chex
import jax
import numpy as np
from ml_collections import ConfigDict

from sjrp_jax.bsde.critic import Critic, Frame
from sjrp_jax.bsde.loss import Task
from sjrp_jax.bsde.reference import Reference
from sjrp_jax.model.brownian import Diffusion

_FEW_ITEMS = 16
_TRAIT_FACTORS = 3


class Benchmark(NamedTuple):
    """What training takes from the policy that it starts from."""

    levels: np.ndarray  # [d] S
    annual_cost: float  # ρ₀
    pipeline: np.ndarray  # [d] the part of S that covers mean demand over the lead time
    least_scale: float  # The smallest change of stock that matters, in units.
    truck_share: np.ndarray | None = None  # [d] volume over capacity


def build_task(config: ConfigDict, diffusion: Diffusion, benchmark: Benchmark) -> Task:
    """The task for a resolved config."""
    chex.assert_equal_shape([benchmark.levels, benchmark.pipeline, diffusion.drift])
    settings = config.reference
    levels = settings.level_scale * benchmark.levels
    cycle_demand = np.asarray(diffusion.drift) / settings.order_rate
    swing = np.sqrt(cycle_demand**2 / 3 + np.asarray(diffusion.variance) / settings.order_rate)
    swing = np.maximum(swing, benchmark.least_scale)
    if config.train.cost_scale:
        width = levels
        objective_unit = residual_unit = 1 / config.train.cost_scale
        one = np.ones_like(levels)
        frame = Frame(0 * one, one, objective_unit, 0.0, 0 * one, levels[:, None], one / len(one))
    else:
        # Noise in proportion to a level near zero would explore nothing.
        width = np.maximum(levels - benchmark.pipeline, swing)
        scale = np.hypot(swing, math.hypot(settings.spread, settings.shared_spread) * width)
        frame = _frame(diffusion, benchmark, levels, cycle_demand, scale, settings.order_rate)
        rate = float(diffusion.interest_rate)
        objective_unit = benchmark.annual_cost / rate
        residual_unit = -objective_unit * math.expm1(-rate * config.train.horizon)
    reference = Reference(
        horizon=config.train.horizon,
        order_rate=settings.order_rate,
        levels=levels,
        width=width,
        spread=settings.spread,
        shared_spread=settings.shared_spread,
        radius_spread=settings.radius_spread,
        least_order=settings.least_order * cycle_demand,
        limit=benchmark.truck_share,
        loadings=_loadings(np.asarray(frame.traits), settings.trait_spread),
    ).with_order(settings.get("order"))
    critic = Critic(frame=frame, saturates=benchmark.truck_share is None, **config.network)
    # The lift needs a ceiling on H − ρ/r, which only the pool for ordering at once provides.
    has_ceiling = critic.architecture.saturates and not config.train.cost_scale
    lift = has_ceiling * config.train.lift * settings.order_rate / float(diffusion.interest_rate)
    task = Task(diffusion, reference, critic, objective_unit, residual_unit, lift)
    penalty = config.train.get("penalty")
    return task if penalty is None else task._replace(penalty=jax.tree_util.Partial(penalty))


def _loadings(traits: np.ndarray, spread: float) -> np.ndarray | None:
    """The main ways [d, j] in which the items' `traits` [d, k] differ, each of size `spread`.

    Items share the network's weights, so like items err together. Among many items independent
    noise never moves them together, and H could dip that way unseen.
    """
    if not spread or len(traits) <= _FEW_ITEMS:
        return None
    ways, sizes, _ = np.linalg.svd(traits - traits.mean(axis=0), full_matrices=False)
    ways = (ways * (sizes > 1e-6))[:, :_TRAIT_FACTORS]
    # A fixed sign, so that every machine draws the same paths.
    ways *= np.sign(np.sqrt(1 + np.arange(len(traits))) @ ways)
    return spread * math.sqrt(len(traits)) * ways


def _frame(
    diffusion: Diffusion,
    benchmark: Benchmark,
    levels: np.ndarray,
    cycle_demand: np.ndarray,
    scale: np.ndarray,
    order_rate: float,
) -> Frame:
    centre = levels - 0.7 * cycle_demand
    # An item's part of the value follows what a swing of its stock costs to hold.
    far = levels + 20 * scale
    holding = diffusion.cost_rate.exact(far + scale) - diffusion.cost_rate.exact(far)
    holding = holding + diffusion.interest_rate * diffusion.unit_cost * scale
    holding = np.maximum(holding, 1e-6 * np.abs(holding).max() + 1e-30)

    def cost(stock: np.ndarray) -> np.ndarray:
        if diffusion.loses_sales is None or diffusion.loss_cost is None:
            return diffusion.cost_rate.exact(stock)
        lost = diffusion.loses_sales * np.maximum(-stock, 0)
        return diffusion.cost_rate.exact(stock + lost) + order_rate * diffusion.loss_cost * lost

    rises = [cost(centre + side * scale) - cost(centre) for side in (-3, -1, 1)]
    bends = [np.arcsinh(rise / holding) / 3 for rise in rises]
    shares = holding / holding.sum()
    traits = [(levels - benchmark.pipeline) / scale, cycle_demand / scale, np.log(shares), *bends]
    if benchmark.truck_share is not None:
        traits.append(np.arcsinh(benchmark.truck_share * scale / shares))
    if diffusion.loses_sales is not None:
        traits.append(diffusion.loses_sales)
    stacked = np.stack(traits, axis=1)
    return Frame(
        centre=centre,
        scale=scale,
        value_unit=max(float(diffusion.fixed_cost), 0.1 * benchmark.annual_cost / order_rate),
        rate_unit=benchmark.annual_cost,
        price=diffusion.unit_cost,
        traits=(stacked - stacked.mean(axis=0)) / np.maximum(stacked.std(axis=0), 0.5),
        shares=shares,
    )
