"""Element sets, and their conversion to and from a heliocentric ICRF state (au, au/day).

Elements are heliocentric and keep the units of the published files: au, days and degrees.

=========== ==========================================================================
equinoctial a, e sin ϖ, e cos ϖ, tan(i/2) sin Ω, tan(i/2) cos Ω, mean longitude
keplerian   a, e, i, Ω, ω, mean anomaly
cometary    q, e, i, Ω, ω, time of perihelion (MJD, TDB)
cartesian   position and velocity on the axes of the J2000 ecliptic, like the above
icrf        position and velocity on the equatorial axes of the ICRF
=========== ==========================================================================

The conversions to a state accept complex elements, so that Jacobians come from a complex step.
"""

import math
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from lovflow.orbits.constants import GM_SUN_AU3_D2, OBLIQUITY_RAD, Floats

ElementSet = Literal["equinoctial", "keplerian", "cometary", "cartesian", "icrf"]

ELEMENT_NAMES: dict[ElementSet, tuple[str, ...]] = {
    "equinoctial": ("a_au", "h", "k", "p", "q", "mean_longitude_deg"),
    "keplerian": ("a_au", "e", "i_deg", "node_deg", "peri_deg", "mean_anomaly_deg"),
    "cometary": ("q_au", "e", "i_deg", "node_deg", "peri_deg", "perihelion_mjd_tdb"),
    "cartesian": ("x_au", "y_au", "z_au", "vx_au_d", "vy_au_d", "vz_au_d"),
    "icrf": ("x_au", "y_au", "z_au", "vx_au_d", "vy_au_d", "vz_au_d"),
}

COMPLEX_STEP = 1e-40
_RAD = math.pi / 180
_COS, _SIN = math.cos(OBLIQUITY_RAD), math.sin(OBLIQUITY_RAD)
ECLIPTIC_TO_ICRF = np.kron(np.eye(2), [[1, 0, 0], [0, _COS, -_SIN], [0, _SIN, _COS]])


def equinoctial_to_icrf(a: Any, h: Any, k: Any, p: Any, q: Any, longitude_deg: Any) -> tuple[Any, ...]:
    """Return the ICRF state of an elliptic orbit from its equinoctial elements (Broucke and Cefola 1972).

    The function is written so that Numba can compile it too.
    """
    longitude = longitude_deg * _RAD
    # Solve Kepler's equation from Danby's starting value. The number of iterations is fixed, so that a result never
    # depends on the others in its array.
    e_sin_m = (k * np.sin(longitude) - h * np.cos(longitude)).real
    anomaly = longitude + 0.85 * np.sign(e_sin_m) * np.sqrt((h * h + k * k).real)
    for _ in range(14):
        sin, cos = np.sin(anomaly), np.cos(anomaly)
        anomaly = anomaly - (anomaly + h * cos - k * sin - longitude) / (1 - h * sin - k * cos)
    sin, cos = np.sin(anomaly), np.cos(anomaly)
    beta = 1 / (1 + np.sqrt(1 - h * h - k * k))
    speed = np.sqrt(GM_SUN_AU3_D2 / a) / (1 - h * sin - k * cos)
    x = a * ((1 - h * h * beta) * cos + h * k * beta * sin - k)
    y = a * ((1 - k * k * beta) * sin + h * k * beta * cos - h)
    vx = speed * (h * k * beta * cos - (1 - h * h * beta) * sin)
    vy = speed * ((1 - k * k * beta) * cos - h * k * beta * sin)
    norm = 1 / (1 + p * p + q * q)
    fx, fy, fz = (1 - p * p + q * q) * norm, 2 * p * q * norm, -2 * p * norm
    gx, gy, gz = 2 * p * q * norm, (1 + p * p - q * q) * norm, 2 * q * norm
    fy, fz = _COS * fy - _SIN * fz, _SIN * fy + _COS * fz
    gy, gz = _COS * gy - _SIN * gz, _SIN * gy + _COS * gz
    return (
        x * fx + y * gx,
        x * fy + y * gy,
        x * fz + y * gz,
        vx * fx + vy * gx,
        vx * fy + vy * gy,
        vx * fz + vy * gz,
    )


def _stumpff(z: Any) -> tuple[Any, Any]:
    """Return Stumpff's functions c2(z) and c3(z)."""
    if abs(z) < 1:
        terms = [(-z) ** n / math.factorial(2 * n + 2) for n in range(10)]
        return sum(terms), sum(term / (2 * n + 3) for n, term in enumerate(terms))
    if z.real > 0:
        root = np.sqrt(z)
        return (1 - np.cos(root)) / z, (root - np.sin(root)) / root**3
    root = np.sqrt(-z)
    return (1 - np.cosh(root)) / z, (np.sinh(root) - root) / root**3


def _conic_to_icrf(q: Any, e: Any, i_deg: Any, node_deg: Any, peri_deg: Any, since_d: Any) -> NDArray[Any]:
    """Return the ICRF state `since_d` days after perihelion, using universal variables, which hold for any conic."""
    alpha, target = (1 - e) / q, math.sqrt(GM_SUN_AU3_D2) * since_d
    if alpha.real > 0:
        period = 2 * math.pi / alpha**1.5
        target = target - period * round((target / period).real)
    # Newton descends monotonically from a start beyond the root, because the equation is convex there.
    bound = math.pi / math.sqrt(alpha.real) if alpha.real > 0 else (6 * abs(target) / e.real) ** (1 / 3)
    chi = math.copysign(min(bound, abs(target / q)), target.real) + 0 * target
    for _ in range(60):
        c2, c3 = _stumpff(alpha * chi**2)
        radius = q + e * chi**2 * c2
        chi = chi - (q * chi + e * chi**3 * c3 - target) / radius
    sine, scale = chi * (1 - alpha * chi**2 * c3), np.sqrt(q * (1 + e))
    rate = math.sqrt(GM_SUN_AU3_D2) / radius
    angles = np.array([i_deg, node_deg, peri_deg]) * _RAD
    (si, sn, sw), (ci, cn, cw) = np.sin(angles), np.cos(angles)
    apse = np.array([cn * cw - sn * sw * ci, sn * cw + cn * sw * ci, sw * si])
    side = np.array([-cn * sw - sn * cw * ci, cn * cw * ci - sn * sw, cw * si])
    position = (q - chi**2 * c2) * apse + scale * sine * side
    velocity = rate * (scale * (1 - alpha * chi**2 * c2) * side - sine * apse)
    return ECLIPTIC_TO_ICRF @ np.concatenate([position, velocity])


def to_icrf(element_set: ElementSet, elements: NDArray[Any], epoch_mjd_tdb: float) -> NDArray[Any]:
    """Convert six elements to a heliocentric ICRF state."""
    if element_set == "equinoctial":
        return np.array(equinoctial_to_icrf(*elements))
    if element_set == "keplerian":
        a, e, i, node, peri, anomaly = elements
        mean_motion = np.sqrt(GM_SUN_AU3_D2 / (a * np.sign(a.real)) ** 3)
        return _conic_to_icrf(a * (1 - e), e, i, node, peri, anomaly * _RAD / mean_motion)
    if element_set == "cometary":
        q, e, i, node, peri, perihelion_mjd_tdb = elements
        return _conic_to_icrf(q, e, i, node, peri, epoch_mjd_tdb - perihelion_mjd_tdb)
    return ECLIPTIC_TO_ICRF @ elements if element_set == "cartesian" else elements.copy()


def jacobian(element_set: ElementSet, elements: Floats, epoch_mjd_tdb: float) -> Floats:
    """Return the 6 × 6 matrix ∂(state)/∂(elements)."""
    steps = elements + 1j * COMPLEX_STEP * np.eye(6)
    return np.array([to_icrf(element_set, step, epoch_mjd_tdb).imag for step in steps]).T / COMPLEX_STEP


def from_icrf(element_set: ElementSet, state: Floats, epoch_mjd_tdb: float) -> Floats:
    """Convert one heliocentric ICRF state to elements. The equinoctial elements of an unbound state are NaN."""
    if element_set == "icrf":
        return state.copy()
    ecliptic = ECLIPTIC_TO_ICRF.T @ state
    if element_set == "cartesian":
        return ecliptic
    r, v = ecliptic[:3], ecliptic[3:]
    momentum, radius = np.cross(r, v), np.linalg.norm(r)
    pole = momentum / np.linalg.norm(momentum)
    e_vector = np.cross(v, momentum) / GM_SUN_AU3_D2 - r / radius
    e, a = float(np.linalg.norm(e_vector)), 1 / (2 / radius - v @ v / GM_SUN_AU3_D2)
    i, node = math.atan2(math.hypot(*pole[:2]), pole[2]), math.atan2(pole[0], -pole[1])
    line = np.array([math.cos(node), math.sin(node), 0.0])
    peri = math.atan2(e_vector @ np.cross(pole, line), e_vector @ line)
    true_anomaly = math.atan2(r @ np.cross(pole, line), r @ line) - peri
    if e < 1:
        anomaly = math.atan2(math.sqrt(1 - e * e) * math.sin(true_anomaly), e + math.cos(true_anomaly))
        mean_anomaly = anomaly - e * math.sin(anomaly)
    else:
        e_sinh = r @ v / math.sqrt(-GM_SUN_AU3_D2 * a)
        mean_anomaly = e_sinh - math.asinh(e_sinh / e)
    angles_deg = [math.degrees(angle) % 360 for angle in (i, node, peri)]
    if element_set == "cometary":
        since_d = mean_anomaly * math.sqrt(abs(a) ** 3 / GM_SUN_AU3_D2)
        return np.array([momentum @ momentum / GM_SUN_AU3_D2 / (1 + e), e, *angles_deg, epoch_mjd_tdb - since_d])
    if element_set == "keplerian":
        return np.array([a, e, *angles_deg, math.degrees(mean_anomaly) % 360 if e < 1 else mean_anomaly / _RAD])
    if e >= 1:
        return np.full(6, np.nan)
    apse, tilt = node + peri, math.tan(i / 2)
    shape = [e * math.sin(apse), e * math.cos(apse), tilt * math.sin(node), tilt * math.cos(node)]
    return np.array([a, *shape, math.degrees(apse + mean_anomaly) % 360])
