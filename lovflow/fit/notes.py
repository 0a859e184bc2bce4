"""What the user should know about a fit."""

import numpy as np

from lovflow.orbits.constants import Floats, Mask
from lovflow.orbits.observations import Astrometry
from lovflow.orbits.solution import Orbit
from lovflow.orbits.timescales import utc_date

_POOR_RMS = 1.5
_POOR_REJECTED_SHARE = 0.15
_APPARITION_GAP_D = 120.0
_CAUSES = (
    "the weights may be too tight, some observations may be of another object, or a force may be missing "
    "(try solving for A2)"
)


def dates(mjd_tdb: Floats) -> str:
    first, last = utc_date(mjd_tdb.min()), utc_date(mjd_tdb.max())
    return first if first == last else f"{first} to {last}"


def on_start(start: Orbit | None, solve: tuple[str, ...], *, was_used: bool) -> list[str]:
    if start is None:
        return []
    notes = [
        f"{name} is held at the starting orbit's value; solve for it to include its uncertainty"
        for name in start.solved
        if name not in solve
    ]
    if not was_used:
        notes.append("the starting orbit does not lead to a fit, so a first orbit comes from the observations")
    return notes


def on_fit(
    astrometry: Astrometry, mjd_tdb: Floats, eligible: Mask, used: Mask, rms: float, *, has_prior: bool
) -> list[str]:
    notes = []
    if astrometry.radar_count:
        notes.append(
            f"radar records are left out ({astrometry.radar_count}); a published orbit that includes them "
            "has a smaller covariance, so consider running on that"
        )
    if has_prior:
        notes.append(
            "the observations do not fix the distance and the eccentricity, so the orbit leans on a weak "
            "prior; a line cannot stand for so wide a confidence region, and impact probabilities are only "
            "indicative"
        )
    rejected = eligible & ~used
    if rms > _POOR_RMS or rejected.sum() > max(_POOR_REJECTED_SHARE * eligible.sum(), 1):
        notes.append(
            f"the fit is poor, with a normalised RMS of {rms:.2f} and {rejected.sum()} of {eligible.sum()} "
            f"observations rejected: {_CAUSES}"
        )
    for rows in np.split(np.arange(len(used)), np.flatnonzero(np.diff(mjd_tdb) > _APPARITION_GAP_D) + 1):
        if rejected[rows].sum() > 1 and not used[rows].any():
            notes.append(f"all {len(rows)} observations of {dates(mjd_tdb[rows])} are rejected: {_CAUSES}")
    return notes
