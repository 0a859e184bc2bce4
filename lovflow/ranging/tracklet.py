"""Tests of what a few positions show by themselves: whether the object moves, and whether its path is seen to curve."""

from typing import Any, NamedTuple

import erfa
import numpy as np
from numpy.typing import NDArray

from lovflow.fit.weights import STANDARD, Weighting, covariance_arcsec2

SEEN_CHI2 = 11.8  # three sigmas, for the two degrees of freedom of a motion or of a curvature
SIGNIFICANT_MINUTES = 30.0  # ESA's rule for three observations or more


class Tracklet(NamedTuple):
    """The length of a short arc, and the significance of its motion and of its curvature.

    `motion_chi2` is how far χ² falls when a uniform motion is fitted, and `curvature_chi2` how much further it falls
    with a parabola.
    """

    minutes: float
    motion_chi2: float
    curvature_chi2: float

    @property
    def is_significant(self) -> bool:
        """Return whether the arc is long enough, or curved enough, to say something about the range.

        If it is not, the prior decides the impact probability.
        """
        return self.minutes > SIGNIFICANT_MINUTES or self.curvature_chi2 > SEEN_CHI2


def tracklet_of(records: NDArray[Any], weighting: Weighting = STANDARD) -> Tracklet:
    """Measure the motion and the curvature of optical records, which must have at least three different times.

    Parallax between stations counts as motion and as curvature.
    """
    ra, dec = np.radians([records["ra_deg"], records["dec_deg"]])
    east_and_north = erfa.s2c(ra[0] + np.pi / 2, 0.0), erfa.s2c(ra[0], dec[0] + np.pi / 2)
    places_arcsec = erfa.DR2AS * erfa.s2c(ra, dec) @ np.transpose(east_and_north)
    sigmas_arcsec = np.sqrt(covariance_arcsec2(records, None, weighting).diagonal(axis1=1, axis2=2))
    span_d = np.ptp(records["mjd_utc"])
    powers = np.vander((records["mjd_utc"] - records["mjd_utc"].mean()) / span_d, 3, increasing=True)
    # With the powers of time made orthogonal in turn, the square of each coefficient is that power's gain in χ².
    gains = sum(
        (np.linalg.qr(powers / sigma[:, None])[0].T @ (place / sigma)) ** 2
        for place, sigma in zip(places_arcsec.T, sigmas_arcsec.T, strict=True)
    )
    return Tracklet(float(span_d * 1440), *np.asarray(gains)[1:].tolist())
