"""The least-squares problem, linearised about many orbits at once."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from lovflow.dynamics.ephemeris import body_states
from lovflow.dynamics.model import ForceModel
from lovflow.dynamics.propagation import states_at
from lovflow.fit.arc import Arc, length
from lovflow.fit.radar import Echoes
from lovflow.orbits.constants import GM_EARTH_AU3_D2, GM_SUN_AU3_D2, Floats, Mask
from lovflow.orbits.elements import COMPLEX_STEP
from lovflow.orbits.solution import A2_SLOT, VECTOR_SIZE, slot_of

# The prior, for arcs that fix no orbit: standard deviations of the eccentricity vector and ln(range / 1 au).
PRIOR_ECCENTRICITY = 0.5
PRIOR_LOG_RANGE = 2.0
# The robust cost grows as χ² up to about this χ, and as χ beyond.
ROBUST_CHI = 3.0
# Orbits times observations in one call of the kernel, which bounds the memory.
_BATCH_ROWS = 100_000
_HILL_AU = 0.01  # the Earth's Hill radius, beyond which even a slow object is not bound to the Earth


class Linearised(NamedTuple):
    """The least-squares cost near each of n orbits, as a quadratic function of a step δ in the parameters.

    After the step the cost is cost - |projected|² + |projected - factor δ|². `factor` (n, N, N) is the triangular root
    of the normal matrix, which is never formed because it would square the condition number. An orbit that cannot be
    propagated through the arc has an infinite cost.
    """

    factor: Floats
    projected: Floats
    cost: Floats


@dataclass(frozen=True, eq=False)
class Problem:
    """Observations, and the parameters to fit to them, which are the entries `slots` of the orbit vector at the epoch.

    The m optical observations come first, and then any radar `echoes`. `robust` gives large residuals less weight
    (see `ROBUST_CHI`), and `prior` adds the weak prior on eccentricity and range. A finite `a2_prior_au_d2` adds a
    Gaussian prior on A2, with mean zero and that standard deviation.
    """

    arc: Arc
    model: ForceModel
    epoch_mjd_tdb: float
    slots: list[int]
    robust: bool = False
    prior: bool = False
    echoes: Echoes | None = None
    a2_prior_au_d2: float = np.inf

    @property
    def mjd_tdb(self) -> Floats:
        return np.append(self.arc.mjd_tdb, self.echoes.mjd_tdb) if self.echoes else self.arc.mjd_tdb

    def on(self, rows: NDArray[Any]) -> "Problem":
        """Return the same problem with only the observations in `rows`. With radar, `rows` must be a mask."""
        if not self.echoes:
            return replace(self, arc=self.arc[rows])
        return replace(self, arc=self.arc[rows[: len(self.arc)]], echoes=self.echoes[rows[len(self.arc) :]])

    def also_fitting(self, names: Iterable[str]) -> "Problem":
        """Return the same problem with these non-gravitational parameters among those to fit."""
        return replace(self, slots=sorted({*self.slots, *map(slot_of, names)}))

    def at(self, epoch_mjd_tdb: float, vectors: Floats) -> tuple["Problem", Floats]:
        """Return the same problem at another epoch, and the orbits (n, 10) propagated to that epoch."""
        epoch = np.array([epoch_mjd_tdb])
        states = states_at(self.model, self.epoch_mjd_tdb, vectors, epoch, None)[0][:, 0]
        moved = np.hstack([states - body_states(self.model, "Sun", epoch), vectors[:, 6:]])
        return replace(self, epoch_mjd_tdb=epoch_mjd_tdb), moved

    def in_vector(self, steps: Floats) -> Floats:
        """Expand steps of the fitted parameters (..., N) with zeros, to steps of the orbit vector (..., 10)."""
        return steps @ np.eye(VECTOR_SIZE)[self.slots]

    def states(self, vectors: Floats) -> Floats:
        """Propagate orbits (n, 10), and return their barycentric states (n, m, 6) at the times of observation."""
        return states_at(self.model, self.epoch_mjd_tdb, vectors, self.mjd_tdb, None)[0]

    def _whitened(self, states: Floats, partials: Floats | None = None) -> Floats:
        """Return what `equations` does, from propagated states. Without `partials` it has only the residual column.

        A radar measurement is one number, so its second row is zero.
        """

        def stacked(model: Arc | Echoes, rows: slice) -> Floats:
            residual, slopes = model.residuals(states[:, rows], None if partials is None else partials[:, rows])
            return np.concatenate([slopes, residual[..., None]], axis=-1)

        optical = self.arc.whitening @ stacked(self.arc, slice(len(self.arc)))
        if not self.echoes:
            return optical
        radar = stacked(self.echoes, slice(len(self.arc), None)) / self.echoes.sigma[:, None]
        return np.hstack([optical, np.stack([radar, np.zeros_like(radar)], axis=2)])

    @np.errstate(all="ignore")
    def chi2(self, vectors: Floats) -> Floats:
        """Return χ² (n, m) for each orbit and observation. It is infinite where the orbit does not get that far."""
        chi2 = (self._whitened(self.states(vectors)) ** 2).sum(axis=(2, 3))
        return np.where(np.isnan(chi2), np.inf, chi2)

    @np.errstate(all="ignore")
    def equations(self, vectors: Floats) -> Floats:
        """Return the observation equations (n, m, 2, N + 1): the partials, with the residual as the last column.

        They are whitened, which means scaled so that the observations' errors are independent and of unit variance.
        """
        variations = np.tile(np.eye(VECTOR_SIZE)[self.slots], (len(vectors), 1, 1))
        return self._whitened(*states_at(self.model, self.epoch_mjd_tdb, vectors, self.mjd_tdb, variations))

    def earth_state(self) -> Floats:
        """Return the Earth's heliocentric state at the epoch."""
        epoch = np.array([self.epoch_mjd_tdb])
        return (body_states(self.model, "Earth", epoch) - body_states(self.model, "Sun", epoch))[0]

    def is_bound_to_earth(self, vectors: Floats) -> Mask:
        """Return whether each orbit (n, 10) is bound to the Earth at the epoch."""
        geocentric = vectors[:, :6] - self.earth_state()
        distance_au, speed_au_d = length(geocentric.reshape(-1, 2, 3))[..., 0].T
        return (distance_au < _HILL_AU) & (speed_au_d**2 < 2 * GM_EARTH_AU3_D2 / distance_au)

    def prior_equations(self, vectors: Floats) -> Floats:
        """Return the weak prior on the eccentricity vector and the range, as rows (n, 4, N + 1) like `equations`."""
        states = vectors[:, None, :6] + 1j * COMPLEX_STEP * np.eye(VECTOR_SIZE)[self.slots, :6]
        r, v = states[..., :3], states[..., 3:]
        eccentricity = np.cross(v, np.cross(r, v)) / GM_SUN_AU3_D2 - r / length(r)
        log_range = np.log(length(r - self.earth_state()[:3]))
        values = np.concatenate([eccentricity / PRIOR_ECCENTRICITY, log_range / PRIOR_LOG_RANGE], axis=-1)
        return np.concatenate([values.imag / COMPLEX_STEP, -values[:, :1].real], axis=1).mT

    def _a2_equation(self, vectors: Floats) -> Floats:
        """Return the prior on A2 as one more row (n, 1, N + 1) like those of `equations`."""
        slopes = np.tile(np.equal(self.slots, A2_SLOT), (len(vectors), 1))
        return np.column_stack([slopes, -vectors[:, A2_SLOT]])[:, None] / self.a2_prior_au_d2

    def linearise(self, vectors: Floats) -> Linearised:
        """Return the cost of each orbit (n, 10) and its quadratic model, including any priors and robust weights."""
        size = max(1, _BATCH_ROWS // len(self.arc))
        batches = [self._linearise(vectors[first : first + size]) for first in range(0, len(vectors), size)]
        return Linearised(*map(np.concatenate, zip(*batches, strict=True)))

    @np.errstate(all="ignore")
    def _linearise(self, vectors: Floats) -> Linearised:
        count, equations = len(self.slots), self.equations(vectors)
        cost = (equations[..., -1] ** 2).sum(axis=2)
        if self.robust:
            softening = np.sqrt(1 + cost / ROBUST_CHI**2)
            cost = 2 * cost / (1 + softening)
            equations /= np.sqrt(softening)[..., None, None]
        rows, cost = equations.reshape(len(vectors), -1, count + 1), cost.sum(axis=1)
        priors = [self.prior_equations(vectors)] if self.prior else []
        for prior in priors + ([self._a2_equation(vectors)] if self.a2_prior_au_d2 < np.inf else []):
            rows, cost = np.concatenate([rows, prior], axis=1), cost + (prior[..., -1] ** 2).sum(axis=1)
        triangle = np.asarray(np.linalg.qr(rows, mode="r"))[:, :count]
        lost = ~np.isfinite(triangle).all(axis=(1, 2)) | ~triangle.diagonal(axis1=1, axis2=2).all(axis=1)
        triangle[lost], cost[lost] = np.eye(count, count + 1), np.inf
        return Linearised(triangle[..., :count], triangle[..., count], cost)
