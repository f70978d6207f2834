"""What any order would cost today, by a rule's values of stock: for a budget, or for edits."""

import numpy as np

from sjrp_jax import devices
from sjrp_jax.model.problem import Problem
from sjrp_jax.model.tariff import Tariff
from sjrp_jax.policies.threshold import offers
from sjrp_jax.policies.threshold.rule import ALWAYS, CLOSED, ThresholdPolicy

_ADVANCES = np.array([0, 0.15, 0.35, 0.55, 0.8])  # Of a cycle.


class Choice:
    """One supplier's decision at a `position` [d], under a rule of `for_outlook`.

    Costs are expected totals from today on, up to one constant.

    Attributes:
      order: [d] the rule's own.
      waiting: the cost of no order.
      advances: periods by which the next order may come sooner than planned, if this one is cut.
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
        pace = np.asarray(rule.pricing.pace)
        weights = pace * problem.carrying_cost / problem.periods_per_year + 1e-30
        # An item's own value already has its part in bringing the next order forward.
        others = 1 - weights @ weights / weights.sum() ** 2
        self._shortening = weights / 2 / max(others, 1e-9)
        self.advances = np.unique(_ADVANCES * (offers.usual_cycle(problem, pace) - 1))
        self.waiting = float(self.lines(0 * self.order[None]).sum())
        if account.threshold > ALWAYS / 2:
            # The test weighs a period's wait against the best order. Terms can overrule its sign.
            excess = (account.scores.sum() - account.threshold) * (account.threshold < CLOSED / 2)
            if self.order.any():
                self.waiting = float(self.cost(self.order) + max(excess, 0))
            elif (best := rule.replace(threshold=ALWAYS).order(position, None, 0, arriving)).any():
                self.waiting = float(self.cost(best) + min(excess, 0))

    def lines(self, quantities: np.ndarray, advance: float = 0.0) -> np.ndarray:
        """The cost of each line if an order goes out, with its fixed cost and rebate, [k, d].

        If the next order comes sooner by an `advance`, stock lasts as if it were higher by that
        demand. The shorter cycle costs what it does in the formula of the economic order.
        """
        order = np.asarray(quantities, np.float64)
        rebate = order * self.tariff.price_change(order)
        spared = advance * np.asarray(self._pricing.pace)
        sooner = self._shortening * advance**2
        return self._pricing.cost(self._height + spared[:, None], order.T).T + rebate + sooner

    def cost(self, quantities: np.ndarray) -> np.ndarray:
        """Of whole orders, whether or not they meet the terms: [..., d] -> [...]."""
        order = np.asarray(quantities, np.float64).reshape(-1, len(self.order))
        shared = self.tariff.fixed_cost + self.tariff.surcharges(order).freight
        lines = np.min([self.lines(order, advance).sum(-1) for advance in self.advances], axis=0)
        total = np.where(order.any(-1), lines + shared, self.waiting)
        return total.reshape(np.shape(quantities)[:-1])
