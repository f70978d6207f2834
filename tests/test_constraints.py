"""Capacity and packs."""

import jax
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from test_policies import RULES, SMALL, rough

from sjrp_jax import Problem, load_policy, save_solution
from sjrp_jax.config import default_config
from sjrp_jax.model.periodic import build_model
from sjrp_jax.policies import constraints
from sjrp_jax.policies.shipping import Shipping
from sjrp_jax.simulation import paths
from sjrp_jax.solve import solve

TIGHT = Problem(**SMALL, pack_size=[3, 2], volume=[0.1, 0.25], capacity=1.1)


@pytest.fixture(
    scope="module",
    params=[
        pytest.param([*RULES, "mdp"], id="rules"),
        pytest.param(["threshold", "mdp", "neural"], id="neural", marks=pytest.mark.slow),
    ],
)
def tight(request):
    config = default_config()
    config.relative_stderr = 3e-3
    config.train.num_steps = 400
    config.train.batch_size = 128
    return solve(TIGHT, request.param, config=config)


@settings(max_examples=15)
@given(seed=st.integers(0, 10**6), depth=st.sampled_from([5, 40, 1e6]), whole=st.booleans())
def test_no_policy_breaks_the_capacity_or_a_pack(tight, seed, depth, whole):
    stock = np.random.default_rng(seed).uniform(-depth, 8, (64, 2))
    for name, solved in tight.results.items():
        order = solved.policy.order(stock.round() if whole else stock, 99)
        assert order.any(), name
        assert (order >= 0).all(), name
        assert not (order % TIGHT.pack_size).any(), name
        assert (order @ [2, 5] <= 22).all(), name  # The volumes and capacity, in twentieths.


def test_constrained_policies_come_close_to_the_optimum(tight):
    optimum = tight["mdp"].cost
    assert all(
        solved.cost > optimum - 4 * solved.stderr - 1e-9 for solved in tight.results.values()
    )
    assert tight["threshold"].cost < 1.02 * optimum


def test_saved_policies_order_the_same(tight, tmp_path):
    save_solution(tight, tmp_path)
    stock = np.random.default_rng(0).integers(-20, 10, (64, 2))
    for name, solved in tight.results.items():
        loaded = load_policy(tmp_path, name).order(stock, 2)
        np.testing.assert_array_equal(loaded, solved.policy.order(stock, 2), err_msg=name)
    if "neural" in tight.results:
        positions = stock.astype(np.float32)
        np.testing.assert_allclose(
            load_policy(tmp_path, "neural").urgency(positions),
            tight["neural"].policy.urgency(positions),
            rtol=1e-4,
            atol=1e-3,
        )


@jax.jit
def both_loads(shipping, ladder, gap):
    wanted = shipping.in_packs(gap)
    return wanted, shipping.scale_down(wanted), shipping.fill(ladder, gap, wanted)


@settings(max_examples=100)
@given(st.integers(0, 10**6))
def test_any_load_fits_and_stays_within_what_is_wanted(seed):
    random = np.random.default_rng(seed)
    packs, volume = random.integers(1, 9, 6) * 1.0, random.integers(0, 5, 6) * 1.0
    shipping = Shipping(packs, random.integers(0, packs) * 1.0, volume, random.uniform(32, 200))
    ladder = np.sort(random.integers(0, 60, (15, 6)), axis=0) * 1.0
    wanted, *loads = map(np.asarray, both_loads(shipping, ladder, random.uniform(-9, 80, (32, 6))))
    for load in loads:
        assert (load @ volume <= shipping.capacity).all()
        assert ((load >= 0) & (load <= wanted) & (load % packs == 0)).all()
        assert load.any(-1)[wanted.any(-1)].all()


def test_the_truck_is_loaded_as_well_as_by_trying_every_load():
    model = build_model(Problem(**SMALL, capacity=7))
    shipping = constraints.shipping_for(model, 3)
    atoms, levels = constraints.fixed_cycle(model, 3)
    stock = np.random.default_rng(0).integers(-6, 0, (32, 2)) * 1.0
    load = both_loads(shipping, constraints.loading_ladder(model, shipping, 3), levels - stock)[2]

    def cost(order):
        return np.asarray(
            paths.cycle_costs(model.dynamics.costs.grid, atoms, stock + order).sum(-1)
        )

    best = np.min([cost(np.array([first, 7 - first])) for first in range(8)], axis=0)
    np.testing.assert_allclose(cost(load), best, rtol=1e-5)


def test_packs_are_rounded_by_cost_not_upward():
    model = build_model(Problem(**SMALL, pack_size=[12, 5]))
    shipping = constraints.shipping_for(model, 3)
    atoms, levels = constraints.fixed_cycle(model, 3)
    stock = levels - np.arange(30.0)[:, None]
    options = stock + np.arange(8)[:, None, None] * shipping.pack_size
    cost = [paths.cycle_costs(model.dynamics.costs.grid, atoms, option) for option in options]
    order = np.asarray(shipping.in_packs(levels - stock))
    assert (order == np.argmin(cost, axis=0) * shipping.pack_size).all()
    assert (stock + order < levels).any()


def test_a_capacity_that_never_binds_changes_nothing():
    names = ["threshold", "qs", "can_order", "mdp"]
    free = rough(Problem(**SMALL), names)
    roomy = rough(Problem(**SMALL, capacity=60, pack_size=1), names)
    for name in names:
        assert roomy[name].policy.parameters() == free[name].policy.parameters()
        assert roomy[name].cost == pytest.approx(free[name].cost, rel=1e-6)
