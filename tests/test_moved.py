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
