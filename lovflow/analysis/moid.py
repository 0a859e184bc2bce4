"""Computes how close a result's nominal orbit comes to the Earth's orbit."""

import numpy as np
import xarray as xr

from lovflow.dynamics.ephemeris import body_states
from lovflow.dynamics.model import ForceModel
from lovflow.places.moid import moid_au


def earth_moid_au(results: xr.DataTree) -> float:
    """Return the MOID with the Earth at the orbit's epoch, or raise `InputError` if DE440 does not cover that epoch.

    The Earth is taken from DE440, since the ephemeris that the run used may not be at hand.
    """
    epoch_mjd_tdb, state = float(results["orbit"]["epoch_mjd_tdb"]), np.array(results["orbit"]["vector"])[:6]
    earth, sun = (body_states(ForceModel(), body, np.array([epoch_mjd_tdb]))[0] for body in ("Earth", "Sun"))
    return moid_au(state, earth - sun)
