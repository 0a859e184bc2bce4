"""Computes an impactor's corridor: the places on the ground where its orbits hit (Dimare et al. 2020).

The corridor runs from one rim of the impact cross section to the other. `along` is the coordinate along the line of
orbits through the impactor's representative; see `lovflow.places.sheaf`.
"""

import math
from itertools import groupby
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from lovflow.dynamics.model import PLANETS
from lovflow.errors import LovflowError
from lovflow.orbits.constants import Floats, Ints, Mask
from lovflow.orbits.solution import VECTOR_SIZE
from lovflow.places.arrivals import Goal
from lovflow.places.outlines import SHARES, Outline, Slice, degrees_of, directions, outline
from lovflow.places.sheaf import Sheaf, sheaf_of
from lovflow.probing.sampled_lov import SampledLov
from lovflow.risk.impact_site import Site
from lovflow.tables.rows import WAYPOINT, RangedRows, WaypointRows, make_rows

_SEED = 0  # fixed, so that a result always gives the same corridor
# A scan and then rounds of subdivision locate the rims to 1e-9 of the range, which is 300 m on the ground.
_SCAN, _SECTIONS, _ROUNDS = 513, 17, 5
# Steps along the centre line. On a corridor across the globe each is 60 km long, and its chord leaves the curve by
# under 100 m.
_STEPS = 256
_WIDE_RADII, _WIDE_COARSENESS = 0.05, 4
_OUTER_SLICES = 49  # slices over the whole range of `along`, to cover where only orbits beside the line hit
# A thin impactor gets extra slices beyond each rim, at these shares of the line's length.
_BEYOND_RIM_SHARES = np.geomspace(1e-5, 1e-2, 7)
_SLICE_DRAWS = 16  # draws for each slice; each is used with both signs and for both proposal densities
_SAMPLE = 8192  # orbits in the sample that sizes the outlines; some twenty lie outside the 3σ outline
# Below this entry angle many orbits stay above the ellipsoid and the line has no clear direction, so no width is given.
_GRAZING_DEG = 1.0
_FEWEST_IN_SLICE = 20  # the fewest ranging samples from which an ellipse can be estimated
_SLICE_SIGMA = 0.15  # the spacing of ranging's slices, as if its samples were normal along the corridor
FEWEST_FOR_OUTLINES = 300  # with fewer ranging samples, less than one is expected outside the 3σ outline


class Corridor(NamedTuple):
    """An impactor's corridor: the points of its centre line, and its 1σ and 3σ outlines."""

    waypoints: WaypointRows
    outlines: dict[int, Outline]  # keyed by the number of sigmas
    sampled_ip: float  # the probability of the sample that sized the outlines, as a check on the listed one


def _hits(goal: Goal, sheaf: Sheaf, along: Floats) -> Mask:
    """Return whether the line's orbit at each `along` hits, in an array of the same shape."""
    rows = goal.impacts(sheaf.epoch_mjd_tdb, sheaf.vectors(along.ravel()))[0]
    return np.isin(np.arange(along.size), rows).reshape(along.shape)


def _rim_to_rim(goal: Goal, sheaf: Sheaf) -> Floats:
    """Return the first and last `along` of each part of the line that hits, with the shape (parts, 2).

    There can be several parts, because a folded trace can leave the cross section and come back.
    """
    along = np.union1d(np.linspace(*sheaf.limits, _SCAN), np.clip(sheaf.representative, *sheaf.limits))
    changes = np.flatnonzero(np.diff(_hits(goal, sheaf, along), prepend=False, append=False)).reshape(-1, 2)
    inside, outside = (along[np.clip(changes - step, 0, len(along) - 1)].ravel() for step in ([0, 1], [1, 0]))
    for _ in range(_ROUNDS):
        trials = np.linspace(inside, outside, _SECTIONS, axis=1)
        hits = np.logical_and.accumulate(_hits(goal, sheaf, trials[:, 1:-1]), axis=1).sum(axis=1)
        inside, outside = (trials[np.arange(len(trials)), hits + step] for step in (0, 1))
    return inside.reshape(-1, 2)


def _sobol(dimensions: int, count: int) -> Floats:
    from scipy.stats import qmc  # takes a third of a second to import

    return qmc.Sobol(dimensions, seed=_SEED).random(count)


def _balanced(dimensions: int, count: int) -> Floats:
    """Return normal draws whose mean is exactly zero and whose covariance is exactly the identity.

    Each of the `count` draws is used with both signs, and appears twice in a row, once for each proposal density.
    """
    normal = ndtri(_sobol(dimensions, count))
    left, _, right = np.linalg.svd(normal, full_matrices=False)
    normal = math.sqrt(count) * left @ right
    return np.repeat(np.vstack([normal, -normal]), 2, axis=0)


def _places(sites: Site) -> Floats:
    return directions(sites.latitude_deg, sites.longitude_deg)


def _coarseness(sheaf: Sheaf) -> int:
    """Return the factor by which a corridor gets fewer slices, and more orbits in each.

    It is above 1 for a wide corridor, where many of a slice's orbits miss.
    """
    return _WIDE_COARSENESS if sheaf.strip.width > _WIDE_RADII else 1


def _slices(goal: Goal, sheaf: Sheaf, along: Floats) -> tuple[list[Slice | None], Floats]:
    """Return the slice at each `along`, or None where no orbit hits, and the probability that each stands for."""
    normal = _balanced(len(sheaf.base), _SLICE_DRAWS * _coarseness(sheaf))
    vectors, weight = sheaf.drawn(np.repeat(along, len(normal)), np.tile(normal, (len(along), 1)))
    rows, sites = goal.sites(sheaf.epoch_mjd_tdb, vectors)
    owner, places, weight, chi2 = rows // len(normal), _places(sites), weight[rows], sheaf.chi2(along)
    density, slices = np.bincount(owner, weight, len(along)) / len(normal), list[Slice | None]()
    chi2 -= chi2[density > 0].min(initial=np.inf)
    for number in range(len(along)):
        own = owner == number
        slices.append(Slice.of(places[own], weight[own], chi2[number]) if density[number] else None)
    return slices, density * np.diff([along[0], *(along[1:] + along[:-1]) / 2, along[-1]])


def _outlines(slices: list[Slice | None], places: Floats, weight: Floats) -> dict[int, Outline]:
    """Return the 1σ and 3σ outlines, sized on the weighted `places`. An outline breaks where a slice is None."""
    runs = [list(filter(None, run)) for is_there, run in groupby(slices, bool) if is_there]
    return {sigmas: outline(runs, places, weight, share) for sigmas, share in SHARES.items()}


def _waypoints(goal: Goal, sites: Site, part: Ints, slices: list[Slice | None], ip: Floats) -> WaypointRows:
    """Build the rows of the centre line. The width at a point is its slice's 1σ extent across the line."""
    places, width_km = _places(sites), np.full(len(part), np.nan)
    ahead = np.gradient(places, axis=0) if len(places) > 1 else np.zeros((1, 3))
    for number, (each, normal) in enumerate(zip(slices, np.cross(places, ahead), strict=True)):
        if each and normal.any():
            across = each.axes_rad @ each.chart.axes[1:] @ normal / np.linalg.norm(normal)
            width_km[number] = np.linalg.norm(across) * PLANETS[goal.body].radius_km
    width_km[sites.angle_deg < _GRAZING_DEG] = np.nan
    fields = sites._asdict()
    fields["entry_angle_deg"] = np.maximum(0, fields.pop("angle_deg"))  # a grazing orbit may give -1e-9
    return make_rows(WAYPOINT, len(part), part=part, ip=ip, cumulative_ip=np.cumsum(ip), width_km=width_km, **fields)


def along_lov(lov: SampledLov, impactor: np.void, height_km: float) -> Corridor:
    """Compute the corridor of a confirmed IMPACTOR row that was found on a LOV.

    The centre line is where the orbits on the line through the representative hit. Orbits beside that line give the
    widths and the outlines.
    """
    goal = Goal.of(lov.model, impactor, height_km)
    sheaf = sheaf_of(lov, impactor, goal.first_mjd_tdb)
    parts = _rim_to_rim(goal, sheaf)
    # The impact site moves ever faster towards a rim, so cosine spacing puts more points there.
    shares = (1 - np.cos(np.linspace(0, np.pi, max(3, 1 + _STEPS // _coarseness(sheaf) // max(1, len(parts)))))) / 2
    line = (parts[:, :1] * (1 - shares) + parts[:, 1:] * shares).ravel()
    rows, sites = goal.sites(sheaf.epoch_mjd_tdb, sheaf.vectors(line))
    line, part = line[rows], rows // len(shares)

    uniform = _sobol(lov.curve.dimension, _SAMPLE // 2).repeat(2, axis=0)
    uniform[1::2] = 1 - uniform[1::2]
    vectors, weight = sheaf.drawn(np.interp(uniform[:, 0], (0, 1), sheaf.limits), ndtri(uniform[:, 1:]))
    hits, sample = goal.sites(sheaf.epoch_mjd_tdb, vectors)
    beyond = parts[..., None] + np.diff(parts)[..., None] * np.outer([-1, 1], _BEYOND_RIM_SHARES)
    along = np.union1d(line, np.append(np.linspace(*sheaf.limits, _OUTER_SLICES), beyond.clip(*sheaf.limits)))
    slices, ip = _slices(goal, sheaf, along)
    if not (len(line) and len(hits) and ip.any()):
        raise LovflowError("too few of the orbits about its representative hit, so its corridor is unresolved")

    nearest = np.searchsorted((line[1:] + line[:-1]) / 2, along)
    ip = np.bincount(nearest, ip, len(line)) * impactor["ip"] / ip.sum()
    waypoints = _waypoints(goal, sites, part, [slices[each] for each in np.searchsorted(along, line)], ip)
    waypoints["sigma"] = line * sheaf.sigma_per_along
    sampled_ip = weight[hits].sum() * (sheaf.limits[1] - sheaf.limits[0]) / _SAMPLE
    return Corridor(waypoints, _outlines(slices, _places(sample), weight[hits]), float(sampled_ip))


def _in_order(places: Floats, weight: Floats, mjd_tdb: Floats) -> Ints:
    """Return the indices that sort places along their best-fitting great circle, towards the later impacts."""
    _, (_, ahead, middle) = (each.T for each in np.linalg.eigh(places.T * weight @ places))
    angle = np.arctan2(places @ ahead, places @ middle * np.sign(weight @ places @ middle))
    return np.argsort(angle if (weight * (mjd_tdb - np.average(mjd_tdb, weights=weight))) @ angle >= 0 else -angle)


def _cuts(weight: Floats) -> list[int]:
    """Return the indices at which to split sorted samples into slices. With few samples, each is its own slice."""
    if len(weight) < 3 * _FEWEST_IN_SLICE:
        return list(range(1, len(weight)))
    cuts = [0]
    for cut in np.searchsorted(np.cumsum(weight) / weight.sum(), ndtr(np.arange(-4, 4, _SLICE_SIGMA))).tolist():
        if min(cut - cuts[-1], len(weight) - cut) >= _FEWEST_IN_SLICE:
            cuts.append(cut)
    return cuts[1:]


def of_samples(goal: Goal, epoch_mjd_tdb: float, samples: RangedRows) -> Corridor:
    """Compute a corridor from one impactor's ranging samples.

    The samples are sorted along the corridor and cut into slices, and the centre line joins the slices' means.
    """
    rows, sites = goal.sites(epoch_mjd_tdb, np.pad(samples["state"], ((0, 0), (0, VECTOR_SIZE - 6))))
    if not len(rows):
        raise LovflowError("none of its samples hits again; compute the object anew, with `run(overwrite=True)`")
    places, weight = _places(sites), samples["weight"][rows]
    order = _in_order(places, weight, sites.mjd_tdb)
    groups = np.split(order, _cuts(weight[order]))
    shares = np.array([weight[each].sum() for each in groups]) / weight.sum()
    chi2 = ndtri(np.cumsum(shares) - shares / 2) ** 2
    slices = [Slice.of(places[own], weight[own], each) for own, each in zip(groups, chi2 - chi2.min(), strict=True)]

    means = Site._make(np.array([np.average(field[own], weights=weight[own]) for own in groups]) for field in sites)
    longitude_deg, latitude_deg = degrees_of(np.array([each.chart.axes[0] for each in slices])).T
    means = means._replace(latitude_deg=latitude_deg, longitude_deg=longitude_deg)
    spread = [each if len(own) > 1 else None for each, own in zip(slices, groups, strict=True)]
    waypoints = _waypoints(goal, means, np.zeros(len(groups), int), spread, shares * samples["weight"].sum())
    waypoints["sigma"] = np.nan
    outlines = _outlines(spread, places, weight) if len(rows) >= FEWEST_FOR_OUTLINES else {}
    return Corridor(waypoints, outlines, float(weight.sum()))
