"""One point of the LOV's trace on a target plane."""

from typing import Any, NamedTuple

from lovflow.dynamics.model import TARGET_PLANE_AU
from lovflow.orbits.constants import AU_D_KM_S, YEAR_D
from lovflow.tables.rows import Rows


class Point(NamedTuple):
    sigma: Any
    mjd_tdb: Any
    xi: Any
    zeta: Any
    dxi_dsigma: Any
    dzeta_dsigma: Any
    focused_radius: Any
    v_infinity_km_s: Any
    impact: Any
    body: Any
    detail: Any = None  # whatever else the propagation was asked to keep

    @staticmethod
    def many(rows: Rows) -> "Point":
        return Point(*(rows[name] for name in Point._fields[:-1]))

    @staticmethod
    def each(rows: Rows) -> list["Point"]:
        return list(map(Point, *(rows[name].tolist() for name in Point._fields[:-1])))

    @property
    def distance(self) -> Any:
        """b, from the target's centre."""
        return norm(self.xi, self.zeta)

    @property
    def speed(self) -> Any:
        """The stretching along the LOV."""
        return norm(self.dxi_dsigma, self.dzeta_dsigma)

    @property
    def f(self) -> Any:
        """d(b²)/dσ."""
        return 2 * (self.xi * self.dxi_dsigma + self.zeta * self.dzeta_dsigma)

    @property
    def to_minimum(self) -> Any:
        """The Gauss-Newton step: how far σ must move for the tangent to pass nearest to the target."""
        return -self.f / (2 * self.speed**2 + 1e-300)

    def to_circle(self, radius: float, side: int) -> float:
        """How far σ must move, towards `side`, for the tangent to leave a circle about the target.

        This is λ±/S of the paper, whose printed λ± has the sign of its second term reversed.
        """
        speed = max(self.speed, 1e-300)
        along = side * self.f / (2 * speed)
        return max(0.0, max(0.0, radius**2 - self.distance**2 + along**2) ** 0.5 - along) / speed

    @property
    def padding_d(self) -> float:
        """How far in time another point of the same return may lie: the crossing of the target plane's sphere."""
        crossing_d = 2 * TARGET_PLANE_AU[self.body] * AU_D_KM_S / max(self.v_infinity_km_s, 1e-3)
        return min(max(crossing_d, 20.0), YEAR_D)


def norm(x: Any, y: Any) -> Any:
    return (x * x + y * y) ** 0.5
