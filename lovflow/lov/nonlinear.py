"""The non-linear Line Of Variations, by constrained differential corrections (Milani et al. 2005).

A point is on the LOV if χ² is least there on the hyperplane orthogonal to its own weak direction. σ advances
by one for each weak vector, so it is the integral of `gradient` · dx along the curve. Nodes are corrected in
batches wherever they land, and get their σ from that integral afterwards.
"""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.interpolate import BSpline, make_interp_spline
from scipy.special import ndtr

from lovflow.dynamics.model import ForceModel
from lovflow.errors import FitError
from lovflow.fit.arc import length
from lovflow.fit.determination import Fit
from lovflow.fit.problem import Problem
from lovflow.lov.coordinates import usable_coordinates, weak_direction, weak_directions
from lovflow.lov.curve import Curve
from lovflow.orbits.constants import GM_SUN_AU3_D2, Floats
from lovflow.orbits.elements import to_icrf

# Limits on the constrained correction that remains, in sigmas. Iteration at a node stops at the first, the node is
# accepted below the second, and the spline halfway between two nodes is accepted below the third.
_NODE_AIM, _NODE_LIMIT, _SPLINE_LIMIT = 1e-5, 1e-3, 2e-3
# Rounding errors scatter the corrections, by 1e-3 sigma on an arc of 70 years with radar, and no iteration gets below
# that. The scatter then replaces the aim, and the limits are raised so that a node is accepted at five times the
# scatter. They are raised tenfold at most.
_ROUNDING_MARGIN, _MAX_SLACK = 5, 10
_MAX_CORRECTIONS, _MAX_REFINEMENTS = 25, 6
_STEPS_PER_BRANCH, _MIN_STEP = 7, 2e-3
_MAX_NODES = 200  # in one branch, before it is refined
# The weak vector may change by this factor from one node to the next.
_MAX_CHANGE = 1.5
# A branch ends where √(χ² - χ*²) is this far beyond σ_max. With no margin, any bend would cut it short.
_CHI_MARGIN = 1.0
_MAX_A_AU = 100.0
_LINEAR_TOLERANCE = 0.02

DIVERGES = "the constrained corrections do not converge"
LOST = "the orbit hits a body within the observed arc"
ESCAPES = f"the semimajor axis exceeds {_MAX_A_AU:g} au"
MISFITS = "the orbit no longer fits the observations"
TURNS = "the weak direction turns abruptly"


class NonlinearLov(NamedTuple):
    """A non-linear LOV, and how its two branches end.

    `branch_ends` says why the negative and the positive branch end early, and is an empty text for one that reaches
    σ_max. `coordinates` are those in which the weak direction is defined.
    """

    curve: Curve
    branch_ends: tuple[str, str]
    coordinates: str


class _Node(NamedTuple):
    """An orbit after constrained corrections, which is a point of the LOV unless it has a `fault`.

    `root` (N, N) is a square root of the covariance there, and `root @ direction` is the weak vector. `gradient` (10,)
    is the gradient of σ. `miss` is the size of the first correction in sigmas, which tells how far from the LOV the
    starting point was. `fault` says why the node cannot be used, or is empty.
    """

    vector: Floats
    root: Floats
    direction: Floats
    gradient: Floats
    chi2: float
    miss: float
    fault: str

    def facing(self, step: Floats) -> "_Node":
        """Return this node with the sign of its weak direction chosen so that σ grows along `step` (10,)."""
        is_backward = self.gradient @ step < 0
        return self._replace(direction=-self.direction, gradient=-self.gradient) if is_backward else self

    def advances(self, other: "_Node") -> tuple[float, float]:
        """Return two estimates of the step in σ to `other`: from this node's gradient, and from the other's."""
        chord = other.vector - self.vector
        return float(self.gradient @ chord), float(other.gradient @ chord)


def _inverse_a(vectors: Floats) -> Floats:
    """Return 1/a, in 1/au, for heliocentric orbit vectors. It is negative for an unbound orbit."""
    return (2 / length(vectors[..., :3]) - length(vectors[..., 3:6]) ** 2 / GM_SUN_AU3_D2)[..., 0]


@dataclass(frozen=True)
class _Corrector:
    """Moves orbits onto the LOV by differential corrections that are orthogonal to the weak direction."""

    problem: Problem
    inflation: float
    coordinates: str
    scaled: bool
    min_inverse_a: float
    max_chi2: float = np.inf
    rounding_sigmas: float = 0.0

    @property
    def slack(self) -> float:
        """Return the factor by which the limits on a correction are raised to allow for rounding errors."""
        return float(np.clip(_ROUNDING_MARGIN * self.rounding_sigmas / _NODE_LIMIT, 1, _MAX_SLACK))

    def __call__(self, vectors: Floats, corrections: int = _MAX_CORRECTIONS) -> list[_Node]:
        """Apply constrained corrections to `vectors` (n, 10), and return the node that each one reaches."""
        problem, vectors, count = self.problem, vectors.copy(), len(vectors)
        size = len(problem.slots)
        root, direction = np.zeros((count, size, size)), np.zeros((count, size))
        gradient, chi2 = np.zeros_like(vectors), np.zeros(count)
        miss, left, fault = np.zeros(count), np.full(count, np.inf), np.full(count, DIVERGES, object)
        rows, limit = np.arange(count), self.slack * _NODE_LIMIT
        aim = np.clip(self.rounding_sigmas, _NODE_AIM, limit)
        for done in range(corrections + 1):
            escapes = ~(_inverse_a(vectors[rows]) > self.min_inverse_a)
            fault[rows[escapes]], rows = ESCAPES, rows[~escapes]
            if not len(rows):
                break
            factor, projected, cost = problem.linearise(vectors[rows])
            factor, projected = factor / self.inflation, projected / self.inflation
            root[rows], chi2[rows] = np.linalg.inv(factor), cost / self.inflation**2
            direction[rows] = weak = weak_directions(
                vectors[rows, :6],
                root[rows],
                problem.slots,
                problem.epoch_mjd_tdb,
                self.coordinates,
                self.scaled,
                ignores_a2=problem.a2_prior_au_d2 < np.inf,
            )
            gradient[rows] = problem.in_vector((weak[:, None] @ factor)[:, 0])
            correction = projected - weak * (weak * projected).sum(axis=1, keepdims=True)
            before, now = left[rows], length(correction)[:, 0]
            left[rows], miss[rows] = now, miss[rows] if done else now
            has_stalled = ((now > 0.9 * before) & ((done > 3) | (now < limit))) | (done == corrections)
            stops = (now < aim) | has_stalled
            fault[rows[stops & (now < limit)]] = ""
            fault[rows[np.isinf(cost)]] = LOST
            rows, correction = rows[~stops], correction[~stops]
            vectors[rows] += problem.in_vector((root[rows] @ correction[..., None])[..., 0])
        fault[(fault == "") & (chi2 > self.max_chi2)] = MISFITS
        return [_Node(*node) for node in zip(vectors, root, direction, gradient, chi2, miss, fault, strict=True)]


def _branch(correct: _Corrector, nominal: _Node, sign: int, sigma_max: float) -> tuple[list[_Node], str]:
    """Trace one branch outward from the nominal, and return its nodes and why it ends early, if it does.

    Each round corrects several points along the last node's weak vector at once, and accepts them up to the first that
    fails. The step grows if all are accepted, and shrinks if none is.
    """
    nodes, sigma, fault = [nominal], 0.0, ""
    # The sum of the steps is only close to σ, so aim a little farther.
    goal = 1.02 * sigma_max
    step = longest = 1.01 * goal / _STEPS_PER_BRANCH
    while sigma < goal and step > _MIN_STEP * longest and len(nodes) < _MAX_NODES:
        count = min(_STEPS_PER_BRANCH, math.ceil((goal - sigma) / step))
        weak = correct.problem.in_vector(nodes[-1].root @ nodes[-1].direction)
        taken = 0
        for node in correct(nodes[-1].vector + sign * step * np.arange(1, count + 1)[:, None] * weak):
            node = node.facing(sign * (node.vector - nodes[-1].vector))
            near, far = (sign * advance for advance in nodes[-1].advances(node))
            is_smooth = step / 3 < near < 2 * step and near / _MAX_CHANGE < far < near * _MAX_CHANGE
            if fault := node.fault or ("" if is_smooth else TURNS):
                break
            nodes.append(node)
            sigma, taken = sigma + math.sqrt(near * far), taken + 1
            if sigma >= goal:
                break
        step = min(2 * step, longest) if taken == count else step if taken else step / 3
    return nodes[1:], (fault or TURNS) if sigma < goal else ""


def _spline(sigma: Floats, values: Floats) -> BSpline:
    return make_interp_spline(sigma, values, k=min(5, len(sigma) - 1))


def _labelled(nodes: list[_Node], centre: int) -> tuple[Floats, Floats]:
    """Return each node's σ, and its offset from the nominal, which is ``nodes[centre]``.

    σ is the integral of the gradient along a spline through the nodes. That spline depends on σ, so this is iterated.
    """
    offsets = np.array([node.vector for node in nodes]) - nodes[centre].vector
    gradients = np.array([node.gradient for node in nodes])
    steps = ((gradients[1:] + gradients[:-1]) / 2 * np.diff(offsets, axis=0)).sum(axis=1)
    points, weights = np.polynomial.legendre.leggauss(5)
    for _ in range(4):
        sigma = np.concatenate([[0], np.cumsum(steps)])
        inside = sigma[:-1, None] + steps[:, None] * (points + 1) / 2
        rate = (_spline(sigma, gradients)(inside) * _spline(sigma, offsets)(inside, 1)).sum(axis=2)
        steps = steps * np.clip(rate @ weights / 2, 0.8, 1.25)
    sigma = np.concatenate([[0], np.cumsum(steps)])
    return sigma - sigma[centre], offsets


def _refined(correct: _Corrector, nodes: list[_Node], centre: int, ends: list[str]) -> tuple[list[_Node], int]:
    """Add a node in the middle of each interval where the spline strays from the LOV, and repeat until none does.

    Where that fails, the branch is cut off and the reason is written to `ends`. Returns the nodes and the index of the
    nominal among them.
    """
    nominal, limit = nodes[centre], correct.slack * _SPLINE_LIMIT
    for attempt in range(_MAX_REFINEMENTS + 1):
        if len(nodes) < 2:
            break
        sigma, offsets = _labelled(nodes, centre)
        middles = correct(nominal.vector + _spline(sigma, offsets)((sigma[1:] + sigma[:-1]) / 2))
        if len(nodes) > 5 and all(not node.fault and node.miss < limit for node in middles):
            break
        branches: tuple[list[_Node], list[_Node]] = ([], [])
        for side, intervals in enumerate([range(centre - 1, -1, -1), range(centre, len(middles))]):
            for interval in intervals:
                low, high = nodes[interval : interval + 2]
                middle = middles[interval].facing(high.vector - low.vector)
                strays = middle.miss >= limit or len(nodes) <= 5
                is_between = min(*low.advances(middle), *middle.advances(high)) > 0
                if middle.fault or not is_between or (middle.miss > 0.1 and attempt == _MAX_REFINEMENTS):
                    ends[side] = middle.fault or TURNS
                    break
                branches[side].extend([middle] * int(strays) + [high if side else low])
        nodes, centre = [*branches[0][::-1], nominal, *branches[1]], len(branches[0])
    return nodes, centre


def _across(nodes: list[_Node], centre: int) -> Floats:
    """Return square roots (m, N, N - 1) of the covariance on each node's hyperplane across the LOV.

    A root is fixed only up to a rotation. This takes the one that is triangular on the nominal's principal axes,
    because it varies smoothly from node to node and keeps the thin directions apart from the wide ones.
    """
    directions = np.array([node.direction for node in nodes])[..., None]
    roots = np.array([node.root for node in nodes]) @ np.linalg.qr(directions, mode="complete").Q[..., 1:]
    units = length(nodes[centre].root)
    units[:6] = np.repeat([length(units[:3].T), length(units[3:6].T)], 3)[:, None]
    axes = np.linalg.svd(roots[centre] / units, full_matrices=False).U
    rotation, triangle = np.linalg.qr((roots / units).mT @ axes)
    return roots @ (rotation * np.sign(triangle.diagonal(axis1=1, axis2=2))[:, None])


def _rounding_sigmas(problem: Problem, origin: Floats, inflation: float) -> float:
    """Estimate a correction's rounding error in sigmas, from eight orbits that differ only in their last digits."""
    copies = origin * (1 + np.finfo(float).eps * np.arange(8)[:, None])
    return float(np.nan_to_num(np.linalg.norm(problem.linearise(copies).projected.std(axis=0)))) / inflation


def _traced(fit: Fit, model: ForceModel, sigma_max: float, coordinates: str, scaled: bool) -> NonlinearLov | None:
    """Trace the LOV with the weak direction in one set of coordinates. Return None if neither branch has a node."""
    orbit, problem = fit.orbit, replace(fit.problem, model=model)
    origin, coordinates = orbit.vector, usable_coordinates(orbit, coordinates)
    # Only these coordinates break down at a parabola. In the others a branch may pass through one.
    inverse_a = float(_inverse_a(origin))
    needs_ellipse = coordinates in ("equinoctial", "keplerian") and inverse_a > 0
    min_inverse_a = min(1 / _MAX_A_AU, inverse_a / 10) if needs_ellipse else -np.inf
    rounding = _rounding_sigmas(problem, origin, fit.inflation)
    correct = _Corrector(problem, fit.inflation, coordinates, scaled, min_inverse_a, rounding_sigmas=rounding)
    [nominal] = correct(origin[None], corrections=0)
    correct = replace(correct, max_chi2=nominal.chi2 + (sigma_max + _CHI_MARGIN) ** 2)

    (below, low_end), (above, high_end) = (_branch(correct, nominal, sign, sigma_max) for sign in (-1, 1))
    ends = [low_end, high_end]
    nodes, centre = _refined(correct, [*below[::-1], nominal, *above], len(below), ends)
    if len(nodes) < 2:
        return None
    sigma, offsets = _labelled(nodes, centre)
    curve = Curve(
        epoch_mjd_tdb=orbit.epoch_mjd_tdb,
        coordinates="icrf",
        origin=origin,
        sigma=sigma,
        offsets=offsets,
        across=problem.in_vector(_across(nodes, centre).mT),
        excess_chi2=np.array([node.chi2 for node in nodes]) - nominal.chi2 - sigma**2,
    )
    low_end, high_end = ("" if abs(sigma[-side]) >= sigma_max else ends[side] or TURNS for side in (0, 1))
    return NonlinearLov(curve, (low_end, high_end), coordinates)


def nonlinear_curve(
    fit: Fit, model: ForceModel, *, sigma_max: float, coordinates: str = "equinoctial", scaled: bool = True
) -> NonlinearLov:
    """Compute the non-linear LOV of a fit. A branch that does not end early reaches a little beyond `sigma_max`.

    σ and χ² are in the units of the fit's inflated covariance. `coordinates` is one of `COORDINATES`, or "auto". That
    tries equinoctial, Cartesian and attributable coordinates in turn, since a curve can break down on an arc of a night
    or two. It takes the first curve that does not, or else the one that holds the most probability. Raises `FitError`
    if there is no curve.
    """
    found = []
    for name in ("equinoctial", "cartesian", "attributable") if coordinates == "auto" else (coordinates,):
        if lov := _traced(fit, model, sigma_max, name, scaled):
            if not {DIVERGES, TURNS} & set(lov.branch_ends):
                return lov
            found.append(lov)
    if not found:
        raise FitError(
            f"{fit.orbit.name}: the constrained corrections find no LOV beside the nominal orbit in "
            f"{coordinates} coordinates; try others, or the linear LOV"
        )
    return max(found, key=lambda lov: np.ptp(ndtr(lov.curve.sigma)))


def is_linear(fit: Fit, model: ForceModel, sigma_max: float) -> bool:
    """Return whether χ² - χ*² is within 2 % of `sigma_max`² at both ends of the straight equinoctial LOV."""
    orbit, problem = fit.orbit, replace(fit.problem, model=model)
    if orbit.element_set != "equinoctial":
        return False
    unit = weak_direction(orbit, ignores_a2=problem.a2_prior_au_d2 < np.inf)
    weak = problem.in_vector(orbit.covariance_root("equinoctial") @ unit)
    points = np.concatenate([orbit.elements, orbit.vector[6:]]) + np.outer([0, -sigma_max, sigma_max], weak)
    if not ((points[:, 0] > 0) & (np.hypot(points[:, 1], points[:, 2]) < 1)).all():
        return False
    points[:, :6] = to_icrf("equinoctial", points[:, :6].T, orbit.epoch_mjd_tdb).T
    chi2 = problem.linearise(points).cost / fit.inflation**2
    return bool((np.abs((chi2[1:] - chi2[0]) / sigma_max**2 - 1) < _LINEAR_TOLERANCE).all())
