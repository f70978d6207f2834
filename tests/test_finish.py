"""Demand with a state, and `neural` finished on the true demand."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from conftest import ROOT
from scipy import stats

import sjrp_jax
from experiments import general, problems, regime_optimum
from experiments.configs import base, drift, regimes
from sjrp_jax import Environment, InputError, load_policy
from sjrp_jax.cli.main import main
from sjrp_jax.config import default_config
from sjrp_jax.jobs import job
from sjrp_jax.jobs.progress import FolderMonitor
from sjrp_jax.policies.neural import foresight, samples
from sjrp_jax.report import reasons
from sjrp_jax.runs import folders, metrics, policy_files, storage
from sjrp_jax.solve import applicable, solve

SWAP, SPACE = general.TWO_ITEMS["swap"], general.TWO_ITEMS["space"]
PLAIN = general.TWO_ITEMS["plain"].problem
STORED = ROOT / "tests/data/format4_finished"
RECORDS = ROOT / "experiments/results/general"


def asking(**settings):
    config = default_config()
    config.update_from_flattened_dict({"policies": "neural"} | settings)
    return config


def runs(environment, count=64, periods=600):
    return samples._runs(environment, jax.random.key(1), count, periods)


def test_the_plain_value_iteration_finds_the_known_optimum():
    exact = regime_optimum.solve(SWAP.problem, *SWAP.regimes)
    assert exact.value[0, regime_optimum.ZERO, regime_optimum.ZERO] == pytest.approx(
        3483.52, abs=0.01
    )


def test_regimes_have_their_rates_and_switch_as_often_as_stated():
    chances = np.array([[0.9, 0.1, 0], [0, 0.8, 0.2], [0.3, 0.1, 0.6]])
    sample = runs(sjrp_jax.regimes(PLAIN, [[0, 1], [1, 2], [3, 0.5]], chances))
    regime = sample.states[..., 0].astype(int)
    assert not regime[:, 0].any()
    for number, rates in enumerate([[0, 1], [2, 2], [6, 0.5]]):
        np.testing.assert_allclose(sample.demand[regime == number].mean(0), rates, rtol=0.04)
        following = np.bincount(regime[:, 1:][regime[:, :-1] == number], minlength=3)
        np.testing.assert_allclose(following / following.sum(), chances[number], atol=0.02)


@pytest.mark.parametrize(("rate", "ratio"), [(1, 1), (60, 1), (2, 6), (200, 3)])
def test_drifting_demand_has_the_problems_law_at_its_level(rate, ratio):
    problem = PLAIN.replace(demand_rate=[52 * rate] * 2, demand_cv=np.sqrt(ratio / (52 * rate)))
    sample = runs(sjrp_jax.drifting(problem, 0.3, 0.8, 0.5))
    level = sample.states[:, 50:]
    np.testing.assert_allclose(np.cov(level.reshape(-1, 2).T), [[1, 0.5], [0.5, 1]], atol=0.05)
    mean, units = rate * np.exp(0.3 * level - 0.045), sample.demand[:, 50:]
    law = stats.nbinom(mean / (ratio - 1), 1 / ratio) if ratio > 1 else stats.poisson(mean)
    quantiles = law.cdf(units) - np.random.default_rng(0).random(units.shape) * law.pmf(units)
    assert stats.kstest(quantiles.ravel(), "uniform").statistic < 0.008


def test_the_forecast_and_the_cost_of_a_state_are_those_of_its_law():
    problem = SWAP.problem.replace(lead_time=1)
    known = foresight.learn(
        problem, runs(sjrp_jax.regimes(problem, *SWAP.regimes)), 4, jax.random.key(0)
    )
    seen = known.see(jnp.zeros(1))
    stays, switches = np.array([7.2, 0.8]), np.array([4.0, 4.0])
    np.testing.assert_allclose(seen.exposed, 0.95 * stays + 0.05 * switches, rtol=0.04)
    units, position = np.arange(40)[:, None], np.array([9, 1])
    law = 0.95 * stats.poisson.pmf(units, stays) + 0.05 * stats.poisson.pmf(units, switches)
    cost = (law * np.maximum(3 * (position - units), 60 * (units - position))).sum(0) / 52
    np.testing.assert_allclose(known.stock_cost(seen, position), cost, rtol=0.2)


def process(change):
    def demand(key, state, period):
        return change(state, jax.random.bernoulli(key, 0.5, (2,)) * 1.0, period)

    return Environment(PLAIN, demand, 0.0)


@pytest.mark.parametrize(
    ("given", "settings", "named"),
    [
        (process(lambda z, units, t: (z, units * (t % 4))), {}, "reads the period"),
        (process(lambda z, units, t: (z, units - 1)), {}, "negative units"),
        (process(lambda z, units, t: (z, units[0])), {}, "have the shape"),
        (process(lambda z, units, t: (units, units)), {}, "keeps its shape"),
        (SWAP.environment(), {"policies": "mdp"}, "mdp cannot handle a demand process"),
        (SPACE.problem, {"finish": False}, "needs its finish for a joint_cost"),
        (SPACE.problem.replace(pack_size=2), {}, "pack_size in its finish"),
        (PLAIN.replace(lost_sale_cost=3), {"finish": True}, "lost_sale_cost in its finish"),
    ],
)
def test_what_the_finish_cannot_do_is_refused_by_name(given, settings, named):
    with pytest.raises(InputError, match=named):
        applicable(given, asking(**settings))


def test_the_configs_give_processes_that_flags_change_and_folders_tell_apart():
    def request(module, *changes):
        config = problems.configured(module.get_config(), changes)
        return folders.request_for(base.build_problem(config), config)["problem"]

    assert request(regimes) == request(regimes) != request(regimes, ("process.switch", "0.05"))
    assert len(request(drift)["items"]) == 12
    with pytest.raises(InputError, match="switch must be a chance"):
        request(regimes, ("process.switch", "2"))


def test_a_stored_finished_policy_opens_and_is_written_alike(tmp_path):
    expected, policy = storage.read_document(STORED / "orders.json"), load_policy(STORED, "neural")
    policy_files.write_policy(tmp_path / "again.json", policy, ["1", "2"])
    for each in (policy, policy_files.read_policy(tmp_path / "again.json")):
        for regime in (0, 1):
            stock = expected["stock"]
            assert each.order(stock, demand_state=regime).tolist() == expected["orders"][regime]
            np.testing.assert_allclose(each.value(stock, regime), expected["value"][regime], 1e-5)
    both = policy.order([[0, 0], [0, 0]], demand_state=[0, 1])
    assert (np.diag(both) > 3 * np.diag(both[::-1])).all()
    for state in (None, [[0, 1, 0]], np.nan):
        with pytest.raises(InputError, match="demand_state"):
            policy.order([0, 0], demand_state=state)


def test_the_order_command_explains_a_finished_policy_or_asks_for_its_state(tmp_path, capsys):
    (tmp_path / "stock.csv").write_text("item,on_hand\n1,0\n2,0\n")
    assert main(["order", str(STORED), "--stock", str(tmp_path / "stock.csv")]) == 2
    assert "demand_state" in capsys.readouterr().err
    policy, simple = load_policy(STORED), load_policy(STORED.parent / "format1", "threshold")
    assert "ordering cheaper" in reasons.explain(policy, "ab", np.zeros(2), None, True, "week")
    policy_files.write_policy(tmp_path / "kept.json", policy.replace(rule=simple), "ab")
    kept = policy_files.read_policy(tmp_path / "kept.json")
    assert kept.order([-3, 0], demand_state=1).tolist() == simple.order([-3, 0]).tolist()
    assert "threshold" in reasons.explain(kept, "ab", np.zeros(2), None, True, "week")


def test_a_process_that_is_not_the_problems_demand_is_noted():
    environment = sjrp_jax.regimes(PLAIN.replace(interest_rate=5), [2, 3], 0.5)
    blind, rates = solve(environment, "rs").notes
    assert "rs is tuned without the demand process" in blind
    assert "demand_rate says 156" in rates


def test_the_results_page_shows_the_records():
    page = (ROOT / "docs/results/general.md").read_text(encoding="utf-8")
    records = general.read(RECORDS)
    assert len(records) == len(list(general.cases()))
    assert [table for table in general.tables(records) if table not in page] == []


@pytest.mark.slow
@pytest.mark.system
def test_a_run_under_regimes_resumes_reloads_and_is_near_the_optimum(tmp_path, monkeypatch, capsys):
    def cut_short(self, plan, state, logged, record=FolderMonitor.record):
        record(self, plan, state, logged)
        if "cycle" in logged._fields and state.step == 300:
            raise KeyboardInterrupt

    config = asking(**{"train.num_steps": 300})
    with monkeypatch.context() as patch:
        patch.setattr(FolderMonitor, "record", cut_short)
        with pytest.raises(KeyboardInterrupt):
            job.run_job(SWAP.environment(), config, tmp_path)
    with pytest.raises(InputError, match="demand_process"):
        job.run_job(sjrp_jax.regimes(SWAP.problem, SWAP.regimes[0], 0.1), config, tmp_path)
    solved = job.run_job(SWAP.environment(), config, tmp_path)[1]["neural"]
    shown = capsys.readouterr()
    assert "Resuming from step 250" in shown.err
    assert "the blind threshold" in shown.out
    assert [row["step"] for row in metrics.read_metrics(tmp_path / "finish")][-2:] == [1450, 1500]

    policy, at = load_policy(tmp_path), regime_optimum.ZERO + np.array([0, 10, 70])
    exact = regime_optimum.solve(SWAP.problem, *SWAP.regimes, policy).value[:, at, at]
    assert exact[0, 0] < 1.005 * 3483.52
    assert abs(solved.cost - exact[0, 0]) < 4 * solved.stderr
    values = [policy.value([[0, 0], [10, 10], [70, 70]], demand_state=z) for z in (0, 1)]
    np.testing.assert_allclose(values, exact, rtol=0.005)
    assert values[0][2] - values[0][0] == pytest.approx(exact[0, 2] - exact[0, 0], rel=0.15)


@pytest.mark.slow
def test_shared_space_is_near_the_optimum():
    found = general.record(SPACE._replace(seed=5))
    assert found["exact"] < 1.005 * 2898.85 < 0.8 * found["stages"]["threshold"]["cost"]
    assert found["value"] == pytest.approx(found["exact"], rel=0.01)


@pytest.mark.slow
def test_a_state_of_ones_own_with_a_lead_time():
    def demand(key, state, period):
        """The time of year, and a level that says how far sales follow it."""
        rate = 2 + 1.8 * state["level"] * jnp.sin(2 * jnp.pi * state["week"] / 26)
        return state | {"week": (state["week"] + 1) % 26}, jax.random.poisson(key, rate, (2,))

    def first(key):
        return {"week": 0, "level": jax.random.uniform(key, minval=0.8)}

    problem = general.two([104, 104], 3, 60, 10, lead_time=3, unit_cost=0.5)
    solved = solve(Environment(problem, demand, first), config=asking(**{"train.num_steps": 300}))
    stages, policy = solved["neural"].details["stages"], solved["neural"].policy
    assert stages["finished"]["cost"] < 0.9 * stages["threshold"]["cost"]
    value = policy.value([0, 0], {"week": 0, "level": 0.9})
    assert value == pytest.approx(solved["neural"].cost, rel=0.015)
