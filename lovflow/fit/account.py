"""What became of every record that was read: used, or left out and why."""

from typing import Any

import numpy as np

from lovflow.fit.determination import Fit
from lovflow.wording import for_command_line


def account(fit: Fit) -> dict[str, Any]:
    """Return how many records were read and used, and which were left out and why, for the attribute `records`.

    An observation that takes two lines of a file counts once, and so does a radar measurement.
    """
    astrometry, left_out = fit.astrometry, list(fit.astrometry.left_out)
    is_excluded, is_radar_excluded = (each["selection"] == 0 for each in (astrometry.records, astrometry.radar))
    is_unusable = np.isnan(fit.radar.sigma) & ~is_radar_excluded
    for reason, of_radar, rows in (
        ("excluded by the file", False, is_excluded),
        ("rejected by the fit", False, ~fit.used & ~is_excluded),
        ("of radar excluded by the file", True, is_radar_excluded),
        ("of radar incomplete or from an unknown station", True, is_unusable),
        ("of radar rejected by the fit", True, ~fit.radar.used & ~is_radar_excluded & ~is_unusable),
    ):
        left_out += astrometry.listed_as(reason, rows, of_radar=of_radar)
    used = int(fit.used.sum() + fit.radar.used.sum())
    return {
        "read": used + sum(each.records for each in left_out),
        "used": used,
        "left_out": [
            each._asdict() | {"reason": for_command_line(each.reason), "places": list(each.places)} for each in left_out
        ],
    }
