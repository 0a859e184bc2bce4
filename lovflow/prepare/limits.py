"""The allowed range of each numerical setting, and the default budget.

They are kept apart from `Settings`, whose imports load the compiler, so that a listing can keep its advice within
them without doing so.
"""

import math

RANGES = {
    "ip_star": (1e-12, 1),
    "sigma_max": (1e-3, 10),
    "max_step": (1e-6, 1),
    "points_per_side": (1, math.inf),
    "delta": (1e-3, 1),
    "k_max": (0, 20),
    "ip_floor": (1e-10, 1),
    "budget": (1000, 10**12),
    "samples": (100, 2_000_000),  # the maximum takes an hour for a century, and some gigabytes
}
# This budget is twice what 2000 SG344, with its thousands of impactors, needs at this floor. The work grows about
# inversely with the floor, and so does the default budget below it.
_USUAL_BUDGET, _USUAL_FLOOR = 1_500_000, 1e-7


def budget_of(given: int | None, ip_floor: float) -> int:
    """Return the budget of propagations that the user has given, or else the default for a floor."""
    return given or round(_USUAL_BUDGET * max(1.0, _USUAL_FLOOR / ip_floor))
