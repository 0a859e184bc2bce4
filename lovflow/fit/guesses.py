"""Rough heliocentric states at the time of one observation, from a short arc around it."""

import numpy as np

from lovflow.fit.arc import Arc, length
from lovflow.orbits.constants import GM_SUN_AU3_D2, LIGHT_AU_D, Floats

RANGES_AU = np.geomspace(2e-4, 50, 27)
_RANGE_RATES = np.linspace(-1, 1, 15)  # in solar escape speeds, centred on the rate that gives the slowest orbit


def _at_reception(position: Floats, velocity: Floats, range_au: Floats) -> Floats:
    """Return the state at the time of observation, given that at the time when the light left the object."""
    return np.concatenate([position + velocity * range_au / LIGHT_AU_D, velocity], axis=-1)


@np.errstate(all="ignore")
def gauss(arc: Arc) -> Floats:
    """Return up to three states (k, 6) at the second of three observations, one for each root of Gauss's equation."""
    observer, times_d = arc.observer_au - arc.sun_au, arc.mjd_tdb[[0, 2]] - arc.mjd_tdb[1]
    span_d = times_d[1] - times_d[0]
    # The determinant is that of the very matrix that is solved below, since its transpose's rounds differently.
    if times_d.prod() >= 0 or abs(np.linalg.det(arc.direction.T)) < 1e-18:
        return np.empty((0, 6))
    # The middle position is c₁ r₁ + c₃ r₃, with c = chord + bulge / r³.
    chord = np.array([times_d[1], -times_d[0]]) / span_d
    bulge = GM_SUN_AU3_D2 / 6 * chord * (span_d**2 - times_d[::-1] ** 2)
    along = np.linalg.solve(arc.direction.T, observer.T)
    a, b = along[1, [0, 2]] @ chord - along[1, 1], along[1, [0, 2]] @ bulge
    toward = arc.direction[1] @ observer[1]
    sixth = a**2 + 2 * a * toward + observer[1] @ observer[1]
    states = []
    for root in np.roots([1, 0, -sixth, 0, 0, -2 * b * (a + toward), 0, 0, -(b**2)]):
        # Noise can turn a double root into a complex pair, whose real part is still a fair start.
        if not 0 <= root.imag < 0.1 * root.real:
            continue
        weights = np.insert(chord + bulge / root.real**3, 1, -1)
        ranges_au = -(along @ weights) / weights
        positions = observer + ranges_au[:, None] * arc.direction
        bend = GM_SUN_AU3_D2 * times_d**2 / root.real**3
        f, g = 1 - bend / 2, times_d * (1 - bend / 6)
        velocity = (f[0] * positions[2] - f[1] * positions[0]) / (f[0] * g[1] - f[1] * g[0])
        if ranges_au[1] > 0:
            states.append(_at_reception(positions[1], velocity, ranges_au[1]))
    return np.reshape(states, (-1, 6))


def ranging(arc: Arc) -> Floats:
    """Return a grid of states (ranges, range rates, 6) at the first of two observations, each roughly fitting both."""
    observer, span_d = arc.observer_au - arc.sun_au, arc.mjd_tdb[1] - arc.mjd_tdb[0]
    range_au = RANGES_AU[:, None, None]
    first, second = (observer[row] + range_au * arc.direction[row] for row in (0, 1))
    velocity = (second - first) / span_d + GM_SUN_AU3_D2 * first / length(first) ** 3 * span_d / 2
    slowest = -(velocity @ arc.direction[1])[..., None]
    rates = slowest + np.sqrt(2 * GM_SUN_AU3_D2 / length(first)) * _RANGE_RATES[:, None]
    return _at_reception(first, velocity + rates * arc.direction[1], range_au)
