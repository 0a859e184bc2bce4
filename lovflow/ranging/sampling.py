"""Drawing the samples and following them: one set for the first month, and another for the time after it.

The first is crowded where the Earth is near, and needs little propagation. The second follows the probability alone,
since no grid tells which orbits will hit in fifty years. Each set's weights sum to one.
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
from lovflow.tables.rows import NO_IMPACTOR, RANGED, SAMPLE, Rows, make_rows

MONTH_SAMPLES = 20_000  # under a second, and a probability of 1e-3 to a few per cent
# An orbit can hit only if its neighbours come close. In a month, those on the grid part by up to half of this.
NEAR_KM = 0.1 * AU_KM
_GRAZING_KM = 3 * EARTH_RADIUS_KM
# Of the month's samples: by probability, the same among the cells that come near and among those that hit, and evenly.
_MIXTURE = (0.3, 0.25, 0.35, 0.1)
_SEED = 0  # fixed, so that the same input gives the same store


class PropagatedSamples(NamedTuple):
    """RANGED, SAMPLE and APPROACH rows, and for each impact among those its state (6,) relative to the body."""

    ranged: Rows
    samples: Rows
    approaches: Rows
    impact_states: Floats


@dataclass(frozen=True, eq=False)
class RangingProblem:
    """All that a worker needs to compute any sample. `model` has the engine that was asked for."""

    surface: Surface
    model: ForceModel
    until_mjd_tdb: float
    late_samples: int

    @property
    def month_end_mjd_tdb(self) -> float:
        return min(self.until_mjd_tdb, float(self.surface.frame.sightings["mjd_tdb"].max()) + MONTH_D)

    @property
    def late_count(self) -> int:
        return self.late_samples if self.until_mjd_tdb > self.month_end_mjd_tdb else 0

    def propagate(self, points: Floats, *, is_late: bool, is_watched: bool = True) -> Propagation:
        """Satellites go no further than the month: a century of their revolutions would cost more than all else."""
        frame = self.surface.frame
        end_mjd_tdb = np.where(is_late & ~frame.is_satellite(points), self.until_mjd_tdb, self.month_end_mjd_tdb)
        watch_from = None if is_watched else np.inf
        return propagate(
            self.model, frame.epoch_mjd_tdb, frame.vectors(points), end_mjd_tdb, watch_from_mjd_tdb=watch_from
        )


def _least_distance_km(points: Floats, propagation: Propagation) -> Floats:
    """From the Earth's centre. It is zero for an orbit that hits, also if that is the Moon."""
    found = propagation.encounters.take((propagation.encounters.body == EARTH) | propagation.encounters.is_impact)
    least_au: Floats = points[:, RANGE].copy()
    np.minimum.at(least_au, found.orbit, np.linalg.norm(found.states[:, 0, :3], axis=1))
    least_au[found.orbit[found.is_impact]] = 0
    return least_au * AU_KM


def scouted(problem: RangingProblem) -> Rows:
    """The nodes, with how close each comes within the month."""
    nodes, points = problem.surface.nodes.copy(), problem.surface.points
    rows = nodes["allowed"] & ~problem.surface.frame.is_satellite(points)
    nodes["least_distance_km"] = np.nan
    nodes["least_distance_km"][rows] = _least_distance_km(points[rows], problem.propagate(points[rows], is_late=False))
    return nodes


def _month_shares(surface: Surface) -> Floats:
    least_km, probability = surface.nodes["least_distance_km"], surface.probability
    near, hitting = (probability * surface.around(least_km < limit_km) for limit_km in (NEAR_KM, _GRAZING_KM))
    parts = zip(_MIXTURE, (probability, near, hitting, np.sign(probability)), strict=True)
    return np.sum([share * cells / cells.sum() for share, cells in parts if cells.any()], axis=0)


def _propagate_samples(problem: RangingProblem, drawn: Draw, va_index: Floats, *, is_late: bool) -> PropagatedSamples:
    """Orbits that the prior rules out are dropped."""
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
    # The target plane is computed along with a variation, so it gets one of zero.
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
    """The first sample. It has σ = 0 and no weight, and stands for the object where one orbit is wanted."""
    drawn = Draw(point[None], np.ones(1), np.full(1, np.nan), np.zeros(1, int), np.ones(1, bool))
    one = _propagate_samples(problem, drawn, np.ones(1), is_late=True)
    one.ranged["weight"], one.ranged["late"], one.samples["sigma"], one.approaches["sigma"] = 0, False, 0, 0
    return one


def chunk(problem: RangingProblem, number: int, chunks: int, *, is_late: bool) -> PropagatedSamples:
    """A part of one set. The samples do not depend on the number of parts."""
    surface, count = problem.surface, problem.late_count if is_late else MONTH_SAMPLES
    part = slice(count * number // chunks, count * (number + 1) // chunks)
    drawn = surface.draw(surface.probability if is_late else _month_shares(surface), count, [_SEED, is_late], part)
    va_index = np.arange(count, dtype=float)[part] + 2 + MONTH_SAMPLES * is_late  # the nominal has 1
    return _propagate_samples(problem, drawn, va_index, is_late=is_late)
