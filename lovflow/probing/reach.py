"""Until when the orbits between two points of the LOV can reach the Earth at all, whatever their timing.

No orbit hits while its minimum orbit intersection distance (MOID) with the Earth is large. Orbits drift apart along
their path long before the path itself differs, so two of them bound the MOID of all in between even where they tell
nothing of the timing. The coarse sampling uses that to place scouts only where an impact is possible.
`benchmarks/reach.py` checks the margins by brute force.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.ndimage import maximum_filter1d

from lovflow.dynamics.ephemeris import body_states
from lovflow.dynamics.moid import whole_moid_au
from lovflow.orbits.constants import GM_EARTH_AU3_D2, GM_MOON_AU3_D2, GM_SUN_AU3_D2, Floats, Ints, Mask
from lovflow.probing.sampled_lov import SampledLov

_MOON_REACH_AU = 0.003  # the Moon's apogee is at 0.0027 au, and slow orbits are drawn in from somewhat farther
_MOON_MASS_SHARE = GM_MOON_AU3_D2 / (GM_EARTH_AU3_D2 + GM_MOON_AU3_D2)
_EARTH_SPEED_AU_D = math.sqrt(GM_SUN_AU3_D2)
# Between two checkpoints the MOID is taken to change by at most this many times its largest change nearby.
_DRIFT_FACTOR, _DRIFT_CHECKPOINTS = 1.5, 5
# An orbit that goes farther from the Sun comes within 0.5 au of Jupiter's perihelion. One encounter there can change
# its MOID by any amount, and is so wide that it is no rare event.
_NEAR_JUPITER_AU = 4.45
_PART_ORBITS = 256  # the paths of this many orbits are computed at once, which takes 15 MB


class _Paths(NamedTuple):
    """The osculating paths of some orbits, with a row for each orbit and a column for each checkpoint."""

    least_moid_au: Floats  # the least that the MOID can be about that date, across the LOV and after an encounter
    moid_au: Floats
    shift_au: Floats  # how far the path moves for one σ along the LOV
    meets_jupiter: Mask


def _shift_au(states: Floats, variations: Floats) -> Floats:
    """Return a bound on how far each variation moves the path of a heliocentric state, at 1 au from the Sun.

    With the angular momentum h, the eccentricity vector e and the semi-latus rectum p, a point of the path lies at the
    distance p / (1 + e·u) in the direction u. A variation turns the plane by up to |δh|/h, changes p by up to twice
    that share, and changes the distance by up to |δe|/p more. A shift along the path changes none of these.
    """
    r, v, dr, dv = states[..., None, :3], states[..., None, 3:], variations[..., :3], variations[..., 3:]
    distance, momentum = np.linalg.norm(r, axis=-1, keepdims=True), np.cross(r, v)
    d_momentum = np.cross(dr, v) + np.cross(r, dv)
    d_unit = (dr - r * (r * dr).sum(axis=-1, keepdims=True) / distance**2) / distance
    d_eccentricity = (np.cross(dv, momentum) + np.cross(v, d_momentum)) / GM_SUN_AU3_D2 - d_unit
    size, d_size, d_shape = (np.linalg.norm(each, axis=-1) for each in (momentum, d_momentum, d_eccentricity))
    return np.asarray(2 * d_size / size + d_shape * GM_SUN_AU3_D2 / size**2)


def _shape(states: Floats) -> tuple[Floats, Floats]:
    """Return the angular momentum and the eccentricity of heliocentric states."""
    r, v = states[..., :3], states[..., 3:]
    momentum = np.cross(r, v)
    eccentricity = np.cross(v, momentum) / GM_SUN_AU3_D2 - r / np.linalg.norm(r, axis=-1, keepdims=True)
    return momentum, np.linalg.norm(eccentricity, axis=-1)


def _deflection_au(states: Floats, momentum: Floats, earth_momentum: Floats, moid_au: Floats) -> Floats:
    """Return how far an encounter with the Earth, as close as the MOID allows, can move an orbit's path.

    Neither end of an interval need have had such an encounter. At the distance b and the relative speed U it changes
    the velocity by 2 GM / (b U), which moves the path by about the share that this is of the Earth's speed. U follows
    from the Tisserand parameter, and is never taken lower than the speed of escape at that distance.
    """
    energy = (states[..., 3:] ** 2).sum(axis=-1) / 2 - GM_SUN_AU3_D2 / np.linalg.norm(states[..., :3], axis=-1)
    speed2 = 3 * GM_SUN_AU3_D2 + 2 * energy - 2 * (momentum * earth_momentum).sum(axis=-1)
    distance_au = np.maximum(moid_au, _MOON_REACH_AU)
    speed = np.sqrt(np.maximum(speed2, 2 * GM_EARTH_AU3_D2 / distance_au))
    return np.asarray(2 * GM_EARTH_AU3_D2 / (distance_au * speed) / _EARTH_SPEED_AU_D)


def _paths(lov: SampledLov, tracks: Floats) -> _Paths:
    """Return the paths of orbits from their tracks with all variations. They are NaN where a track is."""
    parts = [_paths_of_few(lov, part) for part in np.array_split(tracks, len(tracks) // _PART_ORBITS + 1)]
    return _Paths._make(map(np.concatenate, zip(*parts, strict=True)))


def _paths_of_few(lov: SampledLov, tracks: Floats) -> _Paths:
    mjd_tdb = lov.curve.epoch_mjd_tdb + lov.checkpoint_d
    sun, earth, moon = (body_states(lov.model, body, mjd_tdb) for body in ("Sun", "Earth", "Moon"))
    states = tracks[:, :, 0] - sun
    # The Moon makes the Earth's own osculating orbit wobble by 0.001 au, but not that of their barycentre.
    barycentre = earth + _MOON_MASS_SHARE * (moon - earth) - sun
    earth = np.broadcast_to(barycentre, states.shape)
    moid_au = whole_moid_au(states.reshape(-1, 6), earth.reshape(-1, 6)).reshape(states.shape[:2])
    moid_au[np.isnan(states[..., 0])] = np.nan

    change_au = np.nan_to_num(np.abs(np.diff(moid_au, axis=1, append=moid_au[:, -1:])))
    drift_au = _DRIFT_FACTOR * maximum_filter1d(change_au, _DRIFT_CHECKPOINTS, axis=1)
    shift_au = _shift_au(states, tracks[:, :, 1:])
    across_au = lov.sigma_max * np.sqrt((shift_au[..., 1:] ** 2).sum(axis=-1))
    momentum, eccentricity = _shape(states)
    least_moid_au = moid_au - drift_au - across_au - _deflection_au(states, momentum, _shape(barycentre)[0], moid_au)

    latus_au = (momentum**2).sum(axis=-1) / GM_SUN_AU3_D2
    return _Paths(least_moid_au, moid_au, shift_au[..., 0], latus_au > _NEAR_JUPITER_AU * (1 - eccentricity))


def _is_far(a: _Paths, b: _Paths, step_sigma: Floats) -> Mask:
    """Return at which checkpoints no orbit between two others can reach the Earth or the Moon. A NaN is never far."""
    # Every orbit is within half a step of an end. A whole step allows for a path that moves faster in between.
    between_au = np.maximum(np.maximum(a.shift_au, b.shift_au) * step_sigma[:, None], np.abs(a.moid_au - b.moid_au))
    is_far = np.minimum(a.least_moid_au, b.least_moid_au) - between_au > _MOON_REACH_AU
    return np.asarray(is_far & ~np.logical_or.accumulate(a.meets_jupiter | b.meets_jupiter, axis=1))


class Reach(NamedTuple):
    """This records when the orbits in some intervals of the LOV cannot reach the Earth.

    `is_far` has a row for each interval and a column for each checkpoint. `lower` and `upper` are the ends' paths.
    """

    lower: _Paths
    upper: _Paths
    step_sigma: Floats
    is_far: Mask

    @staticmethod
    def of(lov: SampledLov, lower_tracks: Floats, upper_tracks: Floats, step_sigma: Floats) -> "Reach":
        lower, upper = _paths(lov, lower_tracks), _paths(lov, upper_tracks)
        return Reach(lower, upper, step_sigma, _is_far(lower, upper, step_sigma))

    def halved(self, lov: SampledLov, rows: Mask, middle_tracks: Floats) -> "Reach":
        """Return the first halves of some intervals and then their second halves. What was out of reach stays so."""
        middle = _paths(lov, middle_tracks)
        lower = _Paths._make(np.concatenate([own[rows], new]) for own, new in zip(self.lower, middle, strict=True))
        upper = _Paths._make(np.concatenate([new, own[rows]]) for own, new in zip(self.upper, middle, strict=True))
        step_sigma, was_far = np.tile(self.step_sigma[rows] / 2, 2), np.tile(self.is_far[rows], (2, 1))
        return Reach(lower, upper, step_sigma, was_far | _is_far(lower, upper, step_sigma))

    @property
    def is_near(self) -> Mask:
        """Return the checkpoints that are within reach, or next to one that is, since an impact can come in between."""
        return np.asarray(maximum_filter1d(~self.is_far, 3, axis=1))

    @property
    def checkpoints(self) -> Ints:
        """Return for each interval the number of checkpoints after which none of its orbits can hit.

        It is 0 if none ever can. It is that of all checkpoints if an end has no orbit or does not get to the horizon,
        since nothing is then known.
        """
        count = self.is_far.shape[1]
        # An impact near the last checkpoint within reach can come as late as the next one.
        return np.minimum(count, np.where(self.is_far, 0, np.arange(count) + 2).max(axis=1, initial=0))
