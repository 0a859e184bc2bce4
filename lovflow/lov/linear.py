"""The linear LOV: a straight line in equinoctial elements."""

import numpy as np
from scipy.linalg import null_space

from lovflow.lov.curve import Curve
from lovflow.lov.notes import NOT_STRAIGHT
from lovflow.orbits.constants import Floats
from lovflow.orbits.solution import VECTOR_SIZE, Orbit

# A power of two beyond any sigma_max, so that σ = 0 gives the nominal to the bit.
_REACH_SIGMA = 16.0
_STRAIGHT_EXTENT = 0.005


def linear_curve(orbit: Orbit, direction: Floats, *, cartesian: bool = False) -> Curve:
    """Return the straight LOV x* + σ L u, for the unit vector u = `direction` and L = `orbit.covariance_root`.

    The line is straight in equinoctial elements. It is straight in Cartesian coordinates instead if `cartesian` is set,
    or if the orbit is unbound and so has no equinoctial elements.
    """
    origin, elements = orbit.vector, orbit.elements_as("equinoctial")
    is_bound = not cartesian and np.isfinite(elements).all()
    if is_bound:
        origin[:6] = elements
    axes = np.zeros((len(direction), VECTOR_SIZE))
    basis = np.column_stack([direction, null_space(direction[None])])
    axes[:, orbit.solved_slots] = (orbit.covariance_root("equinoctial" if is_bound else "icrf") @ basis).T
    sigma = np.array([-_REACH_SIGMA, 0.0, _REACH_SIGMA])
    return Curve(
        epoch_mjd_tdb=orbit.epoch_mjd_tdb,
        coordinates="equinoctial" if is_bound else "icrf",
        origin=origin,
        sigma=sigma,
        offsets=np.outer(sigma, axes[0]),
        across=np.array([axes[1:]] * 3),
        excess_chi2=np.zeros(3),
    )


def doubt_about_line(orbit: Orbit, sigma_max: float) -> str | None:
    """Return a warning if the uncertainty is too large for a straight LOV to follow the confidence region, or None.

    The region's curvature cannot be measured without the observations, so its length is tested. The bend grows with the
    square of the length, and the lines of real short arcs leave the region once they span about a hundredth of the
    orbit's size or shape. An unbound orbit always gets a warning.
    """
    elements = orbit.elements_as("equinoctial")
    if not np.isfinite(elements).all():
        return "the orbit is unbound, so its LOV is a straight line in Cartesian coordinates"
    deviations = np.linalg.norm(orbit.covariance_root("equinoctial")[:5], axis=1)
    extent = sigma_max * np.linalg.norm(deviations / [elements[0], 1, 1, 1, 1])
    if extent < _STRAIGHT_EXTENT:
        return None
    return (
        f"{NOT_STRAIGHT}: at {sigma_max:g} sigma the orbit's size or "
        f"shape changes by {extent:.1%}. Impactors may be wrong or missing; run from the observations instead"
    )
