"""The method from end to end: what it compiles, and what it says of its searches."""

import logging

import jax
import pytest

from sjrp_jax import instance
from sjrp_jax.bsde.levels import METHODS
from sjrp_jax.config import default_config
from sjrp_jax.solve import solve


@pytest.mark.slow
def test_a_run_compiles_few_programs_and_a_second_reuses_them(caplog):
    config = default_config()
    config.update_from_flattened_dict({"train.num_steps": 400, "relative_stderr": 0.01})

    def programs():
        caplog.clear()
        with jax.log_compiles(), caplog.at_level(logging.WARNING):
            solved = solve(instance("d2-medium-c50-p50"), "neural", config=config)["neural"]
        return [text.split()[1] for text in caplog.messages if text.startswith("Compiling")], solved

    jax.clear_caches()
    first, solved = programs()
    assert first.count("jit(advance)") == first.count("jit(_along_paths)") == 1
    assert first.count("jit(run_cycles)") <= 3  # For qs, the networks, and every threshold rule.
    assert len(first) <= 30, first
    assert solved.details["best_search"] in METHODS
    assert solved.details["searches_that_did_not_move"] == []
    assert solved.details["value_at_zero"] == pytest.approx(solved.cost, rel=0.2)

    config.extract.box_high = 1e-9  # A box with no room to move in.
    second, solved = programs()
    # jaxopt packs the search's history, whose length varies, with three tiny operations.
    assert set(second) <= {"jit(convert_element_type)", "jit(_einsum)", "jit(true_divide)"}
    assert solved.details["searches_that_did_not_move"] == list(METHODS)
