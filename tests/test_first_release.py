"""The examples and commands in the first release's docs still run. Never edit their text."""

import shlex
import shutil

import jax.numpy as jnp
import pytest
from conftest import ROOT

from sjrp_jax.cli.main import main

SOLVE = """
import sjrp_jax
from sjrp_jax.solve import solve

problem = sjrp_jax.Problem(demand_rate=[40, 20], holding_cost=2, backlog_cost=50, fixed_cost=50)
solution = solve(problem, ["threshold", "mdp", "qs"])  # Or "all", which trains the networks too.
for name, solved in solution.results.items():
    print(f"{name}: {solved.cost:.1f} ± {solved.stderr:.1f}")

sjrp_jax.save_solution(solution, "runs/two-items")
policy = sjrp_jax.load_policy("runs/two-items", "threshold")
print(policy.order([[15, 10], [-2, 0]]))  # Units to order at two stock positions.
"""
OWN_COST = (
    "problem.replace(inventory_cost=lambda x: 2 * jnp.maximum(x, 0) + jnp.minimum(x, 0) ** 2)"
)
READ = """
from sjrp_jax.files.options import ProblemOptions
from sjrp_jax.files.planner import load_problem
from sjrp_jax.files.stock import read_stock

options = ProblemOptions(fixed_cost=100, history="examples/sales.csv")
loaded = load_problem("examples/items.csv", options)  # .problem, .history, .notes, .warnings
position = read_stock("examples/stock.csv", loaded.problem.items).position
"""
PLANNING = """
sjrp solve examples/items.csv --history examples/sales.csv --fixed-cost 100 --out runs/shop
sjrp order runs/shop --stock examples/stock.csv --out order.csv
sjrp backtest examples/items.csv --history examples/sales.csv --fixed-cost 100
sjrp solve examples/items.csv --fixed-cost 100
sjrp solve examples/items.csv --history examples/sales.csv --fixed-cost 100
sjrp solve --history examples/sales.csv --fixed-cost 100 --holding-cost 2 --service-level 95%
sjrp backtest --history salesweekly.csv --fixed-cost 100 \
    --holding-cost 2 --service-level 95% --lead-time 1
"""
# These take minutes or days, so they are followed only to where their work begins.
LONG = """
sjrp solve d12-medium-c100-p50 --policies all
sjrp solve d50-medium-c150 --policies neural --set train.num_steps=5000
python -m experiments.train --config=experiments/configs/d50.py
python -m experiments.train --config=experiments/configs/d50.py:recipe=paper
python -m experiments.train --config=experiments/configs/d12.py:variability=high,fixed_cost=20 \
    --config.policies=neural --config.seed=1 --config.train.num_steps=5000 --workdir=runs/mine
python -m experiments.train --config=experiments/configs/d2.py:recipe=paper \
    --config.train.batch_size=512
python -m experiments.sweep --instances='d12-high-*,d2-*' --seeds=0,1,2 --set=policies=neural \
    --set=train.num_steps=1000 --set=train.num_steps=4000 --workers=2 --results=records
python -m experiments.sweep --slurm --set=recipe=paper --out=runs/paper \
    --sbatch=partition=gpu --sbatch=gres=gpu:1 --sbatch=time=720
"""
UP_TO_THE_WORK = """
import runpy, sys
import submitit
from sjrp_jax.jobs import job

def begin(*arguments, **options):
    print("work begins")
    sys.exit(0)

job.solve = submitit.LocalExecutor.submit = submitit.SlurmExecutor.submit_array = begin
submitit.SlurmExecutor.affinity = classmethod(lambda _: 2)
del sys.argv[0]
runpy.run_module(sys.argv[0], run_name="__main__", alter_sys=True)
"""


@pytest.fixture(autouse=True)
def _in_a_clone(tmp_path, monkeypatch):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    shutil.copytree(ROOT / "experiments" / "configs", tmp_path / "experiments" / "configs")
    monkeypatch.chdir(tmp_path)


def test_the_example_that_reads_files():
    names = {}
    exec(READ, names)
    assert names["position"].shape == (names["loaded"].problem.num_items,)
    assert names["loaded"].history is not None
    assert "\n".join([*names["loaded"].notes, *names["loaded"].warnings])


@pytest.mark.slow
@pytest.mark.system
def test_the_examples_that_solve():
    names = {"jnp": jnp}
    exec(SOLVE, names)
    solution = names["solution"]
    assert solution["threshold"].cost == pytest.approx(solution["mdp"].cost, rel=2e-3)
    assert names["policy"].order([[15, 10], [-2, 0]]).any(axis=1).tolist() == [False, True]
    assert eval(OWN_COST, names).inventory_cost is not None


@pytest.mark.slow
@pytest.mark.system
def test_the_planners_commands(tmp_path):
    shutil.copy("examples/sales.csv", "salesweekly.csv")  # The public file is not ours to ship.
    for line in PLANNING.strip().splitlines():
        assert main(shlex.split(line)[1:]) == 0, line
    assert (tmp_path / "order.csv").read_text("utf-8-sig").startswith("item,order_quantity")
    assert len(list(tmp_path.glob("runs/*/report.html"))) == 4


@pytest.mark.slow
@pytest.mark.system
@pytest.mark.parametrize("line", LONG.strip().splitlines(), ids=range(8))
def test_the_long_commands_begin(line, python, tmp_path):
    words = shlex.split(line.replace("sjrp solve", "python -m sjrp_jax solve"))[2:]
    done = python("-c", UP_TO_THE_WORK, *words, cwd=tmp_path, env={"PYTHONPATH": str(ROOT)})
    assert "work begins" in done.stdout
