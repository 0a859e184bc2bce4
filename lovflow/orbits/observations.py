"""Optical astrometry of one object, as the readers give it to the fit."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

# One record per observation. Angles on the sky in right ascension are already multiplied by cos(dec).
# A float that the file does not give is NaN, and a text is empty.
OBSERVATION = np.dtype(
    [
        ("mjd_utc", "f8"),  # UT before 1962
        ("ra_deg", "f8"),  # ICRF, as reported: no bias is removed
        ("dec_deg", "f8"),
        ("station", "U4"),
        ("technique", "U1"),  # the MPC's column 15, also for ADES modes
        ("catalog", "U1"),  # the MPC's column 72, also for ADES catalogue names
        ("program", "U2"),
        ("magnitude", "f8"),
        ("band", "U3"),
        ("geocentric_km", "f8", (3,)),  # a spacecraft's ICRF position
        (
            "geodetic",
            "f8",
            (3,),
        ),  # a roving observer's east longitude (deg), latitude (deg) and WGS84 height (m)
        ("resolution_arcsec", "f8", (2,)),  # of the last reported digit
        ("reported_rms_arcsec", "f8", (2,)),  # the observer's own uncertainty (ADES)
        ("reported_correlation", "f8"),
        ("sigma_arcsec", "f8", (2,)),  # an orbit computer's final weight (.rwo)
        ("bias_arcsec", "f8", (2,)),  # to be subtracted (.rwo)
        ("residual_arcsec", "f8", (2,)),  # that orbit computer's residual (.rwo)
        ("selection", "i1"),  # that orbit computer's choice: 1 used, 0 rejected, -1 not stated
        ("file_index", "i4"),  # into Astrometry.files
        ("line", "i4"),  # 1-based, for messages
    ]
)


def blank_observations(count: int) -> NDArray[Any]:
    """Records in which nothing is stated."""
    records = np.zeros(count, OBSERVATION)
    for name in OBSERVATION.names or ():
        if records[name].dtype.kind == "f":
            records[name] = np.nan
    records["selection"] = -1
    return records


@dataclass(frozen=True, eq=False)
class Astrometry:
    """The optical observations of one object, in time order, and the count of radar records left out."""

    name: str
    records: NDArray[Any]
    files: tuple[str, ...] = ()
    radar_count: int = 0

    def place(self, row: int) -> str:
        """Where an observation came from, for a message."""
        record = self.records[row]
        return f"{self.files[record['file_index']]}, line {record['line']}" if self.files else f"observation {row + 1}"
