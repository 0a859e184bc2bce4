"""The drawing and propagation of ranging's samples: one set for the first month, and another for the time after it.

The first set oversamples orbits that come near the Earth, and needs little propagation. The second, the late set,
follows the probability alone, since no grid tells which orbits will hit in fifty years. Each set's weights are later
scaled to sum to one.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from lovflow.dynamics.launch import Propagation
from lovflow.dynamics.model import EARTH, ForceModel
from lovflow.dynamics.propagation import propagate
from lovflow.orbits.constants import AU_D_KM_S, AU_KM, EARTH_RADIUS_KM, Floats
from lovflow.probing.sampled_lov import approach_rows
from lovflow.ranging.frame import RANGE, RATE
from lovflow.ranging.surface import Draw, Surface
from lovflow.risk.dates import MONTH_D
from lovflow.tables.codes import Layer
from lovflow.tables.rows import (
    NO_IMPACTOR,
    RANGED,
    SAMPLE,
    ApproachRows,
    NodeRows,
    RangedRows,
    SampleRows,
    make_rows,
)

MONTH_SAMPLES = 20_000  # these take under a second, and give a probability of 1e-3 to a few per cent
# An orbit can hit only if its neighbours come close. In a month, neighbours on the grid drift apart by up to half of
# this distance.
NEAR_KM = 0.1 * AU_KM
_GRAZING_KM = 3 * EARTH_RADIUS_KM
# The fractions of the month's samples that are drawn by probability from all cells, from the cells that come near, and
# from those that hit or graze. The last fraction is spread evenly over the cells.
_MIXTURE = (0.3, 0.25, 0.35, 0.1)
_SEED = 0  # fixed, so that the same input gives the same store


class PropagatedSamples(NamedTuple):
    """RANGED, SAMPLE and APPROACH rows, and for each impact among those its state (6,) relative to the body."""

    ranged: RangedRows
    samples: SampleRows
    approaches: ApproachRows
    impact_states: Floats


@dataclass(frozen=True, eq=False)
class RangingProblem:
    """Everything that a worker needs to compute any ranging sample. `model` has the engine that the user asked for."""

    surface: Surface
    model: ForceModel
    until_mjd_tdb: float
    late_samples: int

    @property
    def month_end_mjd_tdb(self) -> float:
        return min(self.until_mjd_tdb, float(self.surface.frame.sightings["mjd_tdb"].max()) + MONTH_D)

    @property
    def late_count(self) -> int:
        """Return the size of the late set, which is 0 if the search ends within the first month."""
        return self.late_samples if self.until_mjd_tdb > self.month_end_mjd_tdb else 0

    def propagate(self, points: Floats, *, is_late: bool, is_watched: bool = True) -> Propagation:
        """Propagate points to the end of the first month, or to the horizon if `is_late`.

        Orbits bound to the Earth always stop after the month, since a century of their revolutions would cost more than
        everything else. If `is_watched` is false, only impacts are recorded.
        """
        frame = self.surface.frame
        end_mjd_tdb = np.where(is_late & ~frame.is_satellite(points), self.until_mjd_tdb, self.month_end_mjd_tdb)
        watch_from = None if is_watched else np.inf
        return propagate(
            self.model, frame.epoch_mjd_tdb, frame.vectors(points), end_mjd_tdb, watch_from_mjd_tdb=watch_from
        )


def _least_distance_km(points: Floats, propagation: Propagation) -> Floats:
    """Return the least of each orbit's initial range and its distances from the Earth's centre at its approaches.

    It is zero for an orbit that hits, even if it hits the Moon.
    """
    found = propagation.encounters.take((propagation.encounters.body == EARTH) | propagation.encounters.is_impact)
    least_au: Floats = points[:, RANGE].copy()
    np.minimum.at(least_au, found.orbit, np.linalg.norm(found.states[:, 0, :3], axis=1))
    least_au[found.orbit[found.is_impact]] = 0
    return least_au * AU_KM


def scouted(problem: RangingProblem) -> NodeRows:
    """Propagate the grid's nodes for the first month, and return them with their least distance from the Earth.

    The distance is NaN for nodes that the prior rules out or that are bound to the Earth.
    """
    nodes, points = problem.surface.nodes.copy(), problem.surface.points
    rows = nodes["allowed"] & ~problem.surface.frame.is_satellite(points)
    nodes["least_distance_km"] = np.nan
    nodes["least_distance_km"][rows] = _least_distance_km(points[rows], problem.propagate(points[rows], is_late=False))
    return nodes


def _month_shares(surface: Surface) -> Floats:
    """Return the relative number of the month's samples that each cell gets, by the proportions of `_MIXTURE`."""
    least_km, probability = surface.nodes["least_distance_km"], surface.probability
    near, hitting = (probability * surface.around(least_km < limit_km) for limit_km in (NEAR_KM, _GRAZING_KM))
    parts = zip(_MIXTURE, (probability, near, hitting, np.sign(probability)), strict=True)
    return np.sum([share * cells / cells.sum() for share, cells in parts if cells.any()], axis=0)


def _propagate_samples(problem: RangingProblem, drawn: Draw, va_index: Floats, *, is_late: bool) -> PropagatedSamples:
    """Propagate drawn orbits, and return their table rows.

    Orbits of zero weight, such as those that the prior rules out, are dropped.
    """
    frame, kept = problem.surface.frame, drawn.weight > 0
    drawn, va_index = Draw._make(each[kept] for each in drawn), va_index[kept]
    propagation, is_satellite = problem.propagate(drawn.points, is_late=is_late), frame.is_satellite(drawn.points)
    ranged = make_rows(
        RANGED,
        len(va_index),
        va_index=va_index,
        range_au=drawn.points[:, RANGE],
        range_rate_km_s=drawn.points[:, RATE] * AU_D_KM_S,
        h_mag=frame.h_mag(drawn.points),
        state=frame.vectors(drawn.points)[:, :6],
        least_distance_km=_least_distance_km(drawn.points, propagation),
        late=is_late,
        satellite=is_satellite,
        gave_up=~drawn.is_converged,
        impactor=NO_IMPACTOR,
        **{name: getattr(drawn, name) for name in ("weight", "chi2", "region")},
    )
    # A satellite's hundreds of perigees would swamp the table.
    found = propagation.encounters.take(propagation.encounters.is_impact | ~is_satellite[propagation.encounters.orbit])
    # The code for the target plane needs a variation, so the states are padded with one that is zero.
    approaches = approach_rows(problem.model, found._replace(states=np.pad(found.states, ((0, 0), (0, 1), (0, 0)))))
    approaches["va_index"], approaches["origin"] = va_index[found.orbit], Layer.SWEEP
    for name in ("sigma", "stretching", "width", "dxi_dsigma", "dzeta_dsigma"):
        approaches[name] = np.nan
    captures = np.bincount(
        found.orbit[(found.body == EARTH) & (approaches["v_infinity_km_s"] == 0)], minlength=len(ranged)
    )
    ends = {"fate": propagation.fate, "end_mjd_tdb": propagation.end_mjd_tdb, "captures": captures}
    samples = make_rows(SAMPLE, len(ranged), va_index=va_index, sigma=np.nan, drift_au=np.nan, **ends)
    return PropagatedSamples(ranged, samples, approaches, found.states[found.is_impact, 0])


def nominal(problem: RangingProblem, point: Floats) -> PropagatedSamples:
    """Propagate the nominal orbit as the first sample.

    It has σ = 0 and no weight, and stands for the object where one orbit is wanted.
    """
    drawn = Draw(point[None], np.ones(1), np.full(1, np.nan), np.zeros(1, int), np.ones(1, bool))
    one = _propagate_samples(problem, drawn, np.ones(1), is_late=True)
    one.ranged["weight"], one.ranged["late"], one.samples["sigma"], one.approaches["sigma"] = 0, False, 0, 0
    return one


def chunk(problem: RangingProblem, number: int, chunks: int, *, is_late: bool) -> PropagatedSamples:
    """Draw and propagate part `number` of one set of samples, which is split into `chunks` parts.

    The samples do not depend on the number of parts.
    """
    surface, count = problem.surface, problem.late_count if is_late else MONTH_SAMPLES
    part = slice(count * number // chunks, count * (number + 1) // chunks)
    drawn = surface.draw(surface.probability if is_late else _month_shares(surface), count, [_SEED, is_late], part)
    va_index = np.arange(count, dtype=float)[part] + 2 + MONTH_SAMPLES * is_late  # index 1 is the nominal
    return _propagate_samples(problem, drawn, va_index, is_late=is_late)
