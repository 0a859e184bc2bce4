"""The sweep, which propagates every virtual asteroid to the horizon with all partials (section 2.1 of the paper)."""

import numpy as np

from lovflow.probing.drift import drift_au
from lovflow.probing.sampled_lov import SampledLov
from lovflow.probing.tracks import track_rows
from lovflow.tables.codes import Layer, Target
from lovflow.tables.rows import ApproachRows, Rows, SampleRows


def sweep(lov: SampledLov, samples: SampleRows) -> tuple[SampleRows, ApproachRows, Rows]:
    """Propagate some virtual asteroids to the horizon.

    Return their SAMPLE rows with the fates filled in, their APPROACH rows, and their track rows.
    """
    samples, sigma = samples.copy(), samples["sigma"].copy()
    propagation = lov.from_epoch(sigma, tracked=True)
    approaches = lov.approaches(sigma, propagation.encounters, Layer.SWEEP)
    captured = (approaches["body"] == Target.EARTH) & (approaches["v_infinity_km_s"] == 0)
    samples["fate"], samples["end_mjd_tdb"], samples["drift_au"] = (
        propagation.fate,
        propagation.end_mjd_tdb,
        drift_au(propagation.tracks),
    )
    samples["captures"] = np.bincount(propagation.encounters.orbit[captured], minlength=len(samples))
    return samples, approaches, track_rows(lov, sigma, propagation.tracks)
