"""Polishing the rule by rollouts, where tuning without them has to approximate."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from jax import Array

from sjrp_jax.model import costs
from sjrp_jax.model.periodic import Model
from sjrp_jax.model.problem import Problem
from sjrp_jax.policies import constraints, search
from sjrp_jax.policies.search import Move
from sjrp_jax.policies.threshold import backward, joint
from sjrp_jax.policies.threshold.rule import ALWAYS, NEVER, ThresholdPolicy, from_stack
from sjrp_jax.simulation import estimates

_FEW_ITEMS = 3  # Up to this many, each is tuned alone.
# Settings of `backward.for_problem` that race against its defaults.
_OTHER_PASSES: tuple[dict[str, Any], ...] = (
    {"roughly": True},
    {"calming": False},
    {"price": 0.6},
    {"price": 1.6},
)


def polished(model: Model, key: Array) -> ThresholdPolicy:
    """The rule of the backward pass for the model's problem, with its approximations mended."""
    problem = model.problem
    if joint.applies(problem):
        return joint.polish(problem, backward.for_problem(problem, roughly=True).policy)
    is_projected = bool((problem.loses_sales & (problem.lead_time > 0)).any())
    has_terms = problem.is_constrained or problem.item_fixed_cost.any()
    is_exact = not (has_terms or is_projected or problem.history is not None)
    if is_exact and not costs.is_seasonal(problem):
        return backward.for_problem(problem, calming=False).policy
    tuned = backward.for_problem(problem)
    horizon, keys = constraints.trial_horizon(problem), jax.random.split(key, 3)
    if tuned.fixed_cost and problem.num_items * tuned.policy.num_periods <= 2_000:
        others = _OTHER_PASSES if has_terms else _OTHER_PASSES[:2]
        options = [tuned, *(backward.for_problem(problem, **settings) for settings in others)]
        tuned = options[search.race(model, [option.policy for option in options], keys[0], horizon)]
    elif is_exact:
        return tuned.policy
    policy = tuned.policy
    if is_projected:
        policy = _each_period(policy, lambda rule: rule.replace(share=0 * rule.order_up_to + 1))
    sizes = (1, 1 / 2, 1 / 4, 1 / 8) if problem.num_items <= 64 else (1 / 2, 1 / 4)
    policy = search.climb(model, policy, _moves(problem, tuned), keys[1], horizon, sizes)
    if problem.min_order_value:
        policy = _with_minimum_cost(model, policy, keys[2], horizon)
    return policy


def _with_minimum_cost(
    model: Model, policy: ThresholdPolicy, key: Array, horizon: float
) -> ThresholdPolicy:
    """Puts a simulated figure in place of the backward pass's estimate."""
    problem = model.problem
    free = backward.for_problem(problem.replace(min_order_value=0)).policy
    costs = [estimates.trial_costs(model, rule, key, 4 * horizon).mean() for rule in (policy, free)]
    yearly = max(costs[0] - costs[1], 0) * (1 - problem.discount) * problem.periods_per_year
    return _each_period(policy, lambda rule: rule.replace(minimum_cost=0 * rule.threshold + yearly))


def _moves(problem: Problem, tuned: backward.Tuned) -> list[Move[ThresholdPolicy]]:
    rule, selling = tuned.policy, problem.average_mean > 0
    mean = tuned.cycle * problem.average_mean
    spread = np.sqrt(tuned.cycle * problem.period_variance * problem.factors.mean(axis=0))
    projected = problem.loses_sales & (problem.lead_time > 0)
    sits_out = (problem.item_fixed_cost > 0) | (problem.least_order > 1)
    gap = np.clip(np.asarray(rule.order_up_to) - np.asarray(rule.reorder_point), 0, 10 * mean + 50)
    groups = np.diag(selling) if problem.num_items <= _FEW_ITEMS else selling[None]

    def shift(levels: np.ndarray, reorder: np.ndarray, score: np.ndarray) -> Move:
        return functools.partial(_shift, np.stack([levels, reorder, score]), projected, problem)

    moves: list[Move] = []
    if rule.threshold > ALWAYS:
        unit = 0.5 * tuned.fixed_cost / tuned.cycle
        moves.append(functools.partial(_add_to_threshold, unit))
    if rule.top_up_price is not None:
        moves += [functools.partial(_scale_top_up_price, cover) for cover in (0, tuned.cycle / 4)]
    for group in groups:
        safety, lot = 0.5 * spread * group, 0.25 * np.maximum(mean, gap) * group
        moves.append(shift(safety, safety, safety))
        if rule.threshold > ALWAYS or (sits_out & group).any():
            moves.append(shift(lot, lot * ~sits_out, 0 * lot))
        if (sits_out & group).any():
            moves.append(shift(0 * lot, lot * sits_out, 0 * lot))
        if (projected & group).any():
            moves.append(functools.partial(_scale_share, projected & group, mean))
    return moves


def _each_period(
    policy: ThresholdPolicy, change: Callable[[ThresholdPolicy], ThresholdPolicy]
) -> ThresholdPolicy:
    """Applies a `change` that broadcasts over a first axis of periods."""
    return change(policy) if policy.periods is None else from_stack(change(policy.periods))


def _add_to_threshold(unit: float, policy: ThresholdPolicy, amount: float) -> ThresholdPolicy:
    return _each_period(policy, lambda rule: rule.replace(threshold=rule.threshold + unit * amount))


def _scale_top_up_price(cover: float, policy: ThresholdPolicy, amount: float) -> ThresholdPolicy:
    """The threshold makes up for the change at a top-up of `cover` periods."""

    def scaled(rule: ThresholdPolicy) -> ThresholdPolicy:
        old = np.asarray(rule.top_up_price)
        new = old * 4.0**amount
        return rule.replace(top_up_price=new, threshold=rule.threshold - cover * (new - old))

    return _each_period(policy, scaled)


def _shift(
    directions: np.ndarray,
    projected: np.ndarray,
    problem: Problem,
    policy: ThresholdPolicy,
    amount: float,
) -> ThresholdPolicy:
    """Moves the levels, the reorder points and the scores along `directions` [3, d]."""
    steps = amount * directions
    if problem.num_items <= _FEW_ITEMS:  # A lone item must move by a unit at least.
        steps = np.where(projected, steps, np.sign(steps) * np.maximum(np.abs(steps), 1))
    levels, reorder, score = np.where(projected, steps, np.round(steps))
    score = score * ~problem.loses_sales  # Their scores end at an empty shelf.

    def moved(rule: ThresholdPolicy) -> ThresholdPolicy:
        top = np.clip(rule.order_up_to + levels, 0, problem.max_stock)
        point = np.asarray(rule.reorder_point)
        return rule.replace(
            order_up_to=top,
            reorder_point=np.where(point > NEVER, np.minimum(point + reorder, top), NEVER),
            cost=rule.cost._replace(start=rule.cost.start + score),
        )

    return _each_period(policy, moved)


def _scale_share(
    items: np.ndarray, typical: np.ndarray, policy: ThresholdPolicy, amount: float
) -> ThresholdPolicy:
    """Orders less of a larger gap, so that the `typical` order [d] stays as it is."""

    def scaled(rule: ThresholdPolicy) -> ThresholdPolicy:
        old = np.asarray(rule.share)
        share = np.where(items, old * 0.7**amount, old)
        lift, point = 1 / share - 1 / old, np.asarray(rule.reorder_point)
        reorder = point + lift * (typical - np.minimum(rule.order_up_to - point, typical) * old)
        return rule.replace(
            share=share,
            order_up_to=rule.order_up_to + lift * typical,
            reorder_point=np.where(point > NEVER, reorder, NEVER),
        )

    return _each_period(policy, scaled)


def retune(model: Model, key: Array, policy: ThresholdPolicy, cycle: float) -> ThresholdPolicy:
    """Tunes the rule again, by rollouts, under packs and a capacity.

    `cycle` is about the periods between orders without them.
    """
    problem = model.problem
    periods = constraints.feasible_cycle(problem, cycle)
    horizon = constraints.trial_horizon(problem)

    def loaded_for(policy: ThresholdPolicy, periods: int) -> ThresholdPolicy:
        shipping = constraints.shipping_for(model, periods)
        if shipping is None or problem.capacity is None:
            return policy.replace(shipping=shipping)
        ladder = constraints.loading_ladder(model, shipping, periods)
        return policy.replace(shipping=shipping, ladder=ladder)

    moves = constraints.level_moves(problem, periods)

    def raise_both(policy: ThresholdPolicy, amount: float) -> ThresholdPolicy:
        return moves[0](_raise_threshold(policy, amount / 2), amount)

    moves = [_raise_threshold, *moves, raise_both]
    keys = jax.random.split(key, 3)
    if periods < 0.9 * cycle - 1:
        # Levels that a full truck seldom reaches hardly matter, so a search could not leave them.
        lower = (constraints.fixed_cycle(model, periods)[1] + policy.order_up_to) // 2
        threshold = policy.threshold * (0.5 + 0.5 * periods / cycle)
        policy = policy.replace(order_up_to=lower, threshold=threshold)
    policy = search.climb(model, loaded_for(policy, periods), moves, keys[0], horizon, (1, 1 / 2))
    lengths = sorted({max(round(periods * factor), 1) for factor in (0.6, 1, 1.5, 2.2)})
    options = [loaded_for(policy, length) for length in lengths]
    policy = options[search.race(model, options, keys[1], horizon)]
    return search.climb(model, policy, moves, keys[2], horizon, (1 / 2, 1 / 4, 1 / 8))


def retune_cutoff(
    model: Model, key: Array, policy: ThresholdPolicy, periods: int
) -> ThresholdPolicy:
    """Tunes the threshold alone under packs and a capacity; full orders are scaled down."""
    policy = policy.replace(shipping=constraints.shipping_for(model, periods))
    horizon = constraints.trial_horizon(model.problem)
    return search.climb(model, policy, [_raise_threshold], key, horizon)


def _raise_threshold(policy: ThresholdPolicy, amount: float) -> ThresholdPolicy:
    return policy.replace(threshold=policy.threshold * 1.25**amount)
