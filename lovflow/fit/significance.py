"""How strongly the observations demand one more parameter, in the linear approximation about an orbit.

Outlier rejection under gravity alone would remove the very observations that show a force. So each parameter is fitted
to all observations with a robust cost, and outliers are then judged against the orbit that includes it.
"""

from typing import NamedTuple

import numpy as np

from lovflow.fit.first_orbit import BLUNDER_CHI
from lovflow.fit.outliers import REJECT_CHI2
from lovflow.fit.problem import ROBUST_CHI
from lovflow.orbits.constants import Floats, Ints, Mask

_MOST_REWEIGHTINGS = 50
_SETTLED_SIGMAS = 0.01
# Added to a normal matrix that is at most the identity. A direction that no observation fixes then has a huge variance,
# where the matrix would otherwise have no inverse.
_RIDGE = 1e-12


class Evidence(NamedTuple):
    """The evidence for a parameter that is fitted with no prior.

    Attributes
    ----------
    value, sigma
        The parameter's correction, and its standard deviation.
    least_sigmas
        The lowest significance that remains when any one night of one station is left out.
    cost
        The robust cost of all observations. Of two parameters, the one with the lower cost explains more.
    misfit
        How many times larger than their sigmas the residuals remain, typically. It is at least 1.
    is_blunder
        The observations (m,) that are still far off with this parameter.
    """

    value: float
    sigma: float
    least_sigmas: float
    cost: float
    misfit: float
    is_blunder: Mask

    @property
    def sigmas(self) -> float:
        """Return the significance, which is the size of `value` in standard deviations."""
        return abs(self.value) / self.sigma


def _solve(normal: Floats, right: Floats) -> tuple[Floats, Floats]:
    """Return the solutions (..., N) of normal equations, and the variance of their last component."""
    covariance = np.asarray(np.linalg.inv(normal + _RIDGE * np.eye(normal.shape[-1])), float)
    return np.einsum("...ij,...j->...i", covariance, right), covariance[..., -1, -1]


def _reweighted_chi2(basis: Floats, residuals: Floats, chi2: Floats, power: float) -> Floats:
    """Return each observation's χ² after iteratively reweighted least squares, begun with the weights for `chi2`.

    With a `power` of ½ the cost grows as χ for a large residual. With 1 it grows as ln χ, and a blunder has no pull.
    """
    rows = basis.reshape(-1, basis.shape[-1])
    step: Floats = np.zeros(basis.shape[-1])
    for _ in range(_MOST_REWEIGHTINGS):
        weighted = rows.T * np.repeat((1 + chi2 / ROBUST_CHI**2) ** -power, 2)
        previous, step = step, np.linalg.lstsq(weighted @ rows, weighted @ residuals.ravel())[0].astype(float)
        chi2 = ((residuals - (rows @ step).reshape(-1, 2)) ** 2).sum(axis=1)
        if np.linalg.norm(step - previous) < _SETTLED_SIGMAS:
            break
    return chi2


def _cost(chi2: Floats) -> float:
    """Return the robust cost Σ ln(1 + χ² / ROBUST_CHI²), to which a blunder adds little."""
    return float(np.log1p(chi2 / ROBUST_CHI**2).sum())


def _robust_chi2(basis: Floats, residuals: Floats) -> Floats:
    """Return each observation's χ² after the better of two robust fits.

    One starts from a fit of all observations, and so reaches those that the orbit misses widely. A blunder at a close
    approach can drag that far away, so the other starts from the orbit as it is.
    """
    starts = _reweighted_chi2(basis, residuals, np.zeros(len(basis)), 0.5), (residuals**2).sum(axis=1)
    return min((_reweighted_chi2(basis, residuals, chi2, 1.0) for chi2 in starts), key=_cost)


def evidence_for(partials: Floats, residuals: Floats, nights: Ints) -> Evidence:
    """Weigh the evidence for the last of N parameters.

    `partials` (m, 2, N) and `residuals` (m, 2) are whitened, and `nights` (m,) numbers each observation's night.
    """
    count, nothing = partials.shape[-1], Evidence(0.0, np.inf, 0.0, np.inf, 1.0, np.zeros(len(partials), bool))
    if 2 * len(partials) <= count:
        return nothing
    # In an orthonormal basis the normal equations are well conditioned.
    chi2 = _robust_chi2(np.linalg.qr(partials.reshape(-1, count))[0].reshape(partials.shape), residuals)
    # Residuals that are too large for their sigmas lower the significance. The median of χ² with two degrees of
    # freedom is 2 ln 2, and unlike the mean it needs no outliers removed.
    misfit = max(1.0, float(np.sqrt(np.median(chi2) / (2 * np.log(2)))))
    is_kept, is_blunder = chi2 < REJECT_CHI2 * misfit**2, chi2 > (BLUNDER_CHI * misfit) ** 2
    basis, triangle = np.linalg.qr(partials[is_kept].reshape(-1, count))
    if len(basis) <= count or not triangle[-1, -1]:
        return nothing._replace(cost=_cost(chi2), misfit=misfit)

    # The last coefficient in this basis is the last parameter, times a factor.
    basis, residuals, factor = basis.reshape(-1, 2, count), residuals[is_kept], triangle[-1, -1]
    night = np.unique(nights[is_kept], return_inverse=True)[1]
    normals, rights = np.zeros((night.max() + 1, count, count)), np.zeros((night.max() + 1, count))
    np.add.at(normals, night, basis.mT @ basis)
    np.add.at(rights, night, (basis.mT @ residuals[..., None])[..., 0])
    step, variance = _solve(normals.sum(axis=0), rights.sum(axis=0))
    steps, variances = _solve(normals.sum(axis=0) - normals, rights.sum(axis=0) - rights)
    least_sigmas = (np.sign(step[-1]) * steps[:, -1] / np.sqrt(np.abs(variances))).min() / misfit
    sigma = misfit * np.sqrt(variance) / abs(factor)
    return Evidence(float(step[-1] / factor), float(sigma), float(least_sigmas), _cost(chi2), misfit, is_blunder)
