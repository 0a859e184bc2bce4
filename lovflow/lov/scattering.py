"""The direction of the linear LOV, taken from the target plane of a scattering encounter.

For a well-determined orbit, the direction that is longest today need not be the one that matters after a deep
encounter. With m the major axis of the nominal's ellipse on that plane, the direction Γ Jᵀ m / S carries all of
the stretching S (Spoto et al. 2014).
"""

from typing import NamedTuple

import numpy as np

from lovflow.dynamics.model import EARTH, ForceModel
from lovflow.dynamics.propagation import propagate
from lovflow.dynamics.target_plane import ellipse, target_plane
from lovflow.errors import InputError
from lovflow.orbits.constants import Floats
from lovflow.orbits.solution import VECTOR_SIZE, Orbit
from lovflow.orbits.timescales import utc_date

# The weak direction is kept if it carries this share of the stretching. The other directions together then carry at
# most a tenth, since the shares add in quadrature.
ENOUGH_SHARE = 0.995
_DATE_TOLERANCE_D = 60.0
_SPREAD_RADII = 2.0


class Direction(NamedTuple):
    """The direction of a linear LOV, as a unit vector on the columns of `Orbit.covariance_root`.

    `mjd_tdb` is the date of the encounter from which it was taken, or NaN for the weak direction.
    """

    unit: Floats
    mjd_tdb: float = np.nan


def choose_direction(
    orbit: Orbit, model: ForceModel, weak: Floats, until_mjd_tdb: float, near_mjd_tdb: float | None = None
) -> Direction:
    """Return the LOV direction that carries all of the stretching at one of the nominal's Earth encounters.

    That is the encounter nearest to `near_mjd_tdb`. Without a date, it is the first whose stretching exceeds both 2 %
    of its distance and two Earth radii, or else the one with the largest stretching. In that case the `weak` direction
    is kept if it is nearly the same, or if there is no encounter.
    """
    variations = np.zeros((1, len(weak), VECTOR_SIZE))
    variations[0][:, orbit.solved_slots] = orbit.covariance_root("icrf").T
    found = propagate(model, orbit.epoch_mjd_tdb, orbit.vector[None], until_mjd_tdb, variations).encounters
    found = found.take(found.body == EARTH)
    plane = target_plane(found)
    stretching, _, major = ellipse(plane.jacobian)
    if near_mjd_tdb is not None:
        away_d = np.abs(found.mjd_tdb - near_mjd_tdb)
        if not (away_d < _DATE_TOLERANCE_D).any():
            dates = ", ".join(utc_date(mjd) for mjd in np.sort(found.mjd_tdb[np.argsort(away_d)[:3]]))
            raise InputError(
                f"{orbit.name}: the nominal orbit does not approach the Earth within {_DATE_TOLERANCE_D:g} days of "
                f"{utc_date(near_mjd_tdb)}; its nearest approaches are: {dates or 'none'}"
            )
        chosen = away_d.argmin()
    elif len(stretching):
        scatters = stretching > np.maximum(0.02 * np.hypot(*plane.trace.T), _SPREAD_RADII)
        chosen = scatters.argmax() if scatters.any() else stretching.argmax()
    else:
        return Direction(weak)
    unit = plane.jacobian[chosen] @ major[chosen] / stretching[chosen]
    if near_mjd_tdb is None and abs(unit @ weak) > ENOUGH_SHARE:
        return Direction(weak)
    return Direction(np.copysign(1, unit @ weak) * unit / np.linalg.norm(unit), float(found.mjd_tdb[chosen]))
