"""The Line Of Variations as a smooth curve x(σ), with the uncertainty across it."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal, NamedTuple

import numpy as np
from scipy.interpolate import BSpline, make_interp_spline

from lovflow.dynamics.compiler import compiled, inlined
from lovflow.orbits.constants import Floats
from lovflow.orbits.elements import COMPLEX_STEP, equinoctial_to_icrf

_equinoctial_to_icrf = inlined(equinoctial_to_icrf)


class CurvePoints(NamedTuple):
    """Orbit vectors (n, 10), NaN where there is no orbit, and their variations (n, columns, 10).

    Column 0 is dx/dσ. The others are one-sigma steps across the curve, so that the outer products of all the
    columns add up to the local covariance.
    """

    vectors: Floats
    variations: Floats


@dataclass(frozen=True, eq=False)
class Curve:
    """A spline through nodes of the LOV. The linear LOV is the special case of three nodes on a straight line.

    Attributes
    ----------
    coordinates
        What the first six of the ten numbers of a point are. The last four are A1, A2, A3 and AMRAT.
    origin
        The nominal solution (10,).
    sigma
        The nodes' LOV parameter (m,), increasing. The curve ends at the first and the last.
    offsets
        The nodes, less `origin` (m, 10).
    across
        One-sigma steps that span the conditional covariance at a fixed σ (m, N - 1, 10). They must turn
        smoothly from node to node.
    excess_chi2
        χ² - χ*² - σ² at the nodes (m,): zero for a linear problem.
    """

    epoch_mjd_tdb: float
    coordinates: Literal["equinoctial", "icrf"]
    origin: Floats
    sigma: Floats
    offsets: Floats
    across: Floats
    excess_chi2: Floats

    def __getstate__(self) -> dict[str, Any]:
        """Leave the splines out of a pickle. Dask can return their arrays unaligned, and SciPy then refuses them."""
        return {name: value for name, value in vars(self).items() if name != "_splines"}

    @property
    def dimension(self) -> int:
        return self.across.shape[1] + 1

    def _spline(self, values: Floats) -> BSpline:
        # The spline may keep these arrays, and copies are aligned also if Dask has spilled or moved the curve.
        return make_interp_spline(self.sigma.copy(), values.copy(), k=5 if len(self.sigma) > 5 else 1)

    @cached_property
    def _splines(self) -> tuple[BSpline, BSpline, BSpline]:
        return self._spline(self.offsets), self._spline(self.across), self._spline(self.excess_chi2)

    def chi2(self, sigma: Floats) -> Floats:
        """Return χ² - χ*² at these values of σ, where χ*² is that of the nominal orbit."""
        return sigma**2 + self._splines[2](sigma)

    def points(self, sigma: Floats, lateral: Floats | None = None, *, columns: int | None = None) -> CurvePoints:
        """Return the orbits at `sigma` (n,) with their variations.

        `lateral` (n, N - 1) moves them across the curve by so many sigmas. `columns` keeps only the first so many
        variations.
        """
        points = self.in_own_coordinates(sigma, lateral, columns)
        if self.coordinates == "equinoctial":
            _convert_in_place(*points)
        return points

    def in_own_coordinates(self, sigma: Floats, lateral: Floats | None, columns: int | None) -> CurvePoints:
        """Return what `points` does, but in the curve's `coordinates`, which saves the costly conversion to states."""
        offsets, across = self._splines[0](sigma), self._splines[1](sigma)
        tangent = self._splines[0](sigma, 1)
        if lateral is not None:
            turning = self._splines[1](sigma, 1)
            for axis in range(self.dimension - 1):
                offsets += lateral[:, axis, None] * across[:, axis]
                tangent += lateral[:, axis, None] * turning[:, axis]
        vectors = self.origin + offsets
        vectors[(sigma < self.sigma[0]) | (sigma > self.sigma[-1])] = np.nan
        variations = np.ascontiguousarray(np.concatenate([tangent[:, None], across], axis=1)[:, :columns])
        return CurvePoints(vectors, variations)


@compiled
def _convert_in_place(vectors: Floats, variations: Floats) -> None:
    """Convert equinoctial orbit vectors and their variations to ICRF. A vector that is no ellipse becomes NaN."""
    for row in range(len(vectors)):
        x = vectors[row]
        if not (x[0] > 0 and x[1] ** 2 + x[2] ** 2 < 1):
            x[:] = np.nan
            continue
        for column in range(variations.shape[1]):
            dx, step = variations[row, column], 1j * COMPLEX_STEP
            moved = _equinoctial_to_icrf(
                x[0] + step * dx[0],
                x[1] + step * dx[1],
                x[2] + step * dx[2],
                x[3] + step * dx[3],
                x[4] + step * dx[4],
                x[5] + step * dx[5],
            )
            for i in range(6):
                dx[i] = moved[i].imag / COMPLEX_STEP
        state = _equinoctial_to_icrf(x[0], x[1], x[2], x[3], x[4], x[5])
        for i in range(6):
            x[i] = state[i]
