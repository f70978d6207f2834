"""What a period of the backward pass knows of the periods after it."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from sjrp_jax.model.grid import Law
from sjrp_jax.policies.threshold.ages import Ages


class Test(NamedTuple):
    """A period's test, or with a first axis, those of several."""

    scores: np.ndarray  # [d, k]
    threshold: Any  # Λ, what an order saves by going out a period later
    patience: Any = 0.0  # What waiting longer still is worth at the margin. It adds to Λ.


class Future(NamedTuple):
    """The later periods, by blocks of ages."""

    ages: Ages
    law: Law  # [A, d, ·] of the demand since the order
    tests: Test  # [A, ·]
    held: np.ndarray  # [A] whether no order goes out, whatever the test says

    @classmethod
    def of(cls, ages: Ages, law: Law, held: np.ndarray, later: Sequence[Test]) -> "Future":
        """`later` has the test of each period from the next. Its last one stays."""
        blocks = [
            [later[min(age, len(later)) - 1] for age in range(first, stop)]
            if first < len(later)
            else [later[-1]]
            for first, stop in zip(ages.edges[:-1], ages.edges[1:], strict=True)
        ]
        means = [
            [sum(field) / len(block) for field in zip(*block, strict=True)] for block in blocks
        ]
        return cls(ages, law, Test(*map(np.array, zip(*means, strict=True))), held)
