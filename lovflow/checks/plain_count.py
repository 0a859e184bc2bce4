"""Counts impacts among equally likely orbits, drawn anew from a stored result of the LOV method or of ranging."""

from functools import partial
from typing import NamedTuple

import numpy as np
import xarray as xr

from lovflow.dynamics.launch import Propagation
from lovflow.flow.executor import Executor
from lovflow.flow.graph import node
from lovflow.orbits.constants import Floats, Ints
from lovflow.orbits.fate import Fate
from lovflow.prepare.lov_setup import sampled_lov
from lovflow.prepare.ranging_setup import PROBLEM_TABLES, ranging_problem
from lovflow.probing.sampled_lov import SampledLov
from lovflow.ranging.sampling import RangingProblem
from lovflow.risk.weighted import resampled
from lovflow.store.entries import is_ranged

TABLES = (*PROBLEM_TABLES, "samples", "impactors")  # all the tables that a check needs
_BLOCK = 2500  # fixed, so that a seed draws the same orbits on any number of workers
_SURPLUS = 4  # weighted orbits drawn for each equally likely one that is kept, so that none is kept twice


class Count(NamedTuple):
    """The bodies and times of the impacts, and the number of orbits that could not be followed."""

    body: Ints
    mjd_tdb: Floats
    lost: int


def _counted(propagation: Propagation) -> Count:
    hits = propagation.encounters.take(propagation.encounters.is_impact)
    return Count(hits.body, hits.mjd_tdb, int(np.isin(propagation.fate, (Fate.NO_ORBIT, Fate.STALLED)).sum()))


def _about_lov(seed: int, block: int, count: int, lov: SampledLov) -> Count:
    """Count impacts among one block of orbits drawn from the full Gaussian, along and across the LOV."""
    draws = np.random.default_rng([seed, block]).standard_normal((count, lov.curve.dimension))
    draws = draws[np.argsort(draws[:, 0])]  # sorted, since neighbours on the LOV share integration steps
    return _counted(lov.from_epoch(draws[:, 0].copy(), draws[:, 1:], columns=0, start_mjd_tdb=np.inf))


def _on_surface(seed: int, block: int, count: int, problem: RangingProblem) -> Count:
    """Count impacts among equally likely orbits from the ranging grid.

    The run oversamples orbits near the Earth and corrects for that with weights; this check does not, so it tests those
    weights. Earth-bound orbits count as misses.
    """
    drawn = problem.surface.draw(problem.surface.probability, _SURPLUS * count, [seed, block, count])
    points = drawn.points[resampled(drawn.weight, count)]
    return _counted(
        problem.propagate(points[~problem.surface.frame.is_satellite(points)], is_late=True, is_watched=False)
    )


def plain_count(on: Executor, tree: xr.DataTree, samples: int, seed: int) -> Count:
    """Draw `samples` equally likely orbits, propagate them in parallel blocks, and return their impacts."""
    source, work = (ranging_problem, _on_surface) if is_ranged(tree.attrs) else (sampled_lov, _about_lov)
    shared = node("source", partial(source, tree))
    blocks = [
        node("montecarlo", partial(work, seed, block, min(_BLOCK, samples - first)), shared)
        for block, first in enumerate(range(0, samples, _BLOCK))
    ]
    bodies, mjd_tdb, lost = zip(*on.compute(blocks), strict=True)
    return Count(np.concatenate(bodies), np.concatenate(mjd_tdb), sum(lost))
