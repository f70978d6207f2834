import pickle

import numpy as np
import pytest

from sjrp_jax import InputError, Problem

gymnasium = pytest.importorskip("gymnasium")
from sjrp_jax.gym import GymEnvironment  # noqa: E402

PROBLEM = Problem(demand_rate=[400, 200], holding_cost=2, backlog_cost=50, fixed_cost=50)


@pytest.mark.parametrize("action", [[np.nan, 1], [np.inf, 1], [1e30, 1], [1, 2, 3]])
def test_an_action_that_is_no_order_is_refused(action):
    with pytest.raises(InputError, match="Give 2 finite quantities"):
        GymEnvironment(PROBLEM).step(action)


def test_a_pickled_copy_goes_on_with_the_episode():
    env = GymEnvironment(PROBLEM.replace(lead_time=[2, 0]), render_mode="ansi")
    env.reset(seed=3)
    env.step([40, 20])
    copy = pickle.loads(pickle.dumps(env))
    assert [copy.step([9, 0])[1] for _ in range(3)] == [env.step([9, 0])[1] for _ in range(3)]
    assert copy.render() == env.render()


def test_rendering(capsys):
    make = {"id": gymnasium.envs.registration.EnvSpec("sjrp", GymEnvironment), "problem": PROBLEM}
    env = gymnasium.make(**make, render_mode="ansi", disable_env_checker=True)
    env.reset(seed=0)
    assert env.render() == "period 0: 1 at 0, 2 at 0"
    GymEnvironment(PROBLEM, render_mode="human").step([0, 0])
    assert capsys.readouterr().out.startswith("period 1: 1 at -")
    with pytest.raises(InputError, match="render_mode is 'rgb_array'"):
        GymEnvironment(PROBLEM, render_mode="rgb_array")
