"""The covariance of an optical observation.

It starts from the sigma that the file states or that the station is assumed to have, and adds timing errors and the
errors that observations share.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from lovflow.fit.station_weights import has_old_catalog, tabulated
from lovflow.orbits.constants import Floats

_BATCH_GAP_D = 8 / 24
_FULL_WEIGHT_COUNT = 4
# A star catalogue from before Gaia shifts all positions in one part of the sky alike, by about a quarter of their
# sigma. So the mean of a month's such observations is no better than that of 16 independent ones.
_SHARED_BIAS_D, _SHARED_BIAS_COUNT = 30.0, 16
_MAX_CORRELATION = 0.9999  # at 1 the covariance would have no inverse
# The values of `sigma_origins` for a sigma that lovflow assumed, and that nobody gave to it.
ASSUMED_ORIGINS = ("table", "floor")


class Weighting(NamedTuple):
    """The user's choices for the weights.

    Attributes
    ----------
    as_stated
        Take an observer's own uncertainties as they are: no floor, no default for the clock, no shared errors.
    station_sigmas
        Pairs of a station's code and the sigma in arcsec of its lone observations. It replaces what the file states.
    """

    as_stated: bool = False
    station_sigmas: tuple[tuple[str, float], ...] = ()


STANDARD = Weighting()


def nights_of(stations: NDArray[np.str_], mjd: Floats) -> NDArray[np.intp]:
    """Number the observations by night: those from one station with no gap of 8 hours get the same number."""
    order = np.lexsort((mjd, stations))
    opens_night = (stations[order][1:] != stations[order][:-1]) | (np.diff(mjd[order]) > _BATCH_GAP_D)
    night = np.empty(len(mjd), int)
    night[order] = np.concatenate([[0], np.cumsum(opens_night)])
    return night


def _sum_over_month(mjd: Floats, values: Floats) -> Floats:
    """Return, for each time, the sum of the values in the month that is centred on it."""
    order = np.argsort(mjd, kind="stable")
    running = np.concatenate([[0], np.cumsum(values[order])])
    first, end = np.searchsorted(mjd[order], [mjd - _SHARED_BIAS_D / 2, mjd + _SHARED_BIAS_D / 2])
    return running[end] - running[first]


def shared_error_factor(records: NDArray[Any]) -> Floats:
    """Return the factor (m,) on each sigma for the errors that observations share, and that averaging does not reduce.

    N > 4 observations from one station in one night get √(N/4). In the same way, a month's observations that use one
    old star catalogue, with its bias not removed, together weigh at most as much as 16. Observations that the file
    excludes are not counted.
    """
    counts, mjd_utc = records["selection"] != 0, records["mjd_utc"]
    night = nights_of(records["station"], mjd_utc)
    of_night = np.maximum(np.bincount(night, counts)[night] / _FULL_WEIGHT_COUNT, 1)
    is_biased = has_old_catalog(records) & np.isnan(records["bias_arcsec"]).all(axis=1)
    of_month = np.ones(len(records))
    for catalog in np.unique(records["catalog"][is_biased]):
        rows = is_biased & (records["catalog"] == catalog)
        of_month[rows] = np.maximum(_sum_over_month(mjd_utc[rows], (counts / of_night)[rows]) / _SHARED_BIAS_COUNT, 1)
    return np.sqrt(of_night * of_month)


def _outer(vectors: Floats) -> Floats:
    return vectors[:, :, None] * vectors[:, None, :]


def _chosen_arcsec(records: NDArray[Any], weighting: Weighting) -> Floats:
    """Return the sigma (m,) that the user chose for each record's station, or NaN."""
    chosen = np.full(len(records), np.nan)
    for code, sigma_arcsec in weighting.station_sigmas:
        chosen[records["station"] == code] = sigma_arcsec
    return chosen


def sigma_origins(records: NDArray[Any], weighting: Weighting = STANDARD) -> NDArray[np.str_]:
    """Say where each record's sigma comes from.

    That is "option" for the user's choice, "file" for an orbit computer's final sigma, "stated" for the observer's own,
    "floor" for an observer's own that was raised, and "table" if the record states none.
    """
    reported = records["reported_rms_arcsec"]
    is_stated = (reported > 0).all(axis=1)
    is_believed = weighting.as_stated | (reported.max(axis=1) >= tabulated(records).floor_arcsec)
    cases = {
        "option": np.isfinite(_chosen_arcsec(records, weighting)),
        "file": (records["sigma_arcsec"] > 0).all(axis=1),
        "stated": is_stated & is_believed,
        "floor": is_stated,
    }
    return np.select([*cases.values()], [*cases], "table")


def _with_floor(covariance: Floats, floor_arcsec: Floats) -> Floats:
    """Widen each error ellipse until no axis is shorter than the floor. A thin ellipse can lie in any direction."""
    variances, axes = np.linalg.eigh(covariance)
    missing = np.maximum(floor_arcsec[:, None] ** 2 - variances, 0)
    return covariance + (axes * missing[:, None]) @ axes.mT


def covariance_arcsec2(
    records: NDArray[Any], rates_arcsec_s: Floats | None = None, weighting: Weighting = STANDARD
) -> Floats:
    """Return the covariance (m, 2, 2) of right ascension times cos(dec), and declination.

    An error of the clock moves an observation along the track, by the object's `rates_arcsec_s` (m, 2).
    """
    table, chosen = tabulated(records), _chosen_arcsec(records, weighting)
    is_chosen: Any = np.isfinite(chosen)
    is_final: Any = (records["sigma_arcsec"] > 0).all(axis=1)
    stated = np.where(is_final[:, None], records["sigma_arcsec"], records["reported_rms_arcsec"])
    stated[is_chosen] = chosen[is_chosen, None]
    # An orbit computer's final sigmas are always taken as they are, since they hold all the allowances below.
    is_taken = (is_final & ~is_chosen) | np.logical_and(weighting.as_stated, stated.min(axis=1) > 0)

    sigma = np.where(stated > 0, stated, table.sigma_arcsec[:, None])
    correlation = np.clip(records["reported_correlation"], -_MAX_CORRELATION, _MAX_CORRELATION)
    cross = np.where(is_chosen, 0, np.nan_to_num(correlation * stated.prod(axis=1)))
    sigma = np.where(is_taken[:, None], sigma, np.fmax(sigma, records["resolution_arcsec"] / 2))
    covariance = sigma[:, None] ** 2 * np.eye(2) + cross[:, None, None] * (1 - np.eye(2))
    covariance = _with_floor(covariance, np.where(is_taken | is_chosen, 0, table.floor_arcsec))
    if rates_arcsec_s is not None:
        stated_s = records["reported_time_rms_s"]
        clock_s = np.where(np.isnan(stated_s), np.where(is_taken, 0, table.clock_s), stated_s)
        clock_s = np.where(is_taken, clock_s, np.fmax(clock_s, records["time_resolution_s"] / 2))
        covariance += _outer(rates_arcsec_s * clock_s[:, None])
    return covariance * np.where(is_taken, 1, shared_error_factor(records))[:, None, None] ** 2
