"""Which policy takes which feature of a problem. docs/policies.md shows the same table."""

from sjrp_jax.model import costs
from sjrp_jax.model.fields import OFFERS
from sjrp_jax.model.problem import Problem

_TRUCK = ("pack_size", "capacity")
_TERMS = (*_TRUCK, "min_quantity", "max_stock", "min_order_value")
NONCONVEX = "non-convex cost"
# Every policy is costed with these, and only `neural` and `mdp` are tuned with them.
JOINT = ("joint_cost", "demand_correlation")
# The other names of `Problem.features`, and an inventory cost that is not convex.
FEATURES = (
    "demand_profile",
    "lost_sale_cost",
    "item_fixed_cost",
    *_TERMS,
    "lead_time_sd",
    *OFFERS,
    NONCONVEX,
)

TAKES: dict[str, tuple[str, ...]] = {
    "threshold": tuple(feature for feature in FEATURES if feature != NONCONVEX),
    "neural": ("lost_sale_cost", *_TRUCK, NONCONVEX),
    "mdp": tuple(feature for feature in FEATURES if feature != "lead_time_sd"),
    "rs": FEATURES,
    "qs": ("lost_sale_cost", "item_fixed_cost", *_TERMS, NONCONVEX),
    "rqs": ("lost_sale_cost", "item_fixed_cost", *_TERMS, NONCONVEX),
    "can_order": ("item_fixed_cost", *_TERMS),
    "independent_ss": ("item_fixed_cost", *_TERMS),
    "periodic_ss": ("item_fixed_cost", *_TERMS),
    "qss": ("item_fixed_cost", *_TERMS),
}


def refusal(problem: Problem, name: str) -> str | None:
    """Why a policy does not take the problem's features, and which policies do; None if it does."""
    if coupling := costs.coupling(problem):
        return f"{name} needs each item's own cost, and {coupling}"
    item = costs.nonconvex_item(problem)
    used = {*problem.features, *[NONCONVEX] * (item is not None)} - set(JOINT)
    missing = [feature for feature in FEATURES if feature in used - set(TAKES[name])]
    if not missing:
        return None
    *others, last = (other for other, taken in TAKES.items() if used <= set(taken))
    advice = f"Use {', '.join(others)} or {last}." if others else f"Use {last}."
    if missing == [NONCONVEX]:
        return f"{name} needs a convex inventory cost, and that of item {item!r} is not. {advice}"
    return f"{name} cannot handle this problem's {' or '.join(missing)}. {advice}"
