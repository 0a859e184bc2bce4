"""Rejection and recovery of outliers (Carpino, Milani and Chesley 2003)."""

import numpy as np

from lovflow.orbits.constants import Floats, Mask

REJECT_CHI2, RECOVER_CHI2 = 8.0, 7.0
# One bad observation drags good ones over the limit, so a pass rejects only those near the worst.
_SHARE_OF_WORST = 0.25
_ONE_AT_A_TIME = 18  # with at most this many observations in the fit, a pass rejects only one


def expected_chi2(equations: Floats, factor: Floats, used: Mask) -> Floats:
    """Return the χ² (m,) of each residual, measured against the covariance that this residual is expected to have.

    That is the observation's covariance minus that of the orbit's prediction if the observation is in the fit, and plus
    it if not. `equations` (m, 2, N + 1) come from `Problem.equations`, and `factor` is the root of the fit's normal
    matrix.
    """
    spread = equations[..., :-1] @ np.linalg.inv(factor)
    covariance = np.eye(2) + np.where(used, -1, 1)[:, None, None] * (spread @ spread.mT)
    lost = ~np.isfinite(covariance).all(axis=(1, 2))
    variances, axes = np.linalg.eigh(np.where(lost[:, None, None], np.eye(2), covariance))
    # An observation that the fit must pass through has neither variance nor residual.
    chi2 = ((equations[:, None, :, -1] @ axes)[:, 0] ** 2 / np.maximum(variances, 1e-4)).sum(axis=1)
    return np.where(lost, np.inf, chi2)


def reselect(chi2: Floats, used: Mask, free: Mask, fewest: int, is_radar: Mask) -> Mask:
    """Return which observations to use after one pass of rejection and recovery.

    Only `free` observations can be rejected or recovered, and at least `fewest` stay in the fit. At most one radar
    measurement is rejected in a pass: they are few and together fix the orbit, so one bad one makes all look bad.
    """
    count = int(used.sum())
    allowance = 400 * 3.0**-count  # OrbFit's, for fits with few observations
    selection = used | (free & (chi2 <= RECOVER_CHI2 + 0.75 * allowance))
    suspects = np.where(used & free, chi2, 0)
    limit = max(REJECT_CHI2 + allowance, _SHARE_OF_WORST * suspects.max())
    most = min(1 if count <= _ONE_AT_A_TIME else count, max(count - fewest, 0))
    worst = np.argsort(-suspects, kind="stable")[:most]
    worst = worst[suspects[worst] > limit]
    selection[worst[~is_radar[worst]]] = False
    selection[worst[is_radar[worst]][:1]] = False
    return selection
