"""The uncertainty of an observation: the file's own, or that of Vereš et al. 2017 as OrbFit applies it."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from lovflow.orbits.constants import Floats
from lovflow.orbits.timescales import datetime_to_mjd

REPORTED_FLOOR_ARCSEC = 0.2
_BATCH_GAP_D = 8 / 24
_FULL_WEIGHT_COUNT = 4
_MAX_CORRELATION = 0.9999  # at 1 the covariance would have no inverse
# Of a clock that states nothing. The IAWN's timing campaign found most within a second (Farnocchia et al. 2022).
DEFAULT_TIME_RMS_S = 1.0

_GAIA = ("U", "V", "W", "X", "3", "6")
_PHOTOGRAPHIC = ("P", "A", "N", "", " ")
# Occultation, Hipparcos, transit circle, encoder, micrometer.
_BY_TECHNIQUE_ARCSEC = {"E": 0.2, "H": 0.4, "T": 0.5, "e": 0.75, "M": 3.0}
_BY_STATION_ARCSEC = {
    0.1: "T09 T12 T14",
    0.2: "F51 F52",
    0.3: "645 673",
    0.4: "644 F65 E10 W85 W86 W87 Q63 Q64 K91 K92 K93 V37",
    0.5: "G96 W84 689 568 691 291",
    0.6: "G45 608",
    0.75: "E12 D29",
    0.8: "703 699 T05 T08",
    1.0: "704 C51",
}
_BEFORE_UPGRADE_ARCSEC = {
    "703": ("2014-01-01", 1.0),
    "691": ("2003-01-01", 0.6),
    "291": ("2003-01-01", 0.6),
    "644": ("2003-09-01", 0.6),
}


def tabulated_arcsec(records: NDArray[Any]) -> Floats:
    """The sigma (m,) of a lone observation, from its technique, station, date and star catalogue."""
    station, technique, catalog = records["station"], records["technique"], records["catalog"]

    def before(date: str) -> NDArray[np.bool_]:
        return records["mjd_utc"] < datetime_to_mjd(date)

    on_gaia = np.isin(catalog, _GAIA)
    sigma = np.where(on_gaia, 0.6, 1.0)
    sigma[np.isfinite(records["geocentric_km"][:, 0])] = 1.5
    for value, codes in _BY_STATION_ARCSEC.items():
        sigma[np.isin(station, codes.split())] = value
    for code, (date, value) in _BEFORE_UPGRADE_ARCSEC.items():
        sigma[(station == code) & before(date)] = value
    sigma[(station == "H01") & (on_gaia | np.isin(catalog, ("L", "t")))] = 0.3  # also 2MASS and PPMXL
    sigma[np.isin(station, ("J04", "Z84")) & on_gaia] = 0.4
    for code, value in _BY_TECHNIQUE_ARCSEC.items():
        sigma[technique == code] = value
    plate = np.select([before("1890-01-01"), before("1950-01-01")], [10.0, 5.0], 2.5)
    return np.where(np.isin(technique, _PHOTOGRAPHIC), plate, sigma)


def same_night_factor(records: NDArray[Any]) -> Floats:
    """√(N/4) for N > 4 observations from one station with no gap of 8 hours, whose errors are correlated."""
    order = np.lexsort((records["mjd_utc"], records["station"]))
    station, mjd_utc = records["station"][order], records["mjd_utc"][order]
    opens_batch = (station[1:] != station[:-1]) | (np.diff(mjd_utc) > _BATCH_GAP_D)
    batch = np.empty(len(records), int)
    batch[order] = np.concatenate([[0], np.cumsum(opens_batch)])
    return np.sqrt(np.maximum(np.bincount(batch)[batch] / _FULL_WEIGHT_COUNT, 1))


def _outer(vectors: Floats) -> Floats:
    return vectors[:, :, None] * vectors[:, None, :]


def covariance_arcsec2(
    records: NDArray[Any], rates_arcsec_s: Floats | None = None, *, as_stated: bool = False
) -> Floats:
    """The covariance (m, 2, 2) of right ascension times cos(dec), and declination.

    An error of the clock moves an observation along the track, by the object's `rates_arcsec_s` (m, 2). With
    `as_stated`, an observer's own uncertainties get no floor, no default for the clock and no factor for the night.
    """
    tabulated, reported = tabulated_arcsec(records)[:, None], records["reported_rms_arcsec"]
    is_taken = np.logical_and(as_stated, reported.min(axis=1) > 0)
    floor = np.minimum(tabulated, REPORTED_FLOOR_ARCSEC)
    sigma = np.where(reported > 0, np.maximum(reported, floor), tabulated)
    sigma = np.where(is_taken[:, None], reported, np.fmax(sigma, records["resolution_arcsec"] / 2))
    # The floor stands for an independent error, so it adds nothing off the diagonal.
    correlation = np.clip(records["reported_correlation"], -_MAX_CORRELATION, _MAX_CORRELATION)
    cross = np.nan_to_num(correlation * reported.prod(axis=1))
    covariance = sigma[:, None] ** 2 * np.eye(2) + cross[:, None, None] * (1 - np.eye(2))
    if rates_arcsec_s is not None:
        stated_s = records["reported_time_rms_s"]
        clock_s = np.where(np.isnan(stated_s), np.where(is_taken, 0, DEFAULT_TIME_RMS_S), stated_s)
        covariance += _outer(rates_arcsec_s * clock_s[:, None])
    covariance *= np.where(is_taken, 1, same_night_factor(records))[:, None, None] ** 2
    is_final = (records["sigma_arcsec"] > 0).all(axis=1)
    covariance[is_final] = records["sigma_arcsec"][is_final, None] ** 2 * np.eye(2)
    return covariance
