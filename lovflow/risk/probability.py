"""The impact probability where the map to the target plane is linear (section 5.2 of the paper).

Lengths are in radii of the target. An orbit is named by σ, its place along the LOV, and by `lateral`, its place across
it. All of these coordinates are independent standard normal variables.
"""

import math
from typing import NamedTuple

import numpy as np

from lovflow.dynamics.target_plane import ellipse
from lovflow.lov.sampling import probability_between
from lovflow.orbits.constants import Floats
from lovflow.probing.point import TINY, Point

LEAST_WIDTH = 1e-4  # as in OrbFit
_WINDOW_WIDTHS = 8  # the Gaussian is integrated over this many widths on either side, as in OrbFit
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(96)  # six nodes for each width of that range


def principal_axes(jacobian: Floats) -> tuple[float, float, Floats, Floats]:
    """Return the stretching, the width, and the unit major and minor axes of the ellipse of one Jacobian (N, 2).

    Both lengths are at least `LEAST_WIDTH`.
    """
    (stretching,), (width,), (major,) = ellipse(jacobian[None])
    return max(stretching, LEAST_WIDTH), max(width, LEAST_WIDTH), major, np.array([major[1], -major[0]])


def linearised_probability(mean: Floats, jacobian: Floats, radius: float) -> float:
    """Integrate the Gaussian with this mean and the covariance JᵀJ over the disk of `radius` about the origin.

    Along the major axis it is integrated in closed form; across it, by Gauss-Legendre in u = radius · sin θ.
    A NaN in gives a NaN out.
    """
    stretching, width, major, minor = principal_axes(jacobian)
    u0, v0 = float(mean @ minor), float(mean @ major)
    low, high = (math.asin(min(1, max(-1, (u0 + side * _WINDOW_WIDTHS * width) / radius))) for side in (-1, 1))
    angle = (high + low) / 2 + (high - low) / 2 * _NODES
    half_chord = radius * np.cos(angle)
    density = np.exp(-(((radius * np.sin(angle) - u0) / width) ** 2) / 2) / (width * math.sqrt(2 * math.pi))
    along = probability_between((-half_chord - v0) / stretching, (half_chord - v0) / stretching)
    return float(np.minimum(1.0, np.sum(_WEIGHTS * density * along * half_chord) * (high - low) / 2))


class Strip(NamedTuple):
    """The linear model about one orbit, in which the orbits that hit fill a strip.

    Holding `lateral` fixed gives a line parallel to the LOV. Its trace is straight, and passes the target at the signed
    distance `offset + widening · lateral`, which it reaches at σ = `sigma - shear · lateral`.
    """

    sigma: float
    offset: float
    lov_stretching: float
    focused_radius: float
    shear: Floats
    widening: Floats

    @staticmethod
    def about(point: Point, partials_of: Point | None = None) -> "Strip":
        """Return the linear model about an exact point, which is one that was propagated with all partials.

        With `partials_of`, `point` can be any point of the LOV, and the lateral partials come from that exact point
        near it.
        """
        exact = partials_of or point
        stretching, lateral = exact.lov_stretching + TINY, exact.detail.lateral
        along = np.array([exact.dxi_dsigma, exact.dzeta_dsigma]) / stretching
        shear, widening = (exact.detail.jacobian[1:] @ axis for axis in (along / stretching, (along[1], -along[0])))
        offset = (point.xi * point.dzeta_dsigma - point.zeta * point.dxi_dsigma) / (point.lov_stretching + TINY)
        sigma = point.sigma + point.to_minimum + shear @ lateral
        return Strip(sigma, offset - widening @ lateral, point.lov_stretching, point.focused_radius, shear, widening)

    @property
    def width(self) -> float:
        """Return the standard deviation of the distance at which the lines pass the target."""
        return float(np.linalg.norm(self.widening))

    def centre(self, lateral: Floats) -> float:
        """Return the σ at which the line at `lateral` passes nearest to the target."""
        return float(self.sigma - self.shear @ lateral)

    def line_probability(self, lateral: Floats) -> float:
        """Return the probability of the σ at which the line at `lateral` hits."""
        half_chord = math.sqrt(max(0.0, self.focused_radius**2 - float(self.offset + self.widening @ lateral) ** 2))
        centre, half = self.centre(lateral), half_chord / (self.lov_stretching + TINY)
        return float(probability_between(centre - half, centre + half))

    def probability(self) -> float:
        """Return the impact probability of the whole strip, over all lines."""
        along = self.lov_stretching * np.append(1.0, self.shear)
        jacobian = np.column_stack([np.append(0.0, self.widening), along])
        mean = np.array([self.offset, -self.lov_stretching * self.sigma])
        return linearised_probability(mean, jacobian, self.focused_radius)
