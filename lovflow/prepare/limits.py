"""The allowed range of each numerical setting.

The ranges are kept apart from `Settings`, whose imports load the compiler, so that a listing can keep its advice within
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
    "samples": (100, 2_000_000),  # the maximum takes an hour for a century, and some gigabytes
}
