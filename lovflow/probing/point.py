"""One point of the LOV's trace on a target plane (section 2.1 of the paper). Lengths are in radii of the target."""

from typing import Any, NamedTuple

from lovflow.dynamics.model import MOON, TARGET_PLANE_AU
from lovflow.orbits.constants import AU_D_KM_S, YEAR_D
from lovflow.tables.rows import Rows

# A number or a truth value for one point, and an array of them for many. One formula then serves both a search, which
# holds single points, and a survey of a whole table. The type checker cannot follow that, so it is left open.
OneOrMany = Any

TINY = 1e-300  # added to a divisor that may be zero, as the stretching is at the tip of a fold
LEAST_SPEED_KM_S = 1e-3  # stands in for the speed at infinity of a captured orbit, which has none
# Two orbits are on the same passage if their times differ by less than `PASSAGE_D`. The Moon ripples the distance from
# the Earth once a month, so the next minimum of a slow passage is more than twice as far away. The shorter limit is for
# an orbit that the Earth has captured, which can be back within a few days, and for approaches to the Moon, which any
# orbit near the Earth can repeat as soon.
PASSAGE_D, SHORT_PASSAGE_D = 10.0, 1.5
_LEAST_PADDING_D = 20.0  # OrbFit's lower bound on a new point's time window; its upper bound is a year


class Point(NamedTuple):
    """A close approach on the target plane, or many if the fields are arrays.

    The fields are those of the table `approaches`.
    """

    sigma: OneOrMany
    mjd_tdb: OneOrMany
    xi: OneOrMany
    zeta: OneOrMany
    dxi_dsigma: OneOrMany
    dzeta_dsigma: OneOrMany
    focused_radius: OneOrMany
    v_infinity_km_s: OneOrMany
    impact: OneOrMany
    body: OneOrMany
    detail: Any = None  # whatever else the propagation was asked to keep

    @staticmethod
    def many(rows: Rows) -> "Point":
        """Return all rows as one point whose fields are arrays."""
        return Point(*(rows[name] for name in Point._fields[:-1]))

    @staticmethod
    def each(rows: Rows) -> list["Point"]:
        """Return a point of Python numbers for each row of `approaches` or `minima`."""
        return list(map(Point, *(rows[name].tolist() for name in Point._fields[:-1])))

    @property
    def distance(self) -> OneOrMany:
        """Return the distance from the target's centre, which is r in the paper and b elsewhere."""
        return norm(self.xi, self.zeta)

    @property
    def height(self) -> OneOrMany:
        """Return the distance outside the rim of the point's own cross section. It is negative for a hit."""
        return self.distance - self.focused_radius

    @property
    def lov_stretching(self) -> OneOrMany:
        """Return the stretching along the LOV, |dy/dσ|, where y = (ξ, ζ)."""
        return norm(self.dxi_dsigma, self.dzeta_dsigma)

    @property
    def f(self) -> OneOrMany:
        """Return the paper's f = d(b²)/dσ, which is negative while the trace comes nearer."""
        return 2 * (self.xi * self.dxi_dsigma + self.zeta * self.dzeta_dsigma)

    @property
    def to_minimum(self) -> OneOrMany:
        """Return the Gauss-Newton step: the change of σ that leads to the tangent's nearest point to the target."""
        return -self.f / (2 * self.lov_stretching**2 + TINY)

    @property
    def to_chord_end(self) -> float:
        """Return half the length in σ of the chord that the tangent cuts from the cross section, or 0 if it misses."""
        stretching = self.lov_stretching + TINY
        along = self.f / (2 * stretching)  # the distance from the tangent's nearest point to this one
        return max(0.0, self.focused_radius**2 - self.distance**2 + along**2) ** 0.5 / stretching

    def to_circle(self, radius: float, side: int) -> float:
        """Return how far σ must move towards `side` for the tangent to leave a circle about the target.

        This is λ±/S of section 4.1 of the paper, whose printed λ± has the sign of its second term reversed.
        """
        stretching = max(self.lov_stretching, TINY)
        along = side * self.f / (2 * stretching)
        return max(0.0, max(0.0, radius**2 - self.distance**2 + along**2) ** 0.5 - along) / stretching

    @property
    def is_captured(self) -> OneOrMany:
        return self.v_infinity_km_s == 0

    @property
    def passage_d(self) -> float:
        """Return by how many days a close neighbour's time may differ, if it is to be on the same passage."""
        return longest_passage_d(self.body, is_captured=self.is_captured)

    @property
    def padding_d(self) -> float:
        """Return by how many days the time of another point of the same return may differ.

        This is the time that the orbit takes to cross the target plane's sphere, kept between 20 days and a year.
        """
        crossing_d = 2 * TARGET_PLANE_AU[self.body] * AU_D_KM_S / max(self.v_infinity_km_s, LEAST_SPEED_KM_S)
        return min(max(crossing_d, _LEAST_PADDING_D), YEAR_D)


def longest_passage_d(body: int, *, is_captured: bool) -> float:
    """Return by how many days the times of two approaches to a body may differ, if they are on the same passage."""
    return SHORT_PASSAGE_D if is_captured or body == MOON else PASSAGE_D


def norm(x: OneOrMany, y: OneOrMany) -> OneOrMany:
    return (x * x + y * y) ** 0.5
