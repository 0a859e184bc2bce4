"""The probability of an impactor that is wide, bent or rough, by importance sampling in the full space.

The paper (section 5.2) integrates either a linearised Gaussian or the LOV alone. Here

    IP = ∫ p(lateral) · P(the σ that hit on the line at that lateral) d lateral.

The inner probability is computed by `lovflow.risk.lines`, with real propagations. The outer integral is sampled, from
a density that favours the lines that matter. That assumes no linearity: the linear model only says where to look.
"""

import math
from functools import cache, partial
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri, stdtrit

from lovflow.orbits.constants import Floats
from lovflow.probing.lockstep import Probe, Probing, together
from lovflow.probing.point import TINY, Point
from lovflow.returns.geometry import chord, tangent_change, turning
from lovflow.risk.counts import CONFIDENCE, count_interval
from lovflow.risk.impactor import Estimate
from lovflow.risk.lines import Course, bent_line, home, is_open_end, straight_line
from lovflow.risk.probability import Strip

_SEED = 0  # fixed, so that the same input gives the same store
# Likelier impactors get more effort. Each entry has the least probability that it applies to, the relative standard
# error to aim at, and the most lines to spend.
_EFFORTS = ((1e-4, 0.01, 1024), (1e-6, 0.03, 256), (1e-7, 0.06, 64), (0.0, 0.12, 16))
# The first batch is an eighth of the most lines, but at least enough to fill the kernel's SIMD lanes.
_FIRST_PART, _FEWEST_LINES = 8, 8
_LINE_ERROR = 0.005  # the standard error that the tolerances of one line's integral leave in the mean
_BAD_GUESS = 3  # if the first estimate is this many times too high, it is replaced and the sampling starts again
COMMON_IP = 0.05  # an impactor this likely is no rare event, so its orbits are drawn from the true density
_COUNTED_ORBITS = 1 << 15  # gives such a probability to 2.4 % or better
# The deviation of the aimed Gaussian, in focused radii. It is a little wider than the distribution of a disk's chords,
# whose deviation is 0.5.
AIM_SHARE = 0.6
# A trace is straight if its tangent changes by less than the first fraction over its whole interval of σ and by less
# than the second across the target, and its focused radius by less than the third. Each then causes an error of
# under 2 % of the chord's probability.
_MONOTONE_SHARE, STRAIGHT_SHARE, _RADIUS_SHARE = 0.5, 0.25, 0.01


class Gaussian(NamedTuple):
    """A Gaussian density of `lateral`. The columns of `axes` are its one-sigma steps, the shortest first."""

    mean: Floats
    axes: Floats

    def given(self, gradient: Floats, value: float, deviation: float) -> "Gaussian":
        """Return the density conditioned on a measurement that `gradient · lateral` is `value` ± `deviation`."""
        covariance = self.axes @ self.axes.T
        gain = covariance @ gradient / (gradient @ covariance @ gradient + deviation**2)
        inverse = np.linalg.inv(self.axes)
        left, sizes, _ = np.linalg.svd(np.column_stack([inverse.T, gradient / deviation]), full_matrices=False)
        return Gaussian(self.mean + gain * (value - gradient @ self.mean), left / sizes)

    def density(self, lateral: Floats) -> Floats:
        """Return the density at each row of `lateral`, without the factor (2π)^(-n/2)."""
        steps = np.linalg.solve(self.axes, (lateral - self.mean).T)
        return np.exp(-(steps**2).sum(axis=0) / 2) / abs(np.linalg.det(self.axes))


@cache
def normal_draws(dimensions: int, count: int = _EFFORTS[0][2] // 2) -> Floats:
    """Return two sets of standard normal points (2, count, dimensions), made from scrambled Sobol sequences."""
    from scipy.stats import qmc  # takes a third of a second, and most runs never get here

    generator = np.random.default_rng(_SEED)
    return ndtri([qmc.Sobol(dimensions, seed=generator).random(count) for _ in range(2)])


def is_straight_between(guides: list[Point]) -> bool:
    """Return whether the trace through the guides can be treated as straight.

    Its tangent and its focused radius must change little, and both ends must be well outside the cross section.
    """
    first, middle, last = guides[0], min(guides, key=lambda guide: guide.distance), guides[-1]
    change = max(tangent_change(middle, guide) for guide in guides)
    across = middle.focused_radius / (min(chord(middle, first), chord(middle, last)) + TINY)
    growth = abs(last.focused_radius / first.focused_radius - 1)
    is_whole = is_open_end(first) and is_open_end(last)
    return (
        is_whole and change < _MONOTONE_SHARE and change * across < STRAIGHT_SHARE and growth * across < _RADIUS_SHARE
    )


def _shear(guides: list[Point]) -> Floats:
    """Return the change of σ per lateral sigma that best undoes a lateral step, at all the guides at once.

    At a fold a lateral step also moves the tip, which no change of σ can undo. That part is the same on both arms,
    so it drops out of the differences between them.
    """
    partials = np.array([guide.detail.jacobian for guide in guides])
    if turning(guides[0], guides[-1]) < 0:
        partials -= partials.mean(axis=0)
    return (partials[:, 1:] * partials[:, :1]).sum(axis=(0, 2)) / ((partials[:, 0] ** 2).sum() + TINY)


def _weighted(values: Floats, weights: Floats) -> Estimate:
    """Return the importance-sampling estimate from the probabilities and weights (2, n) of the lines of two densities.

    A line on which the impactor was not found is NaN. It counts as the average of the others, but as 0 for the lower
    bound. The error is computed as for independent draws, and Sobol points do better than that.
    """
    is_lost = np.isnan(values)
    known = 1 - is_lost.mean()
    if not known:
        return Estimate(math.nan)
    terms = np.where(is_lost, 0, values * weights) / known
    ip = terms.mean()
    error = math.hypot(math.sqrt(terms.var(axis=1, ddof=1).mean() / terms.size), _LINE_ERROR * min(ip, 1 - min(ip, 1)))
    margin = stdtrit(terms.size - 2, (1 + CONFIDENCE) / 2) * error
    return Estimate(*np.clip([ip, known * (ip - margin), ip + margin], 0, 1).tolist())


def _effort(ip: float) -> tuple[float, int]:
    """Return the relative standard error to aim at, and the most lines to spend, at the probability `ip`."""
    return next((aim, most) for least_ip, aim, most in _EFFORTS if ip >= least_ip)


def count_impactor(body: int, dimension: int, mjd_tdb: tuple[float, float]) -> Probing[Estimate]:
    """Estimate a probability by plain Monte Carlo, as the fraction of orbits that hit `body` between two dates.

    This serves an impactor so likely that it needs no importance sampling, as on a short arc. Its lines can be so
    unlike the LOV that no prediction finds them.
    """
    draws = normal_draws(dimension, _COUNTED_ORBITS // 2).reshape(-1, dimension)
    draws = draws[np.argsort(draws[:, 0])]  # neighbours on the LOV share their integration steps
    points = yield [Probe(float(each[0]), body, *mjd_tdb, 0.0, False, each[1:]) for each in draws]
    hits = sum(point.impact for point in points if point)
    return Estimate(hits / _COUNTED_ORBITS, *map(float, count_interval(hits, _COUNTED_ORBITS)))


def sample_impactor(
    reference: Point, guides: list[Point] | None, guess_ip: float, limits: tuple[float, float], rounding_sigma: float
) -> Probing[Estimate]:
    """Estimate by importance sampling the probability of the impactor at `reference`.

    `reference` is an exact point that hits or nearly so. `guides` are exact points of the LOV in order, from the start
    of the impactor's interval of σ to its end; None stands for a trace that is known to be straight. `guess_ip` sets
    the effort and the tolerances.

    Half of the lines come from a broad density: the true one, moved to the reference and towards the lines that pass
    the target at a likely σ. The other half are aimed at the cross section too, which matters if the width is many
    radii. Every line is weighted by the mean of both densities, so a bad aim costs precision and biases nothing.
    """
    is_straight = guides is None or is_straight_between(guides)
    shear = Strip.about(reference).shear if guides is None or is_straight else _shear(guides)
    half_length = (guides[-1].sigma - guides[0].sigma) / 2 if guides else 0.0
    place = reference.detail.lateral
    prior = broad = aimed = Gaussian(0 * place, np.eye(len(place)))
    if guess_ip < COMMON_IP:
        broad = prior._replace(mean=place).given(shear, reference.sigma + shear @ place, math.hypot(1, half_length))
        if is_straight and np.linalg.norm(broad.mean - place) > 1:
            reference = (yield from home(reference, broad.mean, rounding_sigma)) or reference
        strip = Strip.about(reference)
        aimed = broad.given(strip.widening, -strip.offset, AIM_SHARE * strip.focused_radius)

    line = partial(straight_line, reference, rounding_sigma=rounding_sigma)
    if guides and not is_straight:
        line = partial(bent_line, Course(guides, shear, guess_ip, limits, rounding_sigma))
    values = weights = np.zeros((2, 0))
    count = max(_effort(guess_ip)[1] // _FIRST_PART, _FEWEST_LINES) // 2
    while True:
        draws = normal_draws(len(place))[:, values.shape[1] : count]
        lateral = np.vstack([each.mean + own @ each.axes.T for each, own in zip((broad, aimed), draws, strict=True)])
        found = yield from together(map(line, lateral))
        weight = 2 * prior.density(lateral) / (broad.density(lateral) + aimed.density(lateral))
        values, weights = np.hstack([values, np.reshape(found, (2, -1))]), np.hstack([weights, weight.reshape(2, -1)])
        estimate = _weighted(values, weights)
        if not is_straight and 0 < estimate.ip < guess_ip / _BAD_GUESS:  # the lines were integrated too coarsely
            return (yield from sample_impactor(reference, guides, estimate.ip, limits, rounding_sigma))
        aim, most = _effort(np.fmax(guess_ip, estimate.ip))
        if estimate.ip_high - estimate.ip < 2 * aim * estimate.ip or values.size >= most:
            return estimate
        count *= 2
