"""The tracers, which answer probes either quickly from a checkpoint or exactly from the epoch.

A new point must belong to the return that asked for it. The paper (section 4) accepts any approach within the times of
the shower; `_match` also chooses among several. An "exact point" is one from `exact_tracer`, with an `Exact` as its
`detail`.
"""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from lovflow.dynamics.launch import Encounters, Propagation
from lovflow.dynamics.model import EARTH
from lovflow.dynamics.target_plane import Plane, target_plane
from lovflow.orbits.constants import GM_EARTH_AU3_D2, Floats, Ints, Mask
from lovflow.orbits.fate import Fate
from lovflow.probing.checkpoints import Checkpoints
from lovflow.probing.drift import dot
from lovflow.probing.lockstep import Absent, Answer, Probe, Tracer, probe_passage
from lovflow.probing.point import PASSAGE_D, SHORT_PASSAGE_D, TINY, Point
from lovflow.probing.sampled_lov import SampledLov
from lovflow.probing.trails import trails_of
from lovflow.tables.codes import Layer

_ABSENT: dict[int, Absent] = {
    Fate.STALLED: Absent.FAILED,
    **dict.fromkeys((Fate.HIT_EARTH, Fate.HIT_MOON, Fate.HIT_SUN, Fate.HIT_PLANET), Absent.ENDED),
}
# The surface of equal arrival time is followed while its slope, in σ per lateral sigma, is under the first limit, and
# differs between two points by less than the second. Otherwise a point is at a fold, or the trace is short.
_STEEPEST_SLOPE, _MOST_TURNING = 1.0, 0.05


class _Wanted(NamedTuple):
    """The fields of many probes, as arrays."""

    sigma: Floats
    body: Ints
    first_mjd_tdb: Floats
    last_mjd_tdb: Floats
    padding_d: Floats
    is_captured: Mask

    @staticmethod
    def of(probes: list[Probe]) -> "_Wanted":
        return _Wanted._make(np.array(column) for column in list(zip(*probes, strict=True))[: len(_Wanted._fields)])

    @property
    def window(self) -> dict[str, Any]:
        return {"start_mjd_tdb": self.first_mjd_tdb - self.padding_d, "end_mjd_tdb": self.last_mjd_tdb + self.padding_d}


def _match(found: Encounters, wanted: _Wanted) -> Ints:
    """Choose the encounter that answers each probe, and return its row in `found`.

    An orbit with no encounter in its time window gets no row. An impact comes first. Next comes the deepest minimum in
    the return's span of time, so that a shallow one cannot hide it. Last comes the minimum nearest to that span, which
    keeps f on one branch where a passage has several minima. A captured orbit comes back again and again, so its impact
    comes first only on the passage that was asked for.
    """
    own = _Wanted._make(field[found.orbit] for field in wanted)
    outside_d = np.maximum(own.first_mjd_tdb - found.mjd_tdb, found.mjd_tdb - own.last_mjd_tdb)
    passage_d = np.where(own.is_captured, SHORT_PASSAGE_D, PASSAGE_D)
    comes_first = found.is_impact & (~own.is_captured | (outside_d <= passage_d))
    position = found.states[:, 0, :3]
    order = np.lexsort((dot(position, position), np.maximum(outside_d, passage_d), ~comes_first, found.orbit))
    order = order[((found.body == own.body) & (outside_d <= own.padding_d))[order]]
    return order[np.unique(found.orbit[order], return_index=True)[1]]


def _points(sigma: Floats, found: Encounters, plane: Plane, details: Iterable[Any]) -> list[Point]:
    """Return the point of each encounter. `sigma` has an entry for each propagated orbit."""
    fields = (
        *(sigma[found.orbit], found.mjd_tdb, *plane.trace.T, *plane.jacobian[:, 0].T),
        *(plane.focused_radius, plane.v_infinity_km_s, found.is_impact, found.body),
    )
    return list(map(Point, *(field.tolist() for field in fields), details))


def _answers(
    sigma: Floats, propagation: Propagation, found: Encounters, plane: Plane, details: Iterable[Any]
) -> list[Answer]:
    """Return an answer for each propagated orbit: the point of its encounter in `found`, or why it has none."""
    points = _points(sigma, found, plane, details)
    is_finite = np.isfinite(plane.jacobian.sum(axis=(1, 2)) + plane.trace.sum(axis=1) + plane.focused_radius)
    answers: list[Answer] = [_ABSENT.get(fate) for fate in propagation.fate.tolist()]
    for orbit, point, is_sound in zip(found.orbit.tolist(), points, is_finite.tolist(), strict=True):
        answers[orbit] = point if is_sound else Absent.FAILED
    return answers


def storing_tracer(checkpoints: Checkpoints, layer: Layer) -> Tracer:
    """Return a tracer for a `layer` of densification, whose points are to be stored.

    It propagates points of the LOV from a checkpoint with all partials, and gives each its APPROACH row as `detail`.
    """
    lov = checkpoints.lov

    def trace(probes: list[Probe]) -> list[Answer]:
        wanted = _Wanted.of(probes)
        propagation = checkpoints.from_latest(wanted.sigma, **wanted.window, columns=lov.curve.dimension)
        found = propagation.encounters.take(_match(propagation.encounters, wanted))
        details = lov.approaches(wanted.sigma, found, layer).tolist()
        return _answers(wanted.sigma, propagation, found, target_plane(found), details)

    return trace


def quick_tracer(checkpoints: Checkpoints) -> Tracer:
    """Return a tracer for the search for minima.

    It propagates points of the LOV from a checkpoint with the tangent as the only partial, and gives each its `Trail`
    as `detail`.
    """
    lov = checkpoints.lov

    def trace(probes: list[Probe]) -> list[Answer]:
        wanted = _Wanted.of(probes)
        window, pairs = wanted.window, [each.trails for each in probes]
        propagation = checkpoints.from_latest(wanted.sigma, **window, columns=1, trails=pairs)
        found = propagation.encounters.take(_match(propagation.encounters, wanted))
        limit = np.searchsorted(lov.checkpoint_d, window["end_mjd_tdb"] - lov.curve.epoch_mjd_tdb)
        trails = trails_of(wanted.sigma[found.orbit], propagation.tracks[found.orbit], limit[found.orbit])
        return _answers(wanted.sigma, propagation, found, target_plane(found), trails)

    return trace


class Exact(NamedTuple):
    """The `detail` of a point that was propagated from the epoch. Partials are along the LOV, then across it."""

    lateral: Floats  # (N - 1,)
    jacobian: Floats  # (N, 2): the partials of ξ and ζ
    delay_d: Floats  # (N,): how much later the orbit gets to its place at the encounter
    relative_state: Floats
    revolutions: int  # for a captured point, the number of captured passages before it


def _revolutions(found: Encounters) -> Ints:
    """Return for each encounter the number of earlier ones at which the same orbit was bound to the Earth."""
    position, velocity = found.states[:, 0, :3], found.states[:, 0, 3:]
    is_bound = dot(velocity, velocity) * np.sqrt(dot(position, position)) < 2 * GM_EARTH_AU3_D2
    earlier = np.append(0, np.cumsum(is_bound & (found.body == EARTH)))[:-1]
    return earlier - earlier[np.searchsorted(found.orbit, found.orbit)]


def _details(lateral: Floats, found: Encounters, plane: Plane, revolutions: Ints) -> Iterable[Exact]:
    """Return the `Exact` of each encounter. `lateral` has a row for each propagated orbit."""
    velocity = found.states[:, :1, 3:]
    delay_d = -dot(found.states[:, 1:, :3], velocity) / dot(velocity, velocity)
    return map(Exact, lateral[found.orbit], plane.jacobian, delay_d, found.states[:, 0], revolutions.tolist())


def exact_tracer(lov: SampledLov) -> Tracer:
    """Return a tracer that propagates orbits on or beside the LOV from the epoch, with all partials."""
    on_lov = np.zeros(lov.curve.dimension - 1)

    def trace(probes: list[Probe]) -> list[Answer]:
        wanted = _Wanted.of(probes)
        lateral = np.array([on_lov if each.lateral is None else each.lateral for each in probes])
        window = wanted.window
        window["start_mjd_tdb"] = np.where(wanted.is_captured, lov.curve.epoch_mjd_tdb, window["start_mjd_tdb"])
        propagation = lov.from_epoch(wanted.sigma, lateral, **window)
        # The predicted time of a captured orbit can be off by a whole period. The number of revolutions then tells the
        # passages apart.
        revolutions, owner = _revolutions(propagation.encounters), propagation.encounters.orbit
        asked = np.array([-1 if each.revolutions is None else each.revolutions for each in probes])[owner]
        rows = np.flatnonzero((asked < 0) | (asked == revolutions))
        rows = rows[_match(propagation.encounters.take(rows), wanted)]
        found = propagation.encounters.take(rows)
        plane = target_plane(found)
        return _answers(wanted.sigma, propagation, found, plane, _details(lateral, found, plane, revolutions[rows]))

    return trace


def exact_points(sigma: Floats, lateral: Floats, propagation: Propagation, rows: Ints) -> list[Point]:
    """Return the exact points of some `rows` of the encounters of orbits that were propagated from the epoch."""
    found = propagation.encounters.take(rows)
    plane = target_plane(found)
    return _points(sigma, found, plane, _details(lateral, found, plane, _revolutions(propagation.encounters)[rows]))


def delay_d(near: Point, sigma: float, lateral: Floats) -> float:
    """Predict how many days after the exact point `near` the orbit at `sigma` and `lateral` passes.

    The prediction is linear, from that point's partials.
    """
    return float(near.detail.delay_d @ np.append(sigma - near.sigma, lateral - near.detail.lateral))


def probe_beside(near: Point, sigma: float, lateral: Floats | None = None) -> Probe:
    """Return a probe for the same passage as the exact point `near`, but for the orbit at `sigma` and `lateral`.

    By default `lateral` is that of `near`.
    """
    lateral = near.detail.lateral if lateral is None else lateral
    wanted = probe_passage(sigma, near, lateral, delay_d(near, sigma, lateral))
    return wanted._replace(revolutions=near.detail.revolutions) if near.is_captured else wanted


def curving_sigma(near: Point, earlier: Point, lateral: Floats) -> float:
    """Return the second-order correction to a σ that the partials of `near` predict for `lateral`.

    The correction makes the orbit arrive on time. The orbits that pass at one time lie on a curved surface, and with a
    high stretching its tangent soon misses the target plane. The curvature follows from how that tangent has turned
    since the `earlier` point.
    """
    base, step = near.detail.lateral - earlier.detail.lateral, lateral - near.detail.lateral
    slopes = [each.detail.delay_d[1:] / (each.detail.delay_d[0] or TINY) for each in (near, earlier)]
    if not base.any() or max(abs(each).max() for each in slopes) > _STEEPEST_SLOPE:
        return 0.0
    if abs(slopes[0] - slopes[1]).max() > _MOST_TURNING:
        return 0.0
    along = step @ base / (base @ base)
    return float(-along * (slopes[0] - slopes[1]) @ (step - along * base / 2))


def probe_towards(near: Point, sigma: float, lateral: Floats, share: float, earlier: Point | None = None) -> Probe:
    """Return a probe at the fraction `share` of the way from an exact point to the orbit at `sigma` and `lateral`.

    The step is shortened to as far as the time of the passage can be predicted. Given an `earlier` point on the way to
    `near`, σ is also corrected with `curving_sigma`.
    """
    share = min(share, near.passage_d / (abs(delay_d(near, sigma, lateral)) + TINY))
    if share != 1:
        own = near.detail.lateral
        sigma, lateral = near.sigma + share * (sigma - near.sigma), own + share * (lateral - own)
    wanted = probe_beside(near, sigma, lateral)
    return wanted._replace(sigma=sigma + curving_sigma(near, earlier, lateral)) if earlier else wanted
