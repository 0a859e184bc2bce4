"""Weighted samples of orbits that represent the uncertainty of a stored object, or of one of its impactors."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import xarray as xr
from scipy.stats import norm, qmc

from lovflow.dynamics.model import ForceModel
from lovflow.orbits.constants import Floats
from lovflow.orbits.solution import VECTOR_SIZE
from lovflow.prepare.lov_setup import sampled_lov
from lovflow.probing.sampled_lov import SampledLov
from lovflow.risk.weighted import resampled
from lovflow.store.entries import is_ranged
from lovflow.tables.datasets import to_rows
from lovflow.tables.rows import IMPACTOR, RANGED, RangedRows

TABLES = ("orbit", "observations", "samples", "ranging", "impactors")
_OBJECT_ORBITS, _IMPACTOR_ORBITS = 4096, 512  # of 4096 orbits, about a dozen lie beyond three sigmas


class Cloud(NamedTuple):
    """A weighted sample of orbit vectors (n, 10), with an absolute magnitude for each.

    If `has_nominal`, the first is the orbit to point a telescope at: the nominal, or the impactor's representative.
    """

    model: ForceModel
    epoch_mjd_tdb: float
    vectors: Floats
    weight: Floats
    h_mag: Floats
    has_nominal: bool


def _of_samples(samples: RangedRows, count: int) -> tuple[Floats, Floats, Floats]:
    """Resample ranging's samples `count` times; return the distinct orbit vectors, their weights and their H."""
    rows, repeats = np.unique(resampled(samples["weight"], count), return_counts=True)
    return np.pad(samples["state"][rows], ((0, 0), (0, VECTOR_SIZE - 6))), repeats / count, samples["h_mag"][rows]


def _about_lov(lov: SampledLov, impactor: np.void | None) -> tuple[Floats, Floats]:
    """Draw orbit vectors around the LOV, and return them with their weights.

    Without an impactor they cover the whole uncertainty region. With one, they cover its interval of σ, and have the
    full lateral uncertainty, centred on its representative.
    """
    count, across = _OBJECT_ORBITS if impactor is None else _IMPACTOR_ORBITS, lov.curve.dimension - 1
    uniform = qmc.Sobol(lov.curve.dimension, seed=0).random(count)
    sigma, lateral, weight = norm.ppf(uniform[:, 0]), norm.ppf(uniform[:, 1:]), np.ones(count)
    sigma[0], lateral[0] = 0, 0
    if impactor is not None:
        ends = np.nan_to_num([impactor["sigma_in"], impactor["sigma_out"]], nan=impactor["representative_sigma"])
        sigma = np.interp(uniform[:, 0], [0, 1], ends)
        sigma[0], lateral = impactor["representative_sigma"], lateral + impactor["lateral"][:across]
        weight = norm.pdf(sigma)
    vectors = lov.curve.points(sigma, lateral, columns=0).vectors
    exists = np.isfinite(vectors).all(axis=1)
    return vectors[exists], weight[exists] / weight[exists].sum()


def cloud_of(tree: xr.DataTree, impactor: int | None = None) -> Cloud:
    """Return a sample of the object's orbits, or of one impactor's. `tree` needs those `TABLES` that the object has."""
    lov = sampled_lov(tree)
    model, epoch_mjd_tdb = replace(lov.model, engine="native"), lov.curve.epoch_mjd_tdb
    if is_ranged(tree.attrs):
        samples = to_rows(tree["ranging"], RANGED)
        own, count = (
            (~samples["late"], _OBJECT_ORBITS)
            if impactor is None
            else (samples["impactor"] == impactor, _IMPACTOR_ORBITS)
        )
        return Cloud(model, epoch_mjd_tdb, *_of_samples(samples[own], count), has_nominal=False)
    vectors, weight = _about_lov(lov, None if impactor is None else to_rows(tree["impactors"], IMPACTOR)[impactor])
    h_mag = np.full(len(weight), float(tree["orbit"]["h_mag"]))
    return Cloud(model, epoch_mjd_tdb, vectors, weight, h_mag, has_nominal=True)
