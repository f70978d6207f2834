"""Kits pass their sales and stock to their components."""

import numpy as np
import pytest

from sjrp_jax.errors import InputError
from sjrp_jax.planner import kits


@pytest.mark.parametrize("seed", range(5))
def test_all_levels_agree_with_the_inverse_of_the_bill(seed):
    generator, names = np.random.default_rng(seed), [f"part {n}" for n in range(12)]
    bill = np.triu(generator.integers(0, 3, (12, 12)), 1) * (np.arange(12) < 6)[:, None]
    lines = [(names[kit], names[part], bill[kit, part]) for kit, part in np.argwhere(bill)]
    parts = kits.explode(lines[at] for at in generator.permutation(len(lines)))
    total = np.linalg.inv(np.eye(12) - bill)[:6, 6:]
    assert kits.passed_on(parts, names[:6], names[6:]).toarray() == pytest.approx(total)


def test_a_kit_that_is_bought_whole_is_not_taken_apart():
    lines = [("Hamper", "Box", 2), ("Box", "Tea", 3), ("Hamper", "Tea", 1)]
    assert kits.explode(lines)["Hamper"] == {"Tea": 7}
    assert kits.explode(lines, bought=["Box"]) == {"Hamper": {"Box": 2, "Tea": 1}}


def test_a_circle_is_refused_by_name():
    lines = [("A", "B", 1), ("B", "C", 1), ("C", "A", 1), ("C", "Tea", 1)]
    with pytest.raises(InputError, match="'A' holds 'B', which holds 'C', which holds 'A'"):
        kits.explode(lines)
    with pytest.raises(InputError, match="'A' holds 'A'"):
        kits.explode([("A", "A", 2)])
