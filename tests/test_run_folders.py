"""What keeps a run's work: the order of its writes, its paths, and the compilation cache."""

import inspect
import pathlib

import filelock
import jax
import numpy as np
import pytest
from conftest import ROOT
from jax._src.lru_cache import LRUCache

from sjrp_jax import InputError, Problem, load_policy
from sjrp_jax.cli.main import main
from sjrp_jax.config import default_config
from sjrp_jax.jobs import cache, job
from sjrp_jax.report import summary
from sjrp_jax.runs import folders, storage

PROBLEM = Problem(demand_rate=[40, 20], holding_cost=2, backlog_cost=50, fixed_cost=5)


def test_results_are_saved_and_shown_before_the_report(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr("sjrp_jax.report.page.write_report", lambda *_: 1 / 0)
    config = default_config()
    config.policies = "mdp"
    with pytest.raises(ZeroDivisionError):
        job.run_job(PROBLEM, config, tmp_path)
    assert load_policy(tmp_path).order([-5, -5]).all()
    assert "mdp" in capsys.readouterr().out


def test_a_planners_summary_leads_with_the_cost_that_a_policy_can_change(tmp_path, capsys):
    config = default_config()
    config.update(policies="mdp,rs", relative_stderr=0.01)
    _, solution = job.run_job(PROBLEM.replace(unit_cost=100), config, tmp_path)
    lines = capsys.readouterr().out.splitlines()
    best, other = (solution.yearly_operating_cost(name)[0] for name in ("mdp", "rs"))
    assert lines[0].startswith(f"mdp costs {best:,.2f} (exact) a year")
    assert best < 500
    assert lines[1].startswith("The goods cost another 5,99")  # 60 units at 100, paid a week on.
    assert f"{other / best - 1:+.2%}" in lines[5]
    assert f"{solution['rs'].cost:,.2f}" in lines[5]


@pytest.mark.slow
def test_the_cost_of_a_minimum_order_is_stored_and_shown(tmp_path, capsys):
    config = default_config()
    config.update(policies="mdp", relative_stderr=0.01)
    problem = PROBLEM.replace(unit_cost=1, min_order_value=40)
    _, solution = job.run_job(problem, config, tmp_path)
    cost, _ = folders.read_result(tmp_path)["minimum_cost"]
    assert cost == solution.minimum_cost[0] > 0
    assert f"minimum order value costs mdp {cost:,.2f}" in capsys.readouterr().out


def test_the_summary_names_a_search_that_did_not_move():
    result = folders.read_result(ROOT / "tests" / "data" / "format1")
    assert "did not move" not in summary.comparison(result)
    result["policies"]["neural"]["searches_that_did_not_move"] = ["stationary"]
    assert "did not move from its start for: stationary." in summary.comparison(result)


@pytest.mark.parametrize(
    "feature",
    [
        {"demand_profile": np.linspace(0.5, 1.5, 730).reshape(365, 2)},
        {"lost_sale_cost": [3, np.nan], "backlog_cost": [np.nan, 50]},
        {"item_fixed_cost": 1},
        {"min_quantity": 5},
        {"max_stock": [30, np.inf]},
        {"min_order_value": 10},
        {"lead_time_sd": 1},
    ],
    ids=lambda feature: next(iter(feature)),
)
def test_a_newer_field_is_part_of_a_request_only_when_used(feature, tmp_path):
    field, priced = next(iter(feature)), PROBLEM.replace(unit_cost=1, lead_time=2)
    plain, changed = (
        folders.request_for(problem, default_config())
        for problem in (priced, priced.replace(**feature))
    )
    assert changed["problem"].keys() - plain["problem"].keys() == {field}
    assert len(str(changed["problem"][field])) < 20
    assert folders.default_folder("a", plain) != folders.default_folder("a", changed)
    with folders.claim(tmp_path, plain), pytest.raises(InputError, match=f"problem.{field}"):
        folders.check_request(tmp_path, changed)


def test_no_field_of_a_problem_can_be_left_out_of_a_request():
    newer = {"demand_profile", "lost_sale_cost", "item_fixed_cost", "min_quantity", "max_stock"}
    latest = {
        "price_breaks": {"1": [(1, 2), (9, 1)]},
        "freight": 3,
        "free_freight_from": 50,
        "joint_cost": lambda stock: stock.sum(-1) ** 2,
        "demand_correlation": 0.5,
    }
    newer |= latest.keys() & folders.describe(PROBLEM.replace(**latest)).keys()
    fields = set(inspect.signature(Problem).parameters)
    assert fields == folders.describe(PROBLEM).keys() | newer | {"min_order_value", "lead_time_sd"}


@pytest.mark.parametrize("url", ["gs://bucket/run", "s3://bucket", "file:///data/run"])
def test_a_url_is_refused_wherever_a_path_is_taken(url, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    for use in (
        lambda path: job.run_job(PROBLEM, default_config(), path),
        lambda path: folders.claim(path, {}).__enter__(),
        lambda path: storage.write_text(path, ""),
        load_policy,
    ):
        for path in (url, pathlib.Path(url)):
            with pytest.raises(InputError, match=r"is a URL.*Mount the bucket"):
                use(path)
    assert main(["solve", "d2-medium-c50-p50", "--out", url]) == 2
    assert url in capsys.readouterr().err
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("path", ["C:/runs", "runs/12:30/a", "./gs:/b", "a:b", "/data/x:/y"])
def test_a_path_with_a_colon_is_not_a_url(path):
    assert storage.local_path(path) == pathlib.Path(path)


def test_a_writer_names_its_format(tmp_path):
    for version in (1, 2, 3, 4, 5):
        storage.write_document(tmp_path / str(version), {}, version)
    assert [storage.read_document(tmp_path / name)["format"] for name in "1234"] == [1, 2, 3, 4]
    with pytest.raises(InputError, match="format 5"):
        storage.read_document(tmp_path / "5")


@pytest.fixture
def cache_settings():
    before = {k: v for k, v in jax.config.values.items() if k.startswith("jax_compilation_cache")}
    yield
    for name, value in before.items():
        jax.config.update(name, value)


@pytest.mark.usefixtures("cache_settings")
@pytest.mark.parametrize("ours", [True, False])
def test_a_cache_entry_without_its_time_does_not_block_later_ones(ours, tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    directory = tmp_path / "sjrp-jax"
    jax.config.update("jax_compilation_cache_dir", None if ours else str(directory))
    entries = LRUCache(str(directory), max_size=1000)
    entries.put("whole", b"1")
    (directory / "orphan-cache").write_bytes(b"2")
    cache.use()
    entries.put("later", b"3")
    kept = [entries.get(key) for key in ("whole", "orphan", "later")]
    assert kept == [b"1", None if ours else b"2", b"3"]


def test_two_runs_cannot_share_a_folder(tmp_path):
    with filelock.FileLock(tmp_path / ".lock"), pytest.raises(InputError, match="Another run"):
        folders.claim(tmp_path, {}).__enter__()
