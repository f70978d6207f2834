import importlib
import json

import pytest
from conftest import ROOT

from sjrp_jax import moved


def test_every_module_and_public_name_of_the_first_release_still_imports():
    released = json.loads((ROOT / "tests/data/names_0.1.json").read_text())
    missing = []
    for path, names in released.items():
        module = importlib.import_module(path)
        missing += [f"{path}.{name}" for name in names.split() if not hasattr(module, name)]
    assert not missing, "add these to sjrp_jax/moved.py"


# What the README, the docs and the `__all__` lists of version 0.2 offer.
OFFERED = {
    "": "InputError Problem backtest instance load_policy plan save_plan save_solution",
    ".config": "default_config",
    ".files.options": "ProblemOptions",
    ".files.planner": "load_problem",
    ".files.stock": "read_stock",
    ".model.problem": "INTEREST_RANGE MAX_AMOUNT MAX_ITEMS MAX_LEAD_TIME MAX_PERIOD_DEMAND "
    "PERIODS_PER_YEAR Problem check_covariance",
    ".policies.mdp": "MAX_SIDE MAX_STATES Outcome TablePolicy evaluate optimum refusal solve",
    ".policies.threshold": "ALWAYS Account ThresholdPolicy for_outlook horizon is_papers_model "
    "retune retune_cutoff tune with_levels",
    ".report.plan": "NextOrder Plan SupplierOrder",
    ".solve": "Solution Solved solve",
}


@pytest.mark.parametrize("path", OFFERED)
def test_what_the_second_release_offered_still_imports(path):
    module = importlib.import_module(f"sjrp_jax{path}")
    assert [name for name in OFFERED[path].split() if not hasattr(module, name)] == []


def test_an_old_path_gives_the_very_thing_that_moved():
    def load(path):
        return importlib.import_module(f"sjrp_jax.{path}")

    for old, new in moved.MODULES.items():
        assert load(old) is load(new)
        assert load(new).__spec__.name == f"sjrp_jax.{new}"
    for old, new in moved.NAMES.items():
        (module, name), (home, new_name) = old.rsplit(".", 1), new.rsplit(".", 1)
        assert getattr(load(module), name) is getattr(load(home), new_name)
        with pytest.raises(AttributeError, match="no_such_name"):
            _ = load(module).no_such_name
