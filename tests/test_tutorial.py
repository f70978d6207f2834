"""The tutorial's steps. Its fifth, a problem in a config, is in test_own_parts.py."""

import inspect
import re

import jax
import numpy as np
import pytest
from conftest import ROOT

import sjrp_jax
from examples import mean_reverting, tutorial
from experiments.configs import own
from sjrp_jax.model.periodic import build_model
from sjrp_jax.policies import mdp
from sjrp_jax.policies.reorder import ReorderPolicy

STEPS = (
    tutorial.cost_a_rule,
    tutorial.train_by_gradients,
    tutorial.swap_the_network,
    tutorial.plot_the_value,
    tutorial.plot_the_region,
    own.get_config,
)


def test_each_step_is_short_and_the_page_shows_the_code_that_runs():
    sources = [inspect.getsource(step) for step in STEPS]
    assert max(len([line for line in s.splitlines() if line]) for s in sources) < 15
    blocks = re.findall(r"```python\n(.*?)```", (ROOT / "docs/tutorial.md").read_text(), re.DOTALL)
    assert len(blocks) >= 5
    assert set(blocks[:-1]) <= set(sources)
    assert blocks[-1] in inspect.getsource(mean_reverting)


@pytest.mark.slow
@pytest.mark.system
def test_the_examples_on_the_models_page():
    page, names = (ROOT / "docs/model.md").read_text(), {}
    costs = []
    for block in re.findall(r"```python\n(.*?)```", page, re.DOTALL):
        exec(block, names)
        costs.append(names["result"].cost if "result" in names else names["cost"])
    first_period, steady, modulated = costs
    assert first_period > names["problem"].fixed_cost
    assert sjrp_jax.lower_bound(names["problem"]) < steady < modulated


def test_a_rule_of_ones_own_gets_its_exact_cost():
    levels, model = np.array([30.0, 15.0]), build_model(tutorial.TWO_ITEMS)
    same = ReorderPolicy(order_up_to=levels, reorder_point=np.zeros(2), can_order=levels)
    exact, least = mdp.evaluate(model, same).estimate.cost, mdp.solve(model)[1].cost
    ours, (gap, error) = tutorial.cost_a_rule(tutorial.TWO_ITEMS)
    assert ours.cost == pytest.approx(exact, abs=4 * ours.stderr)
    assert gap == pytest.approx(exact - least, abs=4 * error)


@pytest.mark.slow
@pytest.mark.system
def test_the_trained_policy_is_within_2_percent_of_zipkins_optimum():
    env = sjrp_jax.Environment(tutorial.SHOP)
    cost, error = tutorial.weekly_cost(env, tutorial.train_by_gradients(env), jax.random.key(3))
    assert 6.84 - 0.005 - 4 * error < cost < 1.02 * 6.84 - 2 * error


@pytest.mark.slow
@pytest.mark.system
def test_a_swapped_network_is_near_the_optimum_and_so_are_its_pictures():
    solution = tutorial.swap_the_network(tutorial.TWO_ITEMS)
    assert solution["neural"].cost < 1.005 * solution["mdp"].cost
    values, slopes = tutorial.plot_the_value(tutorial.TWO_ITEMS, solution["neural"].policy).axes
    exact, learned = (line.get_ydata() for line in values.lines)
    np.testing.assert_allclose(learned, exact, rtol=0.07)
    exact, learned = slopes.lines
    assert np.abs(np.interp(exact.get_xdata(), *learned.get_data()) - exact.get_ydata()).mean() < 1
    ours, best = (a.collections[0].get_array() for a in tutorial.plot_the_region(solution).axes)
    assert 0.2 < best.mean() < 0.5
    assert (ours == best).mean() > 0.95


@pytest.mark.slow
def test_the_script_runs(python, tmp_path):
    assert "4. The pictures" in python("examples/tutorial.py", tmp_path).stdout
    assert len(list(tmp_path.glob("*.png"))) == 2
