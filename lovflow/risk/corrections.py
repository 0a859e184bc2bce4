"""Differential corrections that lead from a near miss to an impact, in the full space of the orbit's parameters.

The paper (section 2.1) looks for impactors along the LOV. This follows Sentry-II instead (Roa, Farnocchia and Chesley
2021): the place on the target plane joins the fit as one more observation, which says "at the target's centre". An
orbit is named by its `coordinates`, σ and then its place across the LOV, which are independent standard normal
variables. All points here are exact points, which were propagated from the epoch with all partials.
"""

import math
from typing import Literal, NamedTuple

import numpy as np

from lovflow.orbits.constants import Floats
from lovflow.probing.lockstep import Absent, Probing
from lovflow.probing.point import TINY, Point
from lovflow.probing.tracers import probe_towards
from lovflow.risk.importance import AIM_SHARE
from lovflow.risk.lines import TRUSTED_RADII
from lovflow.risk.probability import linearised_probability, principal_axes

_MOST_CORRECTIONS = 48  # a linear impactor needs two; the rest are for following a curved one in short steps
_CONVERGED_SIGMAS = 0.05  # a correction this short changes the probability by a few per cent
_ROUNDING_SIGMAS = 1e-9  # an orbit this near to a subspace lies in it
# The first slide is so long that a surface of this curvature, in inverse sigmas, would take the trace this far from the
# target. After a slide that takes it less far, the next may be twice as long.
_USUAL_CURVATURE, _FIRST_MISS_RADII = 0.02, 1000
_SLIDING_RADII = 100  # farther from the target a trace bends too much to tell where on the minor axis it will pass
_PATIENCE, _LEAST_GAIN_SHARE = 8, 0.1  # so many corrections must come nearer by this fraction, or the start is a miss
_LEAST_SHARE = 0.01  # if this fraction of a correction still loses the encounter, the start leads nowhere


def coordinates(point: Point) -> Floats:
    """Return the σ of an exact point, followed by its place across the LOV."""
    return np.append(point.sigma, point.detail.lateral)


class Subspace(NamedTuple):
    """The orbits with the coordinates `origin + axes @ v`. The axes are orthonormal, and normal to the origin."""

    origin: Floats
    axes: Floats

    @staticmethod
    def whole(dimension: int) -> "Subspace":
        return Subspace(np.zeros(dimension), np.eye(dimension))

    def holds(self, place: Floats) -> bool:
        """Return whether the orbit with the coordinates `place` lies in the subspace."""
        return bool(abs(place - self.origin - self.axes @ (self.axes.T @ place)).max() < _ROUNDING_SIGMAS)


class LinearSolution(NamedTuple):
    """The linear solution of the fit with the added observation, within a subspace.

    The two `directions` are unit vectors in the space of the coordinates. They move the trace along the major and the
    minor axis of its ellipse, and the solution has the standard `deviations` along them. `ip` is the impact probability
    of the subspace by the linear model.
    """

    coordinates: Floats
    directions: Floats
    deviations: Floats
    ip: float

    @staticmethod
    def at(point: Point, subspace: Subspace) -> "LinearSolution":
        """Solve the fit that is linearised about `point`."""
        jacobian = point.detail.jacobian
        mean = np.array([point.xi, point.zeta]) + (subspace.origin - coordinates(point)) @ jacobian
        own_jacobian = subspace.axes.T @ jacobian
        _, _, major, minor = principal_axes(own_jacobian)
        gradients = np.array([subspace.axes @ (own_jacobian @ axis) for axis in (major, minor)])
        lengths, noise = np.linalg.norm(gradients, axis=1), AIM_SHARE * point.focused_radius
        steps = -np.array([mean @ major, mean @ minor]) / (lengths**2 + noise**2)
        return LinearSolution(
            coordinates=subspace.origin + steps @ gradients,
            directions=gradients / (lengths[:, None] + TINY),
            deviations=noise / np.hypot(lengths, noise),
            ip=linearised_probability(mean, own_jacobian, point.focused_radius),
        )


def major_gradient(point: Point) -> Floats:
    """Return the derivatives (N, 2) of the trace's motion along the major axis of its ellipse.

    Two orbits of one impactor have nearly the same, and those on the two arms of a fold have opposite ones.
    """
    major = principal_axes(point.detail.jacobian)[2]
    return np.outer(point.detail.jacobian @ major, major)


class Corrected(NamedTuple):
    """The last point of the corrections that was near the target, its solution, and whether they converged."""

    point: Point
    solution: LinearSolution
    has_converged: bool


class _Correction(NamedTuple):
    """A correction in two parts.

    `to_target` is tiny, and moves the trace by `miss_radii` along its major axis, to where the solution has it. `slide`
    can be long, and moves among the orbits that arrive at the same time. `normal` is normal to their surface.
    """

    to_target: Floats
    slide: Floats
    miss_radii: float
    normal: Floats

    @staticmethod
    def of(point: Point, subspace: Subspace, solution: LinearSolution) -> "_Correction":
        stretching, _, major, _ = principal_axes(subspace.axes.T @ point.detail.jacobian)
        move, gradient = solution.coordinates - coordinates(point), point.detail.jacobian @ major
        to_target = solution.directions[0] * (move @ gradient) / stretching
        return _Correction(to_target, move - to_target, abs(float(move @ gradient)), gradient / stretching)


def _curving(slide: Floats, way: Floats, turning: Floats) -> float:
    """Return how far a `slide` along its tangent leaves a surface, whose normal changed by `turning` on the `way`."""
    along = slide @ way / (way @ way + TINY)
    return float(along * turning @ (slide - along * way / 2))


def _has_stopped_short(distances: list[float]) -> bool:
    """Return whether the last corrections came no nearer to the target, and so swing about a minimum of distance."""
    earlier, last = distances[:-_PATIENCE], distances[-_PATIENCE:]
    return bool(earlier) and min(last) > (1 - _LEAST_GAIN_SHARE) * min(earlier)


def correct(
    start: Point, subspace: Subspace, least_ip: float = 0.0
) -> Probing[Corrected | Literal[Absent.FAILED] | None]:
    """Correct an orbit towards the likeliest orbit of a subspace that hits.

    The orbits that arrive at the same time lie on a curved surface, and with a high stretching its tangent soon misses
    the target plane. So the way along it is taken in bounded slides, and after each the trace is first brought back to
    the target. The result is None if it never comes near, or if the linear model there gives less than `least_ip`.
    It is `Absent.FAILED` if the corrections run out before the trace has come near.
    """
    point, share, best = start, 1.0, None
    bound = min(1.0, math.sqrt(_FIRST_MISS_RADII / (_USUAL_CURVATURE * principal_axes(start.detail.jacobian)[0])))
    last_slide = np.zeros(len(subspace.origin))
    slid_from = coordinates(start), last_slide  # the place and the normal before the last slide that succeeded
    distances = list[float]()
    for _ in range(_MOST_CORRECTIONS):
        distances.append(point.distance)
        if best is None and _has_stopped_short(distances):
            break
        solution, here = LinearSolution.at(point, subspace), coordinates(point)
        to_target, slide, miss_radii, normal = _Correction.of(point, subspace, solution)
        if miss_radii < TRUSTED_RADII:
            if not solution.ip >= least_ip:
                return None
            is_there = miss_radii < point.focused_radius and slide @ slide < _CONVERGED_SIGMAS**2
            best = Corrected(point, solution, bool(is_there) and subspace.holds(here))
            if best.has_converged:
                break
        if best is None or miss_radii > _SLIDING_RADII:
            slide = 0 * slide
        else:
            if slide @ last_slide < 0:  # the corrections swing to and fro
                bound = min(bound, float(np.linalg.norm(last_slide))) / 2
            slide *= min(1.0, bound / (float(np.linalg.norm(slide)) + TINY))
            if normal @ slid_from[1] > 0:
                to_target -= solution.directions[0] * _curving(slide, here - slid_from[0], normal - slid_from[1])
        aim = here + to_target + slide
        (new,) = yield [probe_towards(point, aim[0], aim[1:], share)]
        if new and slide.any():
            bound *= 2 if new.distance < _FIRST_MISS_RADII else 1
            last_slide, slid_from = slide, (here, normal)
        if new:
            point, share = new, min(1.0, 2 * share)
        elif slide.any():
            bound = float(np.linalg.norm(slide)) / 3
        elif (share := share / 4) < _LEAST_SHARE or best is None:
            break
    else:
        return best or Absent.FAILED
    return best
