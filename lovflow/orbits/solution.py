"""An orbit solution with its covariance."""

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from lovflow.errors import InputError
from lovflow.orbits.constants import Floats
from lovflow.orbits.elements import ELEMENT_NAMES, ElementSet, from_icrf, jacobian, to_icrf
from lovflow.orbits.timescales import is_day

# Radial, transverse and normal acceleration (au/day²), and the area-to-mass ratio (m²/kg).
NONGRAV_NAMES = ("A1", "A2", "A3", "AMRAT")
# An "orbit vector" is a heliocentric ICRF state (au, au/day) followed by those four.
VECTOR_SIZE = 6 + len(NONGRAV_NAMES)


def slot_of(name: str) -> int:
    """Return where a non-gravitational parameter stands in the orbit vector."""
    return 6 + NONGRAV_NAMES.index(name)


A2_SLOT = slot_of("A2")

# Published matrices carry as few as nine digits, which can push an eigenvalue of the correlation matrix
# this far below zero. Anything lower is a wrong matrix.
_ROUNDING_EIGENVALUE = 1e-8
# Outgassing lags by weeks or months. Over many years the two-body step back to the earlier distance would not hold.
_LONGEST_DELAY_D = 2000.0


class DistanceLaw(NamedTuple):
    """The function of heliocentric distance that scales A1, A2 and A3 (Marsden et al. 1973).

    It is g(r) = aln (r/r0)^-nm (1 + (r/r0)^nn)^-nk, and the defaults give the inverse square.
    """

    aln: float = 1.0
    r0_au: float = 1.0
    nm: float = 2.0
    nn: float = 5.093
    nk: float = 0.0

    @property
    def delay_d(self) -> float:
        """This law has no delay; see `DelayedLaw`."""
        return 0.0


class DelayedLaw(NamedTuple):
    """A `DistanceLaw` whose r is the distance `delay_d` days earlier, so that g peaks that long after perihelion.

    JPL calls the delay DT (Yeomans and Chodas 1989).
    """

    aln: float
    r0_au: float
    nm: float
    nn: float
    nk: float
    delay_d: float


Law = DistanceLaw | DelayedLaw


def distance_law(*constants: float, delay_d: float = 0.0, **named: float) -> Law:
    """Return a `DelayedLaw` with these constants if there is a delay, and otherwise a `DistanceLaw`.

    A law without a delay must stay a tuple of five numbers, because programs and stored hashes expect that.
    """
    law = DistanceLaw(*constants, **named)
    return DelayedLaw(*law, delay_d) if delay_d else law


# The sublimation of water ice (Marsden et al. 1973), which is the standard law for comets. It has g = 1 at 1 au.
WATER_ICE_LAW = DistanceLaw(0.1112620426, 2.808, 2.15, 5.093, 4.6142)


@dataclass(frozen=True, eq=False)
class Orbit:
    """An orbit solution holds six elements at an epoch, their covariance, and what is known of the object's size.

    `lovflow.read` makes one from a file, and `lovflow.run` takes one as its input. An orbit is checked when it is made.

    Parameters
    ----------
    name
        The designation, unpacked and without blanks, like ``"2024YR4"`` or ``"99942"``.
    epoch_mjd_tdb
        The epoch of the elements, as a modified Julian date in TDB.
    element_set
        The kind of the elements. All but ``"icrf"`` refer to the ecliptic of J2000.

        - ``"keplerian"``: a, e, i, Ω, ω and the mean anomaly.
        - ``"cometary"``: q, e, i, Ω, ω and the time of perihelion, as a modified Julian date in TDB.
        - ``"equinoctial"``: a, e sin ϖ, e cos ϖ, tan(i/2) sin Ω, tan(i/2) cos Ω and the mean longitude.
        - ``"cartesian"``: the position and the velocity.
        - ``"icrf"``: the position and the velocity on the equatorial axes of the ICRF.
    elements
        The six heliocentric elements, in au, days and degrees.
    covariance
        The covariance of the elements followed by the parameters in `solved`, in the units of their values.
    solved
        The names of the non-gravitational parameters that have a row in the covariance, like ``("A2",)``.
    nongrav
        The values of any of A1, A2, A3 (au/day²) and AMRAT (m²/kg). Those that are not in `solved` are fixed.
    law
        The function of the distance from the Sun that scales A1, A2 and A3. The default is the inverse square.
    h_mag, diameter_km, mass_kg
        The size, from which the impact energy comes. The mass is used if given, then the diameter, and then H.
    credit
        Who published the solution.
    last_observed
        The UTC date of the last observation in the fit, like ``"2025-01-20"``, if it is known.
    observations
        The number of observations in the fit, if it is known. A monitored store's history shows it.

    Raises
    ------
    InputError
        If the elements describe no orbit, a parameter has no model, or the covariance is not positive definite.

    Examples
    --------
    >>> import lovflow
    >>> import numpy as np
    >>> elements = [1.5, 0.4, 5.0, 80.0, 120.0, 10.0]
    >>> orbit = lovflow.Orbit("Example", 60700.0, "keplerian", elements, np.eye(6) * 1e-12, h_mag=22.0)
    >>> orbit.parameter_names
    ('a_au', 'e', 'i_deg', 'node_deg', 'peri_deg', 'mean_anomaly_deg')
    >>> print(f"{np.linalg.norm(orbit.vector[:3]):.3f} au from the Sun")
    0.925 au from the Sun
    """

    name: str
    epoch_mjd_tdb: float
    element_set: ElementSet
    elements: Floats
    covariance: Floats
    solved: tuple[str, ...] = ()
    nongrav: dict[str, float] = field(default_factory=dict)
    law: Law = field(default_factory=DistanceLaw)
    h_mag: float | None = None
    diameter_km: float | None = None
    mass_kg: float | None = None
    credit: str = ""
    last_observed: str = ""
    observations: int | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "elements", np.array(self.elements, dtype=float))
        object.__setattr__(self, "covariance", np.array(self.covariance, dtype=float))
        object.__setattr__(self, "solved", tuple(self.solved))
        if cause := self._fault_in_values() or self._fault_in_covariance():
            raise InputError(f"{self.name}: {cause}")

    def _fault_in_values(self) -> str | None:
        if not self.name.strip():
            return "the object has no name"
        if self.last_observed and not is_day(self.last_observed):
            return f"last_observed is {self.last_observed!r}; write it like 2025-01-20"
        if self.observations is not None and not (type(self.observations) is int and self.observations >= 0):
            return f"observations is {self.observations!r}, and must be their number"
        if self.element_set not in ELEMENT_NAMES:
            return f"unknown element set {self.element_set!r}; use one of {', '.join(ELEMENT_NAMES)}"
        for parameter in (*self.solved, *self.nongrav):
            if parameter == "DT":
                return "DT belongs to the distance law; give it as the delay_d of a DelayedLaw"
            if parameter not in NONGRAV_NAMES:
                return f"the parameter {parameter} has no model; lovflow models {', '.join(NONGRAV_NAMES)}"
        if len(set(self.solved)) < len(self.solved):
            return "a parameter is solved for twice"
        numbers = [
            self.epoch_mjd_tdb,
            *self.elements.flat,
            *self.nongrav.values(),
            *self.law,
            self.h_mag or 0,
        ]
        if self.elements.shape != (6,) or not np.isfinite(numbers).all():
            return "the epoch, the six elements and every parameter must be finite numbers"
        if not all(size is None or 0 < size < np.inf for size in (self.diameter_km, self.mass_kg, self.law.r0_au)):
            return "the diameter, the mass and the distance law's r0 must be positive"
        if abs(self.law.delay_d) > _LONGEST_DELAY_D:
            return f"the delay DT is {self.law.delay_d:g} days, and must lie within ±{_LONGEST_DELAY_D:g}"
        first, second, third = self.elements[:3]
        is_orbit = {
            "equinoctial": first > 0 and np.hypot(second, third) < 1,
            "keplerian": second >= 0 and first * (1 - second) > 0,
            "cometary": second >= 0 and first > 0,
        }.get(self.element_set, np.cross(self.elements[:3], self.elements[3:]).any())
        return None if is_orbit else f"the {self.element_set} elements {self.elements.tolist()} describe no orbit"

    def _fault_in_covariance(self) -> str | None:
        names = self.parameter_names
        if self.covariance.shape != (len(names), len(names)):
            return f"the covariance has shape {self.covariance.shape}, but there are {len(names)} parameters"
        if not np.isfinite(self.covariance).all():
            return "the covariance holds a value that is not a finite number"
        for name, variance in zip(names, np.diag(self.covariance), strict=True):
            if variance <= 0:
                return f"the covariance is not positive definite: the variance of {name} is {variance:g}"
        correlation = self._correlation()
        if not np.abs(correlation).max() < 2:
            return "the covariance is not positive definite: it holds a correlation beyond 1"
        if np.abs(correlation - correlation.T).max() > 1e-6:
            return "the covariance is not symmetric"
        if (lowest := np.linalg.eigvalsh(correlation)[0]) < -_ROUNDING_EIGENVALUE:
            return f"the covariance is not positive definite: its correlation matrix has the eigenvalue {lowest:.3g}"
        return None

    def _correlation(self) -> Floats:
        deviations = np.sqrt(np.diag(self.covariance))
        with np.errstate(all="ignore"):
            return self.covariance / np.outer(deviations, deviations)

    @property
    def parameter_names(self) -> tuple[str, ...]:
        """Return the names of the covariance's rows: the six elements, then the parameters in `solved`."""
        return ELEMENT_NAMES[self.element_set] + self.solved

    @property
    def vector(self) -> Floats:
        """Return the orbit vector: the heliocentric ICRF state (au, au/day), then A1, A2, A3 and AMRAT."""
        state = to_icrf(self.element_set, self.elements, self.epoch_mjd_tdb)
        return np.concatenate([state, [self.nongrav.get(name, 0.0) for name in NONGRAV_NAMES]])

    @property
    def solved_slots(self) -> list[int]:
        """Return the index in `vector` that corresponds to each row of the covariance."""
        return [*range(6), *map(slot_of, self.solved)]

    @property
    def covariance_repair(self) -> float:
        """Return the size of the correlation matrix's most negative eigenvalue, or 0 if none is negative.

        Rounding in a published matrix can cause such an eigenvalue, and `covariance_root` flips its sign.
        """
        return max(0.0, -float(np.linalg.eigvalsh(self._correlation())[0]))

    def elements_as(self, element_set: ElementSet) -> Floats:
        """Return the orbit's six elements in an element set, at the same epoch.

        Parameters
        ----------
        element_set
            One of ``"keplerian"``, ``"cometary"``, ``"equinoctial"``, ``"cartesian"`` and ``"icrf"``.

        Returns
        -------
        numpy.ndarray
            The elements in au, days and degrees, in the order that `Orbit` describes.

        Examples
        --------
        >>> import lovflow
        >>> orbit = lovflow.read("catalogs/2024YR4-2025-01.toml")
        >>> q_au, e, i_deg = orbit.elements_as("cometary")[:3]
        >>> print(f"q = {q_au:.4f} au, e = {e:.4f}, i = {i_deg:.2f} degrees")
        q = 0.8515 au, e = 0.6616, i = 3.41 degrees
        """
        if element_set == self.element_set:
            return self.elements.copy()
        return from_icrf(element_set, self.vector[:6], self.epoch_mjd_tdb)

    def covariance_root(self, element_set: ElementSet) -> Floats:
        """Return a matrix L such that L Lᵀ is the covariance in `element_set`.

        L is converted between element sets, because converting the covariance itself would lose its thinnest directions
        to rounding.

        Parameters
        ----------
        element_set
            One of ``"keplerian"``, ``"cometary"``, ``"equinoctial"``, ``"cartesian"`` and ``"icrf"``.

        Returns
        -------
        numpy.ndarray
            A square matrix, with a row for each element and then one for each parameter in `solved`. It is not
            triangular.

        Examples
        --------
        >>> import lovflow
        >>> import numpy as np
        >>> orbit = lovflow.read("catalogs/2024YR4-2025-01.toml")
        >>> root = orbit.covariance_root("icrf")
        >>> km_per_au = 149_597_870.7
        >>> print(f"The position is uncertain by {np.linalg.norm(root[:3]) * km_per_au:.0f} km.")
        The position is uncertain by 681 km.
        """
        values, vectors = np.linalg.eigh(self._correlation())
        root = np.sqrt(np.diag(self.covariance))[:, None] * vectors * np.sqrt(np.abs(values))
        if element_set != self.element_set:
            to_state = jacobian(self.element_set, self.elements, self.epoch_mjd_tdb)
            from_target = jacobian(element_set, self.elements_as(element_set), self.epoch_mjd_tdb)
            root[:6] = np.linalg.solve(from_target, to_state @ root[:6])
        return root

    def converted(self, element_set: ElementSet) -> "Orbit":
        """Return the same solution, with its covariance, in another element set.

        Parameters
        ----------
        element_set
            One of ``"keplerian"``, ``"cometary"``, ``"equinoctial"``, ``"cartesian"`` and ``"icrf"``.

        Returns
        -------
        Orbit
            The solution at the same epoch. Its covariance is mapped linearly.

        Raises
        ------
        InputError
            If the orbit is unbound and the element set cannot describe that.

        Examples
        --------
        >>> import lovflow
        >>> orbit = lovflow.read("catalogs/2024YR4-2025-01.toml")
        >>> orbit.converted("cometary").parameter_names
        ('q_au', 'e', 'i_deg', 'node_deg', 'peri_deg', 'perihelion_mjd_tdb')
        """
        if element_set == self.element_set:
            return self
        elements = self.elements_as(element_set)
        if not np.isfinite(elements).all():
            raise InputError(f"{self.name}: an unbound orbit has no {element_set} elements")
        root = self.covariance_root(element_set)
        return replace(self, element_set=element_set, elements=elements, covariance=root @ root.T)
