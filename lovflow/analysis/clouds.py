"""Weighted samples of orbits that represent the uncertainty of a stored object, or of one of its impactors."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from scipy.stats import norm, qmc

from lovflow.dynamics.model import ForceModel
from lovflow.dynamics.propagation import propagate
from lovflow.errors import InputError
from lovflow.fit.prediction import Sky, Station, sky_of
from lovflow.orbits.constants import Floats, Ints
from lovflow.orbits.solution import VECTOR_SIZE
from lovflow.prepare.lov_setup import sampled_lov
from lovflow.probing.lockstep import Answer, Probe
from lovflow.probing.point import PASSAGE_D, TINY
from lovflow.probing.sampled_lov import SampledLov
from lovflow.probing.tracers import exact_tracer
from lovflow.risk.dates import SAME_DATE_D, span_mjd_tdb
from lovflow.risk.importance import AIM_SHARE, COMMON_IP, Gaussian
from lovflow.risk.probability import Strip
from lovflow.risk.weighted import resampled
from lovflow.store.entries import is_ranged
from lovflow.tables.datasets import to_rows
from lovflow.tables.rows import IMPACTOR, NO_IMPACTOR, RANGED, RangedRows

TABLES = ("orbit", "observations", "samples", "ranging", "impactors")
_OBJECT_ORBITS, IMPACTOR_ORBITS = 4096, 1024  # of 4096 orbits, about a dozen lie beyond three sigmas
_FARTHEST = 7.0  # sigmas. No listed impactor has a share of its probability beyond that
_LINEAR = 1.5  # the linear model holds if it gives the listed probability within this factor
_SAME_MODEL = 0.9  # a linear model that gives this share of the listed probability differs only by the errors of both
_LATE_D = 0.25  # orbits beside the LOV hit within hours of those on it
_SAME_IP = 1.25  # a count of 200 hits or more is this close to its probability, at three sigmas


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
    # A few orbits of an impactor's sample narrowly miss. They count as ended from this time on, as the others are.
    end_mjd_tdb: float | Floats = math.inf
    covered: float = 1.0  # the share of the impactor's probability that the sample stands for

    def seen_from(self, station: Station) -> Sky:
        sky = sky_of(station, self.model, self.epoch_mjd_tdb, self.vectors)
        has_ended = np.broadcast_to(np.reshape(self.end_mjd_tdb, (-1, 1)) < station.arc.mjd_tdb, sky.range_au.shape)
        for values in sky:
            values[has_ended] = np.nan
        return sky

    def of_rows(self, rows: Ints) -> "Cloud":
        """Return some of the orbits, with equal weights."""
        weight = np.full(len(rows), 1 / len(rows))
        own: dict[str, Any] = {"vectors": self.vectors[rows], "h_mag": self.h_mag[rows], "weight": weight}
        return self._replace(
            **own, has_nominal=False, end_mjd_tdb=np.broadcast_to(self.end_mjd_tdb, len(self.weight))[rows]
        )


def equally_likely(weight: Floats, count: int) -> Ints:
    """Return the rows of `count` equally likely orbits of a cloud, or none if all weights are 0.

    The orbits are shuffled first. They come from a Sobol sequence, of which every n-th point lies in one part of the
    region.
    """
    order = np.random.default_rng(0).permutation(np.flatnonzero(weight > 0))
    return order[resampled(weight[order], count)] if len(order) else order


def _uniform(dimension: int, count: int) -> Floats:
    return np.asarray(qmc.Sobol(dimension, seed=0).random(count))


def _whole_region(lov: SampledLov) -> Floats:
    """Return equally likely places (n, N) along and across the LOV. The first is that of the nominal."""
    places = np.asarray(norm.ppf(_uniform(lov.curve.dimension, _OBJECT_ORBITS)))
    places[0] = 0
    return places


def _in_strip(strip: Strip, base: Floats, uniform: Floats) -> tuple[Floats, Floats]:
    """Return places that hit in the linear model about an impactor's representative, and their weights.

    As in `lovflow.risk.importance`, half of the lines parallel to the LOV are drawn from a broad density, and half are
    aimed at the cross section. Each line then gets one σ within its chord, and the weight of that whole chord.
    """
    prior = Gaussian(0 * base, np.eye(len(base)))
    broad = prior.given(strip.shear, strip.sigma, 1.0) if strip.focused_radius < strip.lov_stretching else prior
    aimed = broad.given(strip.widening, -strip.offset, AIM_SHARE * strip.focused_radius)
    normal, is_aimed = norm.ppf(uniform[:, 2:]), uniform[:, 1:2] < 0.5
    lateral = np.where(is_aimed, aimed.mean + normal @ aimed.axes.T, broad.mean + normal @ broad.axes.T)
    passing = strip.offset + lateral @ strip.widening
    half = np.sqrt(np.maximum(0, strip.focused_radius**2 - passing**2)) / (strip.lov_stretching + TINY)
    low, high = (np.clip(strip.sigma - lateral @ strip.shear + side * half, -_FARTHEST, _FARTHEST) for side in (-1, 1))
    sigma = low + uniform[:, 0] * (high - low)
    weight = prior.density(lateral) / (broad.density(lateral) + aimed.density(lateral)) * (high - low) * norm.pdf(sigma)
    return np.column_stack([sigma, lateral]), weight


def _of_impactor(lov: SampledLov, impactor: np.void, hit: Answer, count: int) -> tuple[Floats, Floats, float]:
    """Return places along and across the LOV for an impactor, their weights, and the share of it that they stand for.

    The first is the representative. The others are those that hit in the linear model about it. Where that model fails,
    as at a fold, they cover the impactor's interval of σ with the full uncertainty across it, which errs on the large
    side.
    """
    base, uniform = impactor["lateral"][: lov.curve.dimension - 1], _uniform(lov.curve.dimension + 1, count)
    has_interval = not base.any() and impactor["sigma_out"] > impactor["sigma_in"]
    share, weight = Strip.about(hit).probability() / impactor["ip"] if hit else 0.0, np.zeros(count)
    if hit and (1 / _LINEAR < share < _LINEAR or not has_interval):
        places, weight = _in_strip(Strip.about(hit), base, uniform)
    if not weight.sum() > 0:
        ends = np.nan_to_num([impactor["sigma_in"], impactor["sigma_out"]], nan=impactor["representative_sigma"])
        places = np.column_stack([np.interp(uniform[:, 0], [0, 1], ends), norm.ppf(uniform[:, 2:]) + base])
        weight, share = norm.pdf(places[:, 0]), 1.0
    places = np.vstack([np.append(impactor["representative_sigma"], base), places[weight > 0]])
    return places, np.append(0, weight[weight > 0]), 1.0 if share > _SAME_MODEL else float(share)


def _by_count(lov: SampledLov, impactor: np.void) -> tuple[Floats, Floats] | None:
    """Return the places of the whole region that really hit as a likely impactor does, or None if they are too few."""
    places = _whole_region(lov)
    first, last = span_mjd_tdb(impactor, SAME_DATE_D)
    vectors = lov.curve.points(places[:, 0].copy(), places[:, 1:], columns=0).vectors
    found = propagate(lov.model, lov.curve.epoch_mjd_tdb, vectors, last, watch_from_mjd_tdb=last).encounters
    hits = places[found.orbit[found.is_impact & (found.body == impactor["body"]) & (found.mjd_tdb > first)]]
    # More hits than the impactor accounts for are those of a second one on the same date.
    if not 1 / _SAME_IP < len(hits) / len(places) / impactor["ip"] < _SAME_IP:
        return None
    representative = np.append(impactor["representative_sigma"], impactor["lateral"][: lov.curve.dimension - 1])
    return np.vstack([representative, hits]), np.append(0.0, np.ones(len(hits)))


class Clouds:
    """The samples of one result. `tree` needs those `TABLES` that the object has."""

    def __init__(self, tree: xr.DataTree) -> None:
        lov = sampled_lov(tree)
        self._lov = replace(lov, model=replace(lov.model, engine="native"))
        self._ranged = to_rows(tree["ranging"], RANGED) if is_ranged(tree.attrs) else None
        self._name, self._h_mag = tree.attrs["object"], float(tree["orbit"]["h_mag"])
        self.impactors = to_rows(tree["impactors"], IMPACTOR)
        if self._ranged is not None:
            self.whole = self._of_samples(self._ranged[~self._ranged["late"]], _OBJECT_ORBITS)
        else:
            self.whole = self._at(_whole_region(self._lov), np.ones(_OBJECT_ORBITS))

    def _of_samples(self, samples: RangedRows, count: int) -> Cloud:
        """Resample ranging's samples `count` times, and return the distinct ones with their weights."""
        rows, repeats = np.unique(resampled(samples["weight"], count), return_counts=True)
        vectors = np.pad(samples["state"][rows], ((0, 0), (0, VECTOR_SIZE - 6)))
        epoch_mjd_tdb = self._lov.curve.epoch_mjd_tdb
        return Cloud(self._lov.model, epoch_mjd_tdb, vectors, repeats / count, samples["h_mag"][rows], False)

    def _at(self, places: Floats, weight: Floats) -> Cloud:
        vectors = self._lov.curve.points(places[:, 0].copy(), places[:, 1:], columns=0).vectors
        exists = np.isfinite(vectors).all(axis=1)
        if not weight[exists].any():  # which leaves only the representative
            weight = np.ones(len(weight))
        weight, h_mag = weight[exists] / weight[exists].sum(), np.full(exists.sum(), self._h_mag)
        return Cloud(self._lov.model, self._lov.curve.epoch_mjd_tdb, vectors[exists], weight, h_mag, True)

    def check_has_brightness(self) -> None:
        """Raise `InputError` if the object has no absolute magnitude."""
        if np.isnan(self.whole.h_mag).all():
            raise InputError(f"{self._name} has no H, so its brightness is unknown; run it again with `h_mag`")

    def likeliest(self, top: int) -> list[int]:
        """Return the numbers of the `top` likeliest impactors."""
        if top < 0:
            raise InputError(f"`top` must not be negative, and is {top}")
        return list(np.argsort(-self.impactors["ip"], kind="stable")[:top].tolist())

    def of_impactors(self, numbers: Sequence[int], count: int = IMPACTOR_ORBITS) -> list[Cloud]:
        """Return a sample of about `count` orbits, a power of two, for each of these impactors."""
        if self._ranged is not None:
            return [self._of_samples(self._ranged[self._ranged["impactor"] == each], count) for each in numbers]
        rows, across = self.impactors[list(numbers)], self._lov.curve.dimension - 1
        probes = [
            Probe(
                row["representative_sigma"],
                row["body"],
                row["mjd_tdb"],
                row["mjd_tdb"],
                PASSAGE_D,
                False,
                row["lateral"][:across],
            )
            for row in rows
        ]
        clouds = []
        for row, hit in zip(rows, exact_tracer(self._lov)(probes) if probes else (), strict=True):
            counted = _by_count(self._lov, row) if row["ip"] >= COMMON_IP else None
            places, weight, covered = (*counted, 1.0) if counted else _of_impactor(self._lov, row, hit, count)
            end_mjd_tdb = float(np.fmax(row["mjd_tdb"], np.fmax(row["in_mjd_tdb"], row["out_mjd_tdb"]))) + _LATE_D
            clouds.append(self._at(places, weight)._replace(end_mjd_tdb=end_mjd_tdb, covered=covered))
        return clouds

    def subjects(self, top: int) -> dict[int, Cloud]:
        """Return the samples of the whole object, under the number -1, and of its `top` likeliest impactors."""
        numbers = self.likeliest(top)
        return {NO_IMPACTOR: self.whole} | dict(zip(numbers, self.of_impactors(numbers), strict=True))

    def ip(self, subject: int) -> float:
        """Return an impactor's probability, or NaN for the whole object."""
        return math.nan if subject == NO_IMPACTOR else float(self.impactors["ip"][subject])
