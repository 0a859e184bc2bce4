"""Generates many orbits of one impactor cheaply, at a date some days before it hits.

A corridor needs tens of thousands of orbits that hit. Propagating them from the epoch would be slow, and rounding would
scatter those of a narrow impactor. So only a few orbits, the anchors, are propagated the whole way. They lie on the
line through the representative, which is parallel to the LOV at the representative's lateral offset, `base`. All other
orbits are interpolated between the anchors, moved sideways by the anchors' partials, and propagated for the last days
only.

The main effect of a lateral step is to move an orbit along that line, often by thousands of radii. That part is the
same as a change of σ, so it is subtracted. The coordinate on the line is therefore called `along`, and the orbit at
`along` and `lateral` has σ = along - shear · (lateral - base).

If most orbits hit, the LOV need not be the direction in which their impact sites differ most. Then σ and the lateral
coordinates are first rotated together, so that the line is the long axis of the ellipse on the target plane.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.interpolate import CubicHermiteSpline, make_interp_spline

from lovflow.dynamics.ephemeris import body_states
from lovflow.dynamics.propagation import states_at
from lovflow.errors import LovflowError
from lovflow.orbits.constants import Floats
from lovflow.probing.lockstep import Probe
from lovflow.probing.point import PASSAGE_D, TINY, Point
from lovflow.probing.sampled_lov import SampledLov
from lovflow.probing.tracers import exact_tracer
from lovflow.returns.prospects import density
from lovflow.risk.importance import AIM_SHARE, COMMON_IP, Gaussian
from lovflow.risk.probability import Strip, principal_axes

_MOST_ANCHORS = 257
# Anchors are at least this many rounding errors apart, so that rounding changes their spacing by 1 % at most.
_ANCHOR_ROUNDINGS = 100
# The interval of σ is padded by this share on either side, since orbits beside the line hit a little beyond its rims.
_PADDING_SHARE = 0.15
_LONG_SIGMA = 1.0  # over a longer interval of σ the partials turn too much for a single shear, and none is needed
_FARTHEST_SIGMA = 5.5  # only 4e-8 of a certain impact's probability lies beyond this
_REACH_RADII = 1.5  # a line that is not the LOV is followed for this many focused radii along its trace, on either side
_OWN_SHARE = 0.995  # the LOV counts as the long axis if it carries at least this share of the stretching
_LEVER_D = 10.0  # converts a difference in velocity to the difference in position that it causes in the last days


@dataclass(frozen=True, eq=False)
class Sheaf:
    """The anchors of one impactor, from which any of its orbits can be interpolated at `epoch_mjd_tdb`."""

    epoch_mjd_tdb: float
    limits: tuple[float, float]  # the range of `along` that the anchors cover
    anchors: Floats  # the `along` of each anchor
    # The shape is (anchors, 1 + N, 10): each anchor's heliocentric vector, its tangent, and its lateral partials less
    # the shear.
    states: Floats
    shear: Floats
    base: Floats  # the lateral coordinates of the line
    strip: Strip  # the linear model at the representative
    is_common: bool  # whether so many orbits hit that they can be drawn without importance sampling
    representative: float  # the representative's `along`
    sigma_per_along: float  # the change of σ per unit of `along` on the line; 1 unless the coordinates are rotated

    def vectors(self, along: Floats, lateral: Floats | None = None) -> Floats:
        """Interpolate the orbit vectors (n, 10) at `along` and `lateral`. Without `lateral` they are on the line."""
        origin, tangents, steps = self.states[0, 0], self.states[:, 1], self.states[:, 2:]
        offsets = CubicHermiteSpline(self.anchors, self.states[:, 0] - origin, tangents)(along)
        if lateral is not None:
            offsets += np.einsum("ij,ijk->ik", lateral - self.base, make_interp_spline(self.anchors, steps, k=1)(along))
        return origin + offsets

    def chi2(self, along: Floats) -> Floats:
        """Return the least χ² among the orbits at each `along`, over all lateral coordinates."""
        return (along + self.shear @ self.base) ** 2 / (1 + self.shear @ self.shear)

    @cached_property
    def _proposals(self) -> tuple[Gaussian, Gaussian]:
        """Return the two densities from which lateral coordinates are drawn, as in `lovflow.risk.importance`.

        One is broad, and the other is aimed at the cross section. If `is_common`, both are the broad one.
        """
        broad = Gaussian((not self.is_common) * self.base, np.eye(len(self.base)))
        broad = broad.given(self.shear, float(np.mean(self.limits) + self.shear @ self.base), 1.0)
        aimed = broad.given(self.strip.widening, -self.strip.offset, AIM_SHARE * self.strip.focused_radius)
        return broad, broad if self.is_common else aimed

    def drawn(self, along: Floats, normal: Floats) -> tuple[Floats, Floats]:
        """Turn standard normal draws (n, N - 1) into orbit vectors at `along`, and return them with their weights.

        The draws alternate between the two proposal densities. A weight is a probability per unit of `along`.
        """
        lateral, prior = np.empty_like(normal), Gaussian(0 * self.base, np.eye(len(self.base)))
        for first, each in enumerate(self._proposals):
            lateral[first::2] = each.mean + normal[first::2] @ each.axes.T
        weight = 2 * prior.density(lateral) / sum(each.density(lateral) for each in self._proposals)
        return self.vectors(along, lateral), weight * density(along - (lateral - self.base) @ self.shear)


def _limits(lov: SampledLov, impactor: np.void, hit: Point) -> tuple[float, float]:
    """Return a range of σ on the representative's line that holds all of the impactor."""
    low, high = min(impactor["sigma_in"], hit.sigma), max(impactor["sigma_out"], hit.sigma)
    reach = _REACH_RADII * hit.focused_radius / (hit.lov_stretching + TINY)
    is_rough = high - low < _ANCHOR_ROUNDINGS * lov.rounding_sigma
    if impactor["lateral"].any() or is_rough:  # the stored interval is another line's, or blurred by rounding
        centre, half = hit.sigma + hit.to_minimum, min(reach, 2 * (impactor["sigma_out"] - impactor["sigma_in"]))
        is_straight = half == reach or is_rough
        low, high = (centre - reach, centre + reach) if is_straight else (hit.sigma - half, hit.sigma + half)
    padding = _PADDING_SHARE * (high - low)
    low, high = max(low - padding, lov.sigma_limits[0]), min(high + padding, lov.sigma_limits[1])
    if high - low > _LONG_SIGMA:
        low, high = max(low, min(-_FARTHEST_SIGMA, hit.sigma - 1)), min(high, max(_FARTHEST_SIGMA, hit.sigma + 1))
    return low, high


def _turn(hit: Point) -> Floats:
    """Return a rotation of σ and the lateral coordinates whose first row is the direction that moves the trace most."""
    rates = hit.detail.jacobian @ principal_axes(hit.detail.jacobian)[2]
    axes = np.linalg.qr(rates[:, None], mode="complete")[0].T
    return np.array(axes * np.sign(axes[0, 0] or 1))


def _propagate_sheaf(lov: SampledLov, along: Floats, base: Floats, turn: Floats, mjd_tdb: float) -> Floats:
    """Propagate the orbits at `along` on a line to a date.

    Return an array (n, 1 + N, 10) with each orbit's heliocentric vector, followed by its partials.
    """
    places = np.column_stack([along, np.tile(base, (len(along), 1))]) @ turn
    vectors, variations = lov.curve.points(places[:, 0].copy(), places[:, 1:])
    variations = turn @ variations
    stacked = np.concatenate([vectors[:, None], variations], axis=1)
    if mjd_tdb > lov.curve.epoch_mjd_tdb:
        states, partials = states_at(lov.model, lov.curve.epoch_mjd_tdb, vectors, np.array([mjd_tdb]), variations)
        stacked[:, 0, :6] = states[:, 0] - body_states(lov.model, "Sun", np.array([mjd_tdb]))
        stacked[:, 1:, :6] = partials[:, 0]
    return stacked


def _shear(stacked: Floats) -> Floats:
    """Return how much of each lateral step is a step along the line, by least squares over all anchors."""
    steps = stacked[:, 1:, :6] * np.repeat([1, _LEVER_D], 3)
    return (steps[:, 1:] * steps[:, :1]).sum(axis=(0, 2)) / (steps[:, 0] ** 2).sum()


def sheaf_of(lov: SampledLov, impactor: np.void, before_mjd_tdb: float) -> Sheaf:
    """Build the sheaf of a confirmed IMPACTOR row. `before_mjd_tdb` is a date before any of its orbits hits."""
    base, sigma, time = (
        impactor["lateral"][: lov.curve.dimension - 1],
        impactor["representative_sigma"],
        impactor["mjd_tdb"],
    )
    (hit,) = exact_tracer(lov)([Probe(sigma, impactor["body"], time, time, PASSAGE_D, False, base)])
    if not hit:
        raise LovflowError("its representative does not come back; compute the object anew, with `run(overwrite=True)`")
    (low, high), epoch_mjd_tdb = _limits(lov, impactor, hit), max(before_mjd_tdb, lov.curve.epoch_mjd_tdb)
    turn, is_common = _turn(hit), bool(impactor["ip"] >= COMMON_IP)
    if is_common and high - low > _LONG_SIGMA and turn[0, 0] < _OWN_SHARE:
        low, high, sigma, base = -_FARTHEST_SIGMA, _FARTHEST_SIGMA, turn[0] @ np.append(sigma, base), 0 * base
    else:
        turn = np.eye(lov.curve.dimension)
    count = min(_MOST_ANCHORS, math.floor((high - low) / (_ANCHOR_ROUNDINGS * lov.rounding_sigma + TINY)))
    anchors = np.linspace(low, high, count if count > 1 else 0)
    stacked = _propagate_sheaf(lov, anchors, base, turn, epoch_mjd_tdb)
    # Some anchors may have hit on an earlier date. Keep only the unbroken run of survivors around the representative.
    has_ended = ~np.isfinite(stacked).all(axis=(1, 2))
    before, after = anchors[has_ended & (anchors < sigma)], anchors[has_ended & (anchors >= sigma)]
    is_kept = (anchors > before.max(initial=-np.inf)) & (anchors < after.min(initial=np.inf))
    anchors, stacked = anchors[is_kept], stacked[is_kept]
    if len(anchors) < 2:  # extrapolate along the representative's tangent instead
        anchors, stacked = np.array([low, high]), _propagate_sheaf(lov, np.full(2, sigma), base, turn, epoch_mjd_tdb)
        stacked[:, 0] += (anchors - sigma)[:, None] * stacked[:, 1]
    shear = _shear(stacked) if high - low < _LONG_SIGMA else 0 * base
    stacked[:, 2:] -= shear[:, None] * stacked[:, 1:2]
    limits = float(anchors[0]), float(anchors[-1])
    return Sheaf(epoch_mjd_tdb, limits, anchors, stacked, shear, base, Strip.about(hit), is_common, sigma, turn[0, 0])
