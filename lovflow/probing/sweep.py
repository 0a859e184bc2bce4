"""The sweep: every virtual asteroid to the horizon, with all its partials."""

import numpy as np

from lovflow.probing.drift import drift_au
from lovflow.probing.sampled_lov import Problem
from lovflow.tables.codes import Origin, Target
from lovflow.tables.rows import Rows


def sweep(problem: Problem, samples: Rows) -> tuple[Rows, Rows]:
    """Some SAMPLE rows with their fates filled in, and their APPROACH rows."""
    samples, sigma = samples.copy(), samples["sigma"].copy()
    flight = problem.fly(sigma, tracked=True)
    approaches = problem.approaches(sigma, flight.encounters, Origin.SWEEP)
    captured = (approaches["body"] == Target.EARTH) & (approaches["v_infinity_km_s"] == 0)
    samples["fate"], samples["end_mjd_tdb"], samples["drift_au"] = (
        flight.fate,
        flight.end_mjd_tdb,
        drift_au(flight.tracks),
    )
    samples["captures"] = np.bincount(flight.encounters.orbit[captured], minlength=len(samples))
    return samples, approaches
