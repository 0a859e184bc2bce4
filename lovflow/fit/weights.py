"""The uncertainty of an observation: the file's own or its station's, with the clock's error and the night's."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from lovflow.fit.station_weights import tabulated_arcsec
from lovflow.orbits.constants import Floats

REPORTED_FLOOR_ARCSEC = 0.2
_BATCH_GAP_D = 8 / 24
_FULL_WEIGHT_COUNT = 4
_MAX_CORRELATION = 0.9999  # at 1 the covariance would have no inverse
# Of a clock that states nothing. The IAWN's timing campaign found most within a second (Farnocchia et al. 2022).
DEFAULT_TIME_RMS_S = 1.0


def same_night_factor(records: NDArray[Any]) -> Floats:
    """√(N/4) for N > 4 observations from one station with no gap of 8 hours, whose errors are correlated.

    Those that the file excludes do not count.
    """
    order = np.lexsort((records["mjd_utc"], records["station"]))
    station, mjd_utc = records["station"][order], records["mjd_utc"][order]
    opens_batch = (station[1:] != station[:-1]) | (np.diff(mjd_utc) > _BATCH_GAP_D)
    batch = np.empty(len(records), int)
    batch[order] = np.concatenate([[0], np.cumsum(opens_batch)])
    return np.sqrt(np.maximum(np.bincount(batch, records["selection"] != 0)[batch] / _FULL_WEIGHT_COUNT, 1))


def _outer(vectors: Floats) -> Floats:
    return vectors[:, :, None] * vectors[:, None, :]


def covariance_arcsec2(
    records: NDArray[Any], rates_arcsec_s: Floats | None = None, *, as_stated: bool = False
) -> Floats:
    """The covariance (m, 2, 2) of right ascension times cos(dec), and declination.

    An error of the clock moves an observation along the track, by the object's `rates_arcsec_s` (m, 2). With
    `as_stated`, an observer's own uncertainties get no floor, no default for the clock and no factor for the night.
    """
    tabulated = tabulated_arcsec(records)[:, None]
    is_final: Any = (records["sigma_arcsec"] > 0).all(axis=1)  # an orbit computer's sigmas are always taken as they are
    stated = np.where(is_final[:, None], records["sigma_arcsec"], records["reported_rms_arcsec"])
    is_taken = is_final | np.logical_and(as_stated, stated.min(axis=1) > 0)
    floor = np.minimum(tabulated, REPORTED_FLOOR_ARCSEC)
    sigma = np.where(stated > 0, np.maximum(stated, floor), tabulated)
    sigma = np.where(is_taken[:, None], stated, np.fmax(sigma, records["resolution_arcsec"] / 2))
    # The floor stands for an independent error, so it adds nothing off the diagonal.
    correlation = np.clip(records["reported_correlation"], -_MAX_CORRELATION, _MAX_CORRELATION)
    cross = np.nan_to_num(correlation * stated.prod(axis=1))
    covariance = sigma[:, None] ** 2 * np.eye(2) + cross[:, None, None] * (1 - np.eye(2))
    if rates_arcsec_s is not None:
        stated_s = records["reported_time_rms_s"]
        clock_s = np.where(np.isnan(stated_s), np.where(is_taken, 0, DEFAULT_TIME_RMS_S), stated_s)
        covariance += _outer(rates_arcsec_s * clock_s[:, None])
    return covariance * np.where(is_taken, 1, same_night_factor(records))[:, None, None] ** 2
