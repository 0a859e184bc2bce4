"""A fit's residuals and sigmas by station, and a warning for assumed sigmas that are much too large."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import chdtri

from lovflow.fit.problem import Problem
from lovflow.fit.weights import ASSUMED_ORIGINS, Weighting, shared_error_factor, sigma_origins
from lovflow.orbits.constants import Floats, Mask

# The tabulated sigmas allow for errors that a night's observations share, so residuals of a third of them are usual.
_USUAL_SHARE = 1 / 3
_CONFIDENCE = 0.95  # that the residuals are truly smaller than usual, so that a few lucky ones give no warning
_DECISIVE_GAIN = 2.0  # warn if smaller sigmas would shrink the orbit's uncertainty by this factor in some direction


class StationResiduals(NamedTuple):
    """A row of the table of residuals by station.

    The RMS of the residuals and the median sigma are taken over both axes of the station's used observations.
    """

    station: str
    observations: int
    used: int
    rms_arcsec: float
    sigma_arcsec: float
    origin: str  # where most of its sigmas come from; see `sigma_origins`


def by_station(
    records: NDArray[Any], residual_arcsec: Floats, sigma_arcsec: Floats, used: Mask, weighting: Weighting
) -> list[StationResiduals]:
    """Return a row for each station, in order of decreasing total weight.

    If none of a station's observations is used, its RMS and sigma are taken over all of them.
    """
    origins, found = sigma_origins(records, weighting), []
    for station in np.unique(records["station"]).tolist():
        is_own = records["station"] == station
        rows = is_own & used if (is_own & used).any() else is_own
        kinds, counts = np.unique(origins[rows], return_counts=True)
        rms, sigma = float(np.sqrt((residual_arcsec[rows] ** 2).mean())), float(np.median(sigma_arcsec[rows]))
        found.append(
            StationResiduals(station, int(is_own.sum()), int(used[is_own].sum()), rms, sigma, kinds[counts.argmax()])
        )
    return sorted(found, key=lambda row: -row.used / row.sigma_arcsec**2)


def _gain(spread: Floats, chi2: float) -> float:
    """Return the factor by which the orbit's uncertainty would shrink if some sigmas were three times their residuals.

    `spread` (m, 2, N) holds those observations' whitened partials, with respect to parameters in which the fit's
    covariance is the identity, and `chi2` is their total χ². The factor is for the direction that gains most, and is 1
    if the sigmas are already that small.
    """
    rows = spread.reshape(-1, spread.shape[-1])
    information = rows.T @ rows
    freedom = len(rows) - np.trace(information)  # the fitted parameters absorb some degrees of freedom
    if freedom < 1:
        return 1.0
    variance_ratio = min(1.0, chi2 / chdtri(freedom, _CONFIDENCE) / _USUAL_SHARE**2)
    return float(np.sqrt(1 + np.linalg.eigvalsh(information)[-1] * (1 / max(variance_ratio, 1e-12) - 1)))


def on_loose_weights(
    records: NDArray[Any], used: Mask, fitted: Problem, vectors: Floats, factor: Floats, weighting: Weighting
) -> list[str]:
    """Return a warning if the sigmas that lovflow assumed are so far above the residuals that they inflate the result.

    Such sigmas, rather than the data, then set the orbit's uncertainty. `fitted` is the problem on the `used` records,
    `vectors` (1, 10) is its solution, and `factor` is the root of the normal matrix there.
    """
    is_assumed = np.isin(sigma_origins(records, weighting), ASSUMED_ORIGINS)[used]
    if not is_assumed.any():
        return []
    stations, equations = records["station"][used], fitted.equations(vectors)[0, : used.sum()]
    spread = equations[..., :-1] @ np.linalg.inv(factor)
    chi2 = (equations[..., -1] ** 2).sum(axis=1) * shared_error_factor(records)[used] ** 2
    groups = {code: is_assumed & (stations == code) for code in np.unique(stations[is_assumed]).tolist()}
    gains = {code: _gain(spread[rows], chi2[rows].sum()) for code, rows in groups.items()}
    code = max(gains, key=gains.__getitem__)
    rows, gain, whose = groups[code], gains[code], f"the residuals of station {code}"
    if len(groups) > 1 and (together := _gain(spread[is_assumed], chi2[is_assumed].sum())) > gain:
        code, rows, gain, whose = "CODE", is_assumed, together, "the residuals"
    if gain < _DECISIVE_GAIN:
        return []
    return [
        f"{whose} are only {np.sqrt(chi2[rows].mean() / 2):.0%} of the sigmas that lovflow assumed, so the weights, "
        f"and not the data, decide the answer: sigmas of three times the residuals would shrink the orbit's "
        f"uncertainty up to {gain:.0f} times. If the true accuracy is known, pass --station-sigma {code}=ARCSEC"
    ]
