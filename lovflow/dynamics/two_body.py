"""An orbit's distance from the Sun at another time, from two-body motion in universal variables.

The notation is Battin's (1999, section 4.5): σ = r·v/√GM, α = 1/a, and Uₙ = χⁿ cₙ(αχ²) with Stumpff's functions cₙ.
"""

import math

from lovflow.dynamics.compiler import inlined, internal
from lovflow.dynamics.lanes import Lanes, Vector, bits, dot, lanes, sqrt, where
from lovflow.orbits.constants import GM_SUN_AU3_D2

_ROOT_GM = math.sqrt(GM_SUN_AU3_D2)
# αχ² is divided by four this many times, after which a short series is exact to rounding over five revolutions.
_QUARTERINGS = 5
_MAX_ITERATIONS = 40  # Laguerre's method usually takes four
_TOLERANCE = 1e-12  # relative, in χ. That changes a comet's outgassing by less than the rounding of the Sun's pull.


@inlined
def _universal(chi: Lanes, alpha: Lanes) -> tuple[Lanes, Lanes, Lanes, Lanes, Lanes, Lanes]:
    """Return U₀ to U₅. Stumpff's series are summed at a reduced argument, which is then quadrupled back to αχ²."""
    chi2 = chi * chi
    z = alpha * chi2 * 0.25**_QUARTERINGS
    c4, c5 = lanes(1.0), lanes(1.0)
    for n in range(18, 4, -2):
        c4, c5 = 1 - z * c4 * (1 / (n * (n - 1))), 1 - z * c5 * (1 / (n * (n + 1)))
    c4, c5 = c4 * (1 / 24), c5 * (1 / 120)
    for _ in range(_QUARTERINGS):
        c2, c3 = 0.5 - z * c4, 1 / 6 - z * c5
        c4, c5, z = c3 * (2 - z * c3) * 0.125, (c5 + c4 + c2 * c3) * 0.0625, 4 * z
    u2, u3 = chi2 * (0.5 - z * c4), chi2 * chi * (1 / 6 - z * c5)
    return 1 - alpha * u2, chi - alpha * u3, u2, u3, chi2 * chi2 * c4, chi2 * chi2 * chi * c5


@internal
def distance_after(r: Vector, v: Vector, time_d: float) -> tuple[Lanes, Lanes, Vector, Vector]:
    """Return the distance (au) and r·v `time_d` days after a heliocentric state, and the distance's ∂/∂r and ∂/∂v.

    It holds for every conic. A lane that has converged keeps its χ, so that it does not depend on the other lanes.
    """
    r0, sigma, tau = sqrt(dot(r, r)), dot(r, v) * (1 / _ROOT_GM), _ROOT_GM * time_d
    alpha = 2 / r0 - dot(v, v) * (1 / GM_SUN_AU3_D2)
    # The first guess of χ is τ over a mean distance. No unbound orbit has a lower mean distance over this time than
    # `least_au`, and that floor keeps the guess for a state near the Sun from causing an overflow.
    least_au = (tau * tau / 24) ** (1 / 3)
    chi = tau / where(r0 > least_au, r0, least_au)
    for _ in range(_MAX_ITERATIONS):
        u0, u1, u2, u3, u4, u5 = _universal(chi, alpha)
        miss, distance = r0 * u1 + sigma * u2 + u3 - tau, r0 * u0 + sigma * u1 + u2
        slope = sigma * u0 + (1 - alpha * r0) * u1
        spread = 16 * distance * distance - 20 * miss * slope
        change = 5 * miss / (distance + sqrt(sqrt(spread * spread)))  # Laguerre's step (Conway 1986)
        goes_on = change * change > _TOLERANCE**2 * chi * chi
        if not bits(goes_on):
            break
        chi = where(goes_on, chi - change, chi)

    # ∂Uₙ/∂α = (n Uₙ₊₂ - χ Uₙ₊₁) / 2, and χ moves so that Kepler's equation still holds.
    w0, w1, w2, w3 = -0.5 * chi * u1, 0.5 * (u3 - chi * u2), u4 - 0.5 * chi * u3, 0.5 * (3 * u5 - chi * u4)
    rate = slope / distance
    by_alpha = r0 * w0 + sigma * w1 + w2 - rate * (r0 * w1 + sigma * w2 + w3)
    by_r0, by_closing = u0 - rate * u1 - 2 * by_alpha / (r0 * r0), (u1 - rate * u2) * (1 / _ROOT_GM)
    by_r, by_v = (by_r0 / r0) * r + by_closing * v, by_closing * r - (2 / GM_SUN_AU3_D2 * by_alpha) * v
    return distance, _ROOT_GM * slope, by_r, by_v
