"""Propagates orbits to find which of them hit on one impactor's body and date, and where they land."""

from typing import NamedTuple

import numpy as np

from lovflow.dynamics.model import MOON, ForceModel
from lovflow.dynamics.propagation import propagate
from lovflow.orbits.constants import Floats, Ints
from lovflow.places.moon import lunar_site
from lovflow.probing.point import PASSAGE_D, SHORT_PASSAGE_D
from lovflow.risk.dates import span_mjd_tdb
from lovflow.risk.impact_site import Site, site


class Goal(NamedTuple):
    """The impacts that count as one impactor's: those on its body within its span of time.

    `height_km` is the height above the Earth at which the impact sites are wanted.
    """

    model: ForceModel
    body: int
    first_mjd_tdb: float
    last_mjd_tdb: float
    height_km: float

    @staticmethod
    def of(model: ForceModel, impactor: np.void, height_km: float) -> "Goal":
        """Build the goal of an IMPACTOR row, with a margin of one passage on either side of its impact times.

        The margin is shorter for the Moon and for a captured orbit, where the next passage can follow soon.
        """
        returns_soon = impactor["body"] == MOON or impactor["v_infinity_km_s"] == 0
        first, last = span_mjd_tdb(impactor, SHORT_PASSAGE_D if returns_soon else PASSAGE_D)
        return Goal(model, int(impactor["body"]), float(first), float(last), height_km)

    def impacts(self, epoch_mjd_tdb: float, vectors: Floats) -> tuple[Ints, Floats, Floats]:
        """Propagate orbit vectors; return the indices of those that hit, and their impact states and times.

        The states are on the body's sphere.
        """
        found = propagate(self.model, epoch_mjd_tdb, vectors, self.last_mjd_tdb, watch_from_mjd_tdb=np.inf).encounters
        found = found.take(found.is_impact & (found.body == self.body) & (found.mjd_tdb >= self.first_mjd_tdb))
        return found.orbit, found.states[:, 0], found.mjd_tdb

    def sites(self, epoch_mjd_tdb: float, vectors: Floats) -> tuple[Ints, Site]:
        """Propagate orbit vectors; return the indices of those that hit, and their impact sites."""
        rows, states, mjd_tdb = self.impacts(epoch_mjd_tdb, vectors)
        return rows, lunar_site(states, mjd_tdb) if self.body == MOON else site(states, mjd_tdb, self.height_km)
