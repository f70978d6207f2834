"""What any order would cost today, by a rule's values of stock: for a budget, or for edits."""

import numpy as np

from sjrp_jax import devices
from sjrp_jax.model.problem import Problem
from sjrp_jax.model.tariff import Tariff
from sjrp_jax.policies.threshold.rule import ALWAYS, CLOSED, ThresholdPolicy


class Choice:
    """One supplier's decision at a `position` [d], under a rule of `for_outlook`.

    Costs are expected totals from today on, up to one constant.

    Attributes:
      order: [d] the rule's own.
      waiting: the cost of no order.
    """

    def __init__(
        self,
        problem: Problem,
        policy: ThresholdPolicy,
        position: np.ndarray,
        arriving: np.ndarray | None = None,
    ) -> None:
        self.problem, self.position, self.tariff = problem, position, Tariff.of(problem)
        rule, account = devices.on_host(policy.at(0)), policy.account(position, 0, arriving)
        assert rule.pricing is not None, "The rule has no values of stock; use for_outlook."
        self._pricing, self.order = rule.pricing, account.order
        self._height = (account.reading - rule.pricing.values.start)[:, None]
        self.waiting = float(self.lines(0 * self.order[None]).sum())
        if account.threshold > ALWAYS / 2:
            # The test weighs a period's wait against the best order. Terms can overrule its sign.
            excess = (account.scores.sum() - account.threshold) * (account.threshold < CLOSED / 2)
            if self.order.any():
                self.waiting = float(self.cost(self.order) + max(excess, 0))
            elif (best := rule.replace(threshold=ALWAYS).order(position, None, 0, arriving)).any():
                self.waiting = float(self.cost(best) + min(excess, 0))

    def lines(self, quantities: np.ndarray) -> np.ndarray:
        """The cost of each line if an order goes out, with its fixed cost and rebate, [k, d]."""
        order = np.asarray(quantities, np.float64)
        rebate = order * self.tariff.price_change(order)
        return self._pricing.cost(self._height, order.T).T + rebate

    def cost(self, quantities: np.ndarray) -> np.ndarray:
        """Of whole orders, whether or not they meet the terms: [..., d] -> [...]."""
        order = np.asarray(quantities, np.float64).reshape(-1, len(self.order))
        shared = self.tariff.fixed_cost + self.tariff.surcharges(order).freight
        total = np.where(order.any(-1), self.lines(order).sum(-1) + shared, self.waiting)
        return total.reshape(np.shape(quantities)[:-1])
