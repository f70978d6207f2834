import subprocess
import sys
from importlib import metadata

import pytest

from sjrp_jax.cli.main import main
from sjrp_jax.config import POLICIES
from sjrp_jax.jobs import job, process
from sjrp_jax.runs import folders

INSTANCE = "d2-medium-c50-p50"


@pytest.fixture(autouse=True)
def items_file(tmp_path, monkeypatch):
    monkeypatch.setattr(process, "use_compilation_cache", lambda: None)
    monkeypatch.chdir(tmp_path)
    (tmp_path / "items.csv").write_text(
        "item,demand_rate,holding_cost,backlog_cost,lead_time\n"
        "=1+1,208,52,468,0\n<script>,104,52,468,0\n007,0,52,468,\n"
    )


@pytest.fixture
def asked(monkeypatch):
    """The problem and config that a command line would solve."""

    def parse(flags):
        calls = []
        monkeypatch.setattr(job, "run_job", lambda *args: calls.append(args))
        assert main(["solve", *flags.split()]) == 0
        return calls[0][:2]

    return parse


def test_from_an_items_file_to_an_order(tmp_path, capsys):
    command = ["solve", "items.csv", "--fixed-cost", "0.01", "--stderr", "0.01", "--out", "run"]
    assert main(command) == 0
    out, err = capsys.readouterr()
    assert out.index("3 items.\n  read item from 'item'") < out.index("threshold")
    assert err.index("warning: 'items.csv': lead_time is blank") < err.index("Solving")
    assert list(folders.read_result("run")["policies"]) == ["threshold"]
    report, result = tmp_path / "run/report.html", tmp_path / "run/result.json"
    assert result.stat().st_mtime_ns <= report.stat().st_mtime_ns
    assert "lead_time is blank" in report.read_text(encoding="utf-8")

    # Orders are all but free, so the levels are the 90% points of Poisson(4) and Poisson(2).
    (tmp_path / "stock.csv").write_text("item,on_hand\n007,0\n=1+1,1\n<script>,-1\n")
    assert main(["order", "run", "--stock", "stock.csv", "--out", "order.csv"]) == 0
    rows = (tmp_path / "order.csv").read_text().splitlines()
    assert rows[1:] == ["'=1+1,6,1,0,7", "<script>,5,-1,0,4", "007,0,0,0,0"]

    assert main([*command, "--seed", "1"]) == 2
    assert "--overwrite" in capsys.readouterr().err


def test_defaults(asked):
    problem, config = asked(INSTANCE)
    assert problem.name == INSTANCE
    assert (config.policies, config.seed, config.relative_stderr) == ("threshold", 0, 0.0005)


def test_flags_change_an_instance(asked):
    problem, _ = asked(
        f"{INSTANCE} --fixed-cost 7 --holding-cost 3 --service-level 80% --unit-cost 0 "
        "--lead-time 2 --interest-rate 10% --period month --capacity 30"
    )
    assert problem.name == f"{INSTANCE}-changed"
    assert (problem.fixed_cost, problem.interest_rate, problem.capacity) == (7, 0.1, 30)
    assert problem.period_mean == pytest.approx([40 / 12, 20 / 12])
    assert problem.backlog_cost == pytest.approx([12, 12])
    assert problem.lead_time.tolist() == [2, 2]
    assert not problem.unit_cost.any()


def test_settings_get_their_types(asked):
    _, config = asked(
        f"{INSTANCE} --policies neural,rs --seed 3 --set train.num_steps=500 "
        "--set train.horizon=1 --set network.kind=mlp"
    )
    assert (config.policies, config.seed, config.network.kind) == ("neural,rs", 3, "mlp")
    assert repr((config.train.num_steps, config.train.horizon)) == "(500, 1.0)"


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("", "nothing to solve"),
        ("d2-medium-c50-p5", f"The nearest: {INSTANCE}"),
        ("absent.csv --fixed-cost 1", "'absent.csv'"),
        ("items.csv", "--fixed-cost"),
        ("items.csv --fixed-cost 1 --shape rows", "--shape rows needs --history"),
        ("items.csv --fixed-cost 1 --policies mdp", "one or two items"),
        (f"{INSTANCE} --history items.csv", "--history cannot apply"),
        (f"{INSTANCE} --sheet Items", "--sheet cannot apply"),
        (f"{INSTANCE} --service-level 0.9 --backlog-cost 4", "give only one"),
        (f"{INSTANCE} --capacity 1", "capacity is 1"),
        (f"{INSTANCE} --stderr nan", "relative_stderr is nan"),
        (f"{INSTANCE} --set num_steps=5", "named 'num_steps'. The nearest: train.num_steps"),
        (f"{INSTANCE} --set train.num_steps", "KEY=VALUE"),
        (f"{INSTANCE} --set train.num_steps=1.5", "give a whole number"),
        (f"{INSTANCE} --set train.num_steps=5", "concerns only neural"),
        (f"{INSTANCE} --set seed=1 --seed 2", "the same setting"),
        (f"{INSTANCE} --out items.csv", "as a run folder"),
    ],
)
def test_bad_input_gets_one_message(tmp_path, capsys, flags, message):
    assert main(["solve", *flags.split()]) == 2
    assert message in capsys.readouterr().err.splitlines()[-1]
    assert not (tmp_path / "runs").exists()


def test_help_and_version_import_nothing_heavy():
    script = """
import contextlib, sys
from sjrp_jax.cli.main import main
for flags in ("--version", "--help", "solve --help", "order --help", "backtest --help"):
    with contextlib.suppress(SystemExit):
        main(flags.split())
assert not {"numpy", "jax", "ml_collections", "jinja2"} & set(sys.modules)
"""
    out = subprocess.check_output([sys.executable, "-c", script], text=True)
    assert out.startswith(f"sjrp {metadata.version('sjrp-jax')}\n")
    assert ", ".join(POLICIES) in " ".join(out.split())
