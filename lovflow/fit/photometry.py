"""The absolute magnitude, from the H-G law (Bowell et al. 1989)."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from lovflow.fit.arc import length
from lovflow.orbits.constants import Floats

SLOPE = 0.15
# V less the band's magnitude for a typical asteroid, after the MPC. It reads a blank band as B.
_TO_V_MAG = {
    "": -0.8, "U": -1.3, "B": -0.8, "V": 0.0, "R": 0.4, "I": 0.8, "C": 0.4, "W": 0.4, "G": 0.28,
    "g": -0.35, "r": 0.14, "i": 0.32, "z": 0.26, "y": 0.32, "w": -0.13, "c": -0.05, "o": 0.33, "v": 0.0,
}  # fmt: skip


def _to_v_mag(band: str) -> float:
    """ADES puts a survey's letter before the filter's (Pw, Ao, Sr), but a system's after it (Vj, Rc)."""
    letter = band[1] if len(band) == 2 and band[0] in "ALPS" else band[:1]
    return _TO_V_MAG.get(letter, np.nan)


def absolute_magnitude(records: NDArray[Any], from_observer_au: Floats, from_sun_au: Floats) -> float | None:
    """The median H from the magnitudes in known bands, given the object's positions (m, 3)."""
    range_au, distance_au = length(from_observer_au)[:, 0], length(from_sun_au)[:, 0]
    cos_phase = np.clip((from_observer_au * from_sun_au).sum(axis=1) / (range_au * distance_au), -0.99, 1)
    half = np.tan(np.arccos(cos_phase) / 2)
    phase_law = (1 - SLOPE) * np.exp(-3.33 * half**0.63) + SLOPE * np.exp(-1.87 * half**1.22)
    v_mag = records["magnitude"] + [_to_v_mag(band.strip()) for band in records["band"].tolist()]
    h_mag = v_mag - 5 * np.log10(range_au * distance_au) + 2.5 * np.log10(phase_law)
    h_mag = h_mag[np.isfinite(h_mag)]
    return round(float(np.median(h_mag)), 2) if len(h_mag) else None
