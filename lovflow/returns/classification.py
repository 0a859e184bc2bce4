"""The classification of the pieces of returns, which tells where a minimum of distance may lie.

Section 2.1 of the paper cites the classes from Table 1 of Milani et al. (2005). The rules here are OrbFit's.
"""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from lovflow.lov.sampling import probability_between
from lovflow.orbits.constants import DAY_S, Floats, Ints, Mask
from lovflow.probing.point import LEAST_SPEED_KM_S, PASSAGE_D, SHORT_PASSAGE_D, Point
from lovflow.probing.sampled_lov import RADIUS_KM, SampledLov
from lovflow.returns.geometry import chord, is_clear, is_simple, is_sound, lateral_reach, may_come_close, turning
from lovflow.returns.prospects import greatest_probability, is_under_floor, line_probability, wide_share
from lovflow.returns.table import LABELS, Grouped, along_returns
from lovflow.tables.codes import Layer, Outcome, Shape
from lovflow.tables.rows import APPROACH, ApproachRows, Rows, join, make_rows

# OrbFit calls a tangent aligned with the chord within 20 degrees. Far from the target it allows 20 times the angle by
# which the Earth moves while the asteroid covers that distance, since the plane's axes turn with the Earth.
_ALIGNED_SINE, _ALIGNED_TURNS = math.sin(math.radians(20)), 20
_EARTH_MOTION_RAD_D = 0.0172
_PART_ROWS = 50_000  # this many intervals are judged at once, which bounds the memory
_SEARCHED = (Shape.SIMPLE_MINIMUM, Shape.ENTANGLED, Shape.INTERRUPTED_MINIMUM, Shape.INTERRUPTED_FAILED)

# A piece of a return to work on is the interval from a to b, an open end at a (= b) that may go on to `sigma_limit`, or
# a run of hits from a to b. `start` is usually a. For a run of hits it is the deepest point, and for a NEAR_RIM piece
# the point nearest to the rim. `margin` is how far beside the LOV's trace other orbits can lie.
PIECE = np.dtype(
    [
        *((name, "f8") for name in ("va_index", "sigma_limit", "margin")),
        *(
            ("return_id", "i4"),
            ("approach", "i4"),
            ("origin", "i1"),
            ("shape", "i1"),
            ("a", APPROACH),
            ("b", APPROACH),
            ("start", APPROACH),
        ),
    ]
)


def piece_probability(pieces: Rows) -> Floats:
    """Return for each PIECE row about the most probability that an impactor in it can have."""
    a, b = Point.many(pieces["a"]), Point.many(pieces["b"])
    low, high = np.sort([a.sigma, np.where(np.isnan(pieces["sigma_limit"]), b.sigma, pieces["sigma_limit"])], axis=0)
    by_stretching = np.maximum(line_probability(a), line_probability(b))
    by_interval = np.where(a.sigma < b.sigma, greatest_probability(a, b), by_stretching)
    return np.where(low < high, np.minimum(probability_between(low, high), by_interval), by_stretching)


def classify(a: Point, b: Point) -> Ints:
    """Return the `Shape` of each interval from a to b, judged by the tangents and the signs of f at its ends."""

    def aligned(end: Point) -> Mask:
        across = end.dxi_dsigma * (b.zeta - a.zeta) - end.dzeta_dsigma * (b.xi - a.xi)
        crossing_d = end.distance * RADIUS_KM[end.body] / np.maximum(end.v_infinity_km_s, LEAST_SPEED_KM_S) / DAY_S
        allowed_sine = np.maximum(_ALIGNED_SINE, _ALIGNED_TURNS * _EARTH_MOTION_RAD_D * crossing_d)
        return abs(across) < allowed_sine * end.lov_stretching * chord(a, b)

    falls, rises, folded = (a.f < 0) & (b.f >= 0), (a.f >= 0) & (b.f < 0), turning(a, b) < 0
    rules = {
        Shape.INTERRUPTED_MINIMUM: folded & falls,
        Shape.INTERRUPTED_MAXIMUM: folded & rises,
        Shape.INTERRUPTED_FAILED: folded,
        Shape.ENTANGLED: ~aligned(a) & ~aligned(b),
        Shape.SIMPLE_MINIMUM: falls,
        Shape.SIMPLE_MAXIMUM: rises,
    }
    return np.select(list(rules.values()), list(rules), Shape.NO_EXTREMUM)


class Survey:
    """The returns of one layer, with what their points alone tell about each interval.

    `points` are the approaches that have a return in the column `label`, in order along each return, and `rows` are
    their rows in `grouped.approaches`. If `only` is given, just the returns that it marks are taken.

    Interval i runs from point `left[i]` to the next. It `is_inside` if it hits from end to end. It `is_open` if it may
    come close and is neither inside nor plainly clear of the target. Nothing can be done with an interval that has a
    NaN at an end, so it is not open, and stays unresolved.
    """

    def __init__(self, lov: SampledLov, grouped: Grouped, label: str, only: Mask | None = None) -> None:
        rows = along_returns(grouped.approaches, label)
        self.rows = rows if only is None else rows[only[grouped.approaches[label][rows]]]
        self.points, self.returns = grouped.approaches.take(self.rows), grouped.returns
        self.ids = self.points[label]
        self.near, self.reach = (
            may_come_close(self.points, lov.sigma_max),
            lateral_reach(self.points, lov.sigma_max),
        )
        self.is_sound, self.share = is_sound(self.points), wide_share(self.points)
        self.is_first = np.diff(self.ids, prepend=-1) != 0
        self.is_last = np.roll(self.is_first, -1)

        self.left = left = np.flatnonzero(~self.is_last)
        parts = [self._judge(part, lov.ip_floor) for part in np.array_split(left, len(left) // _PART_ROWS + 1)]
        self.shape, self.is_simple, self.is_inside, self.is_open, self.is_under_floor = map(
            np.concatenate, zip(*parts, strict=True)
        )

    def _judge(self, left: Ints, ip_floor: float) -> tuple[Any, ...]:
        """Return `shape`, `is_simple`, `is_inside`, `is_open` and `is_under_floor` for the intervals from `left`."""
        a, b = Point.many(self.points.take(left)), Point.many(self.points.take(left + 1))
        simple, margin = is_simple(a, b), np.maximum(self.reach[left], self.reach[left + 1])
        passage_d = np.where(a.is_captured, SHORT_PASSAGE_D, PASSAGE_D)
        inside = a.impact & b.impact & simple & (abs(a.mjd_tdb - b.mjd_tdb) < passage_d)
        is_open = (self.near[left] | self.near[left + 1]) & ~is_clear(a, b, margin) & ~inside
        is_open &= self.is_sound[left] & self.is_sound[left + 1]
        share = np.maximum(self.share[left], self.share[left + 1])
        return classify(a, b), simple, inside, is_open, is_under_floor(a, b, share, ip_floor)

    def outcomes(self) -> Ints:
        """Return the `Outcome` of each interval, as far as it is known before any search."""
        rules = (
            (~self.is_sound[self.left] | ~self.is_sound[self.left + 1], Outcome.UNRESOLVED),
            (self.is_inside, Outcome.IMPACTOR),
            (~self.is_open, Outcome.TOO_FAR),
            (self.is_simple, Outcome.NO_MINIMUM),
            (self.is_under_floor, Outcome.BELOW_FLOOR),
        )
        return np.select([holds for holds, _ in rules], [outcome for _, outcome in rules], Outcome.UNRESOLVED)

    def _pieces(self, first: Ints, second: Ints, shape: Ints | int, sigma_limit: Floats | float) -> Rows:
        """Return PIECE rows that run from the points with the indices `first` to those with the indices `second`."""
        return make_rows(
            PIECE,
            len(first),
            va_index=self.points["va_index"][first],
            sigma_limit=sigma_limit,
            margin=np.maximum(self.reach[first], self.reach[second]),
            return_id=self.ids[first],
            approach=self.rows[first],
            origin=self.returns["origin"][self.ids[first]],
            shape=shape,
            a=self.points[first],
            b=self.points[second],
            start=self.points[first],
        )

    def intervals(self, wanted: Mask) -> Rows:
        """Return PIECE rows for the intervals that `wanted` marks."""
        left = self.left[wanted]
        return self._pieces(left, left + 1, self.shape[wanted], np.nan)

    def ends(self, heads: Mask, tails: Mask) -> Rows:
        """Return PIECE rows for the open ends of returns that may come close.

        `heads` and `tails` are masks over all points, and say which first points and which last points are wanted.
        """
        pieces = []
        for wanted, shape, limit in (
            (self.is_first & heads, Shape.HEAD, "sigma_before"),
            (self.is_last & tails, Shape.TAIL, "sigma_after"),
        ):
            at = np.flatnonzero(wanted & self.near & self.is_sound)
            shapes = np.where((self.is_first & self.is_last)[at], Shape.SINGLETON, shape)
            pieces.append(self._pieces(at, at, shapes, self.returns[limit][self.ids[at]]))
        return join(PIECE, pieces)

    def impacting_runs(self) -> Rows:
        """Return a PIECE row for each run of consecutive points that hit.

        The points of a run are on one passage, and the intervals between them are simple.
        """
        continues = np.zeros(len(self.points), bool)
        continues[self.left + 1] = self.is_inside
        at = np.flatnonzero(self.points["impact"])
        run = np.cumsum(~continues)[at]
        order = np.lexsort((Point.many(self.points[at]).distance, run))
        _, first, counts = np.unique(run, return_index=True, return_counts=True)
        pieces = self._pieces(at[first], at[first + counts - 1], Shape.IMPACTING_RUN, np.nan)
        pieces["start"] = self.points[at[order[first]]]
        return pieces

    def near_rims(self) -> Rows:
        """Return PIECE rows for the points where the trace is nearest to the rim although the distance has no minimum.

        Only points within lateral reach of the rim count. On a short arc the focused radius changes faster than the
        trace moves, and the search for zeros of f would not notice that.
        """
        point, here = Point.many(self.points), np.arange(len(self.points))
        height = point.height
        at = here[(height > 0) & (height < self.reach) & ~(self.is_first & self.is_last)]
        before, after = at - ~self.is_first[at], at + ~self.is_last[at]
        is_lowest = (height[at] <= height[before]) & (height[at] <= height[after])
        rises = point.f[before] > 0
        is_searched = (rises != (point.f[after] > 0)) | np.where(rises, self.is_first[at], self.is_last[at])
        wanted = is_lowest & ~is_searched
        pieces = self._pieces(before[wanted], after[wanted], Shape.NEAR_RIM, np.nan)
        pieces["start"] = self.points[at[wanted]]
        return pieces


def is_at_a_hit(approaches: ApproachRows) -> Mask:
    """Return which approaches hit, or are next to a hit in a return of any layer.

    They are all that `runs_of_hits` needs.
    """
    wanted = approaches["impact"].copy()
    for label in LABELS.values():
        rows = along_returns(approaches, label)
        hits = approaches["impact"][rows]
        wanted[rows] |= np.roll(hits, 1) | np.roll(hits, -1)
    return wanted


def _surveys(lov: SampledLov, grouped: Grouped, only: Mask) -> Iterator[tuple[Layer, Survey]]:
    """Yield each layer with a survey of the returns that it made, among those that `only` marks."""
    for layer, label in LABELS.items():
        yield layer, Survey(lov, grouped, label, only=only & (grouped.returns["origin"] == layer))


def runs_of_hits(lov: SampledLov, grouped: Grouped, only: Mask) -> Rows:
    """Return the PIECE rows of the runs of hits in every layer.

    Unlike other pieces, a run can be as long as the LOV.
    """
    return join(PIECE, [survey.impacting_runs() for _, survey in _surveys(lov, grouped, only)])


def pieces_to_search(lov: SampledLov, grouped: Grouped, only: Mask, runs: Rows) -> Rows:
    """Return the PIECE rows to search in the returns that `only` marks, with their `runs` of hits, each piece once.

    A densified return is also searched in the form that it had before. So densification can only add impactors, and it
    is known which ones it added.
    """
    layers = []
    for layer, survey in _surveys(lov, grouped, only):
        point = Point.many(survey.points)
        layers += [
            runs[runs["origin"] == layer],
            survey.near_rims(),
            survey.intervals(survey.is_open & np.isin(survey.shape, _SEARCHED)),
            survey.ends(heads=(point.f > 0) & ~point.impact, tails=(point.f <= 0) & ~point.impact),
        ]
    pieces = join(PIECE, layers)
    ends = [pieces[end][name] for name in ("sigma", "mjd_tdb") for end in ("a", "b")]
    keys = np.column_stack([*ends, pieces["shape"] >= Shape.IMPACTING_RUN])
    return pieces[np.sort(np.unique(keys, axis=0, return_index=True)[1])]
