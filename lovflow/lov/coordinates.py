"""The weak direction, in a choice of coordinates and scaling (Milani et al. 2005, with OrbFit's units)."""

import math

import erfa
import numpy as np

from lovflow.errors import InputError
from lovflow.orbits.constants import GM_SUN_AU3_D2, MJD_ZERO_JD, RADIATION_AU_D2, Floats
from lovflow.orbits.elements import COMPLEX_STEP, ElementSet, from_icrf, jacobian, to_icrf
from lovflow.orbits.solution import A2_SLOT, Orbit

COORDINATES = ("equinoctial", "cartesian", "keplerian", "cometary", "attributable")

_GAUSS_K = math.sqrt(GM_SUN_AU3_D2)
_RADIAN_DEG = math.degrees(1)
# The scaling of A1, A2, A3 and AMRAT. The first three use OrbFit's unit for A2, and the unit of AMRAT gives the same
# acceleration at 1 au.
_NONGRAV_UNITS = np.array([1e-10, 1e-10, 1e-10, 1e-10 / RADIATION_AU_D2])


def _equinoctial(states: Floats, epoch_mjd_tdb: float, scaled: bool) -> Floats:
    """Return the change of each state (n, 6, 6) for one unit, scaled or not, of each equinoctial element."""
    elements = np.array([from_icrf("equinoctial", state, epoch_mjd_tdb) for state in states])
    steps = elements.T[:, :, None] + 1j * COMPLEX_STEP * np.eye(6)[:, None]
    columns = to_icrf("equinoctial", steps, epoch_mjd_tdb).imag.swapaxes(0, 1) / COMPLEX_STEP
    columns[..., 0] *= elements[:, :1] if scaled else 1
    columns[..., 5] *= 360 if scaled else _RADIAN_DEG
    return columns


def _conic(element_set: ElementSet, state: Floats, epoch_mjd_tdb: float, scaled: bool) -> Floats:
    """Return the change of one state (6, 6) for one unit, scaled or not, of each Keplerian or cometary element."""
    elements = from_icrf(element_set, state, epoch_mjd_tdb)
    if element_set == "keplerian":
        units = [1e-3, 1, 180, 360, 360, 360] if scaled else [1, 1, *4 * [_RADIAN_DEG]]
    else:
        q_au, e = elements[:2]
        turn_d = 2 * math.pi * q_au**1.5 / (_GAUSS_K * math.sqrt(1 + e))
        units = [q_au, 1, 180, 360, 360, turn_d] if scaled else [1, 1, *3 * [_RADIAN_DEG], 1]
    return jacobian(element_set, elements, epoch_mjd_tdb) * units


def _cartesian(states: Floats, scaled: bool) -> Floats:
    """Return the change of each state (n, 6, 6) for one unit, scaled or not, of each Cartesian coordinate.

    The axes are rotated so that the first is radial. That changes no length, and makes the first coordinate a distance,
    whose growth fixes the sign of the weak direction.
    """
    radial = states[:, :3, None]
    axes = np.linalg.qr(radial, mode="complete").Q
    axes *= np.sign(axes[..., :1].mT @ radial)
    sizes = np.linalg.norm(states.reshape(-1, 2, 3), axis=2) ** scaled
    return np.einsum("na,ab,nij->naibj", sizes, np.eye(2), axes).reshape(-1, 6, 6)


def _attributable(states: Floats, epoch_mjd_tdb: float, scaled: bool) -> Floats:
    """Return the change of each state (n, 6, 6) for one unit, scaled or not, of each attributable coordinate.

    Those are the geocentric range, right ascension and declination, and then their rates.
    """
    earth = erfa.ufunc.epv00(MJD_ZERO_JD, epoch_mjd_tdb)[0]
    relative = np.empty(len(states), erfa.dt_pv)
    relative["p"], relative["v"] = states[:, :3] - earth["p"], states[:, 3:] - earth["v"]
    spherical = np.array(erfa.pv2s(relative))[[2, 0, 1, 5, 3, 4]]
    rho, ra, dec, rho_rate, ra_rate, dec_rate = spherical[:, :, None] + 1j * COMPLEX_STEP * np.eye(6)[:, None]
    sight = np.array([np.cos(dec) * np.cos(ra), np.cos(dec) * np.sin(ra), np.sin(dec)])
    by_ra = np.array([-sight[1], sight[0], 0 * ra])
    by_dec = np.array([-np.sin(dec) * np.cos(ra), -np.sin(dec) * np.sin(ra), np.cos(dec)])
    moved = np.concatenate([rho * sight, rho_rate * sight + rho * (ra_rate * by_ra + dec_rate * by_dec)])
    units = np.array([1, 2 * math.pi, math.pi, _GAUSS_K, _GAUSS_K, _GAUSS_K]) ** scaled
    return moved.imag.swapaxes(0, 1) / COMPLEX_STEP * units


def usable_coordinates(orbit: Orbit, coordinates: str) -> str:
    """Return `coordinates`, or "cartesian" if they are equinoctial and the orbit is unbound, and so has none."""
    if coordinates not in COORDINATES:
        raise InputError(f"unknown coordinates {coordinates!r}; use one of {', '.join(COORDINATES)}")
    is_bound = np.isfinite(orbit.elements_as("equinoctial")).all()
    return coordinates if is_bound or coordinates != "equinoctial" else "cartesian"


def weak_directions(
    states: Floats,
    roots: Floats,
    slots: list[int],
    epoch_mjd_tdb: float,
    coordinates: str,
    scaled: bool,
    *,
    ignores_a2: bool = False,
) -> Floats:
    """Return the `weak_direction` (n, N) of heliocentric ICRF states (n, 6) with covariance roots (n, N, N).

    `slots` gives the index in the orbit vector of each row of a root. With `ignores_a2`, the A2 component does not
    count towards the length of an axis. That is for an A2 that only its prior bounds, which in OrbFit's unit would be
    the longest axis however little effect it had.
    """
    # The change of state that one unit of each coordinate makes. The first coordinate is a distance.
    if coordinates == "equinoctial":
        columns = _equinoctial(states, epoch_mjd_tdb, scaled)
    elif coordinates == "cartesian":
        columns = _cartesian(states, scaled)
    elif coordinates == "attributable":
        columns = _attributable(states, epoch_mjd_tdb, scaled)
    else:
        element_set: ElementSet = "keplerian" if coordinates == "keplerian" else "cometary"
        columns = np.array([_conic(element_set, state, epoch_mjd_tdb, scaled) for state in states])
    nongrav_units = _NONGRAV_UNITS[[slot - 6 for slot in slots[6:]], None] ** scaled
    in_units = np.concatenate([np.linalg.solve(columns, roots[:, :6]), roots[:, 6:] / nongrav_units], axis=1)
    in_units[:, np.equal(slots, A2_SLOT) & ignores_a2] = 0
    left, _, right = np.linalg.svd(in_units)
    return np.where(left[:, :1, 0] < 0, -right[:, 0], right[:, 0])


def weak_direction(
    orbit: Orbit, coordinates: str = "equinoctial", *, scaled: bool = True, ignores_a2: bool = False
) -> Floats:
    """Return the unit N-vector u for which ``orbit.covariance_root(S) @ u`` is the weak vector in any element set S.

    The weak vector is the longest semi-axis of the one-sigma ellipsoid in `coordinates`. Unscaled means au,
    days and radians. The sign makes a distance grow: the semimajor axis, the perihelion distance (cometary),
    the heliocentric distance (Cartesian) or the geocentric one (attributable).
    """
    coordinates = usable_coordinates(orbit, coordinates)
    state, root = orbit.vector[None, :6], orbit.covariance_root("icrf")[None]
    return weak_directions(
        state, root, orbit.solved_slots, orbit.epoch_mjd_tdb, coordinates, scaled, ignores_a2=ignores_a2
    )[0]
