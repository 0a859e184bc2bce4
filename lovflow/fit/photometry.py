"""The absolute magnitude, from the H-G law (Bowell et al. 1989)."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from lovflow.fit.arc import length
from lovflow.fit.station_weights import likely_techniques
from lovflow.orbits.constants import Floats

SLOPE = 0.15
# V less the band's magnitude for a typical asteroid, from the MPC's table of May 2026.
_TO_V_MAG = {
    "U": -1.3, "B": -0.8, "V": 0.0, "R": 0.4, "I": 0.8, "Y": 0.7, "J": 1.2, "H": 1.4, "K": 1.7, "L": 0.2,
    "C": 0.4, "W": 0.4, "G": 0.28, "u": -2.5, "g": -0.28, "r": 0.23, "i": 0.39, "z": 0.37, "y": 0.36,
    "w": 0.16, "c": -0.05, "o": 0.33, "v": 0.0,
}  # fmt: skip
# The table has no entry for a survey's or a photometric system's version of a filter, so the plain filter's is used.
_FILTERS = {"A": "co", "L": "ugrizy", "P": "grizyw", "S": "griz"}  # of ATLAS, LSST, Pan-STARRS and Sloan
_TO_V_MAG |= {survey + band: _TO_V_MAG[band] for survey, bands in _FILTERS.items() for band in bands}
_TO_V_MAG |= {band: _TO_V_MAG[band[0]] for band in ("Uj", "Bj", "Vj", "Rc", "Ic")}
_SOME_VISIBLE_BAND = ("", "UNK", "VR", "Gb", "Gr")  # all within about half a magnitude of V


def v_mag(records: NDArray[Any]) -> Floats:
    """Return each record's magnitude converted to the V band, or NaN if its band has no known correction.

    If no record can be converted, magnitudes in some visible band are taken as V, since a rough size is better than
    none.
    """
    is_plate = np.isin(likely_techniques(records), ("P", "A"))  # plates saw blue light, as the MPC assumes too
    bands = np.where((records["band"] == "") & is_plate, "B", records["band"])
    corrected = records["magnitude"] + [_TO_V_MAG.get(band, np.nan) for band in bands.tolist()]
    if np.isfinite(corrected).any():
        return corrected
    return np.where(np.isin(bands, _SOME_VISIBLE_BAND), records["magnitude"], np.nan)


def dimming_mag(from_observer_au: Floats, from_sun_au: Floats) -> Floats:
    """Return V - H, from the object's positions (..., 3) relative to the observer and to the Sun."""
    range_au, distance_au = length(from_observer_au)[..., 0], length(from_sun_au)[..., 0]
    cos_phase = np.clip((from_observer_au * from_sun_au).sum(axis=-1) / (range_au * distance_au), -0.99, 1)
    half = np.tan(np.arccos(cos_phase) / 2)
    phase_law = (1 - SLOPE) * np.exp(-3.33 * half**0.63) + SLOPE * np.exp(-1.87 * half**1.22)
    return 5 * np.log10(range_au * distance_au) - 2.5 * np.log10(phase_law)


def absolute_magnitude(records: NDArray[Any], from_observer_au: Floats, from_sun_au: Floats) -> float | None:
    """Return the median H of the records, given the object's positions (m, 3), or None without a usable magnitude."""
    h_mag = v_mag(records) - dimming_mag(from_observer_au, from_sun_au)
    h_mag = h_mag[np.isfinite(h_mag)]
    return round(float(np.median(h_mag)), 2) if len(h_mag) else None
