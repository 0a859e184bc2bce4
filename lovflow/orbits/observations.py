"""Optical and radar astrometry of one object, as the readers give it to the fit."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

EARTH_SPK_ID = 399
# The bodies relative to which a spacecraft's position may be given, by SPICE ID. 0 is the solar system's barycentre.
CENTRES = {
    0: "", 10: "Sun", EARTH_SPK_ID: "Earth", 301: "Moon", 1: "Mercury", 199: "Mercury", 2: "Venus", 299: "Venus",
    4: "Mars", 499: "Mars", 5: "Jupiter", 6: "Saturn", 7: "Uranus", 8: "Neptune", 9: "Pluto",
}  # fmt: skip
DATAFRAME = "the DataFrame"  # used in place of a file name for observations that come from a DataFrame

# One record per observation. Angles on the sky in right ascension are already multiplied by cos(dec).
# A float that the file does not give is NaN, and a text is empty.
OBSERVATION = np.dtype(
    [
        ("mjd_utc", "f8"),  # UT before 1962; for a leap second see `reported_mjd_utc`
        ("ra_deg", "f8"),  # ICRF, as reported: no bias is removed
        ("dec_deg", "f8"),
        ("station", "U12"),
        ("technique", "U1"),  # the MPC's column 15, also for ADES modes
        ("catalog", "U1"),  # the MPC's column 72, also for ADES catalogue names
        ("program", "U2"),  # the MPC's column 14, also for ADES's program codes
        ("magnitude", "f8"),
        ("band", "U3"),
        ("geocentric_km", "f8", (3,)),  # a spacecraft's ICRF position relative to `centre_spk_id`, usually the Earth
        ("centre_spk_id", "i4"),  # one of CENTRES
        (
            "geodetic",
            "f8",
            (3,),
        ),  # a roving observer's east longitude (deg), latitude (deg) and WGS84 height (m)
        ("resolution_arcsec", "f8", (2,)),  # the unit of the last reported digit
        ("time_resolution_s", "f8"),  # the unit of the time's last reported digit (80 columns, ADES's precTime)
        ("reported_rms_arcsec", "f8", (2,)),  # the observer's own uncertainty (ADES)
        # The next two go with `sigma_arcsec` where that is given, and otherwise with the observer's uncertainty.
        ("reported_correlation", "f8"),
        ("reported_time_rms_s", "f8"),  # of the observer's clock, random and systematic together (ADES)
        ("sigma_arcsec", "f8", (2,)),  # an orbit computer's final weight (.rwo, ADES)
        ("bias_arcsec", "f8", (2,)),  # to be subtracted (.rwo, ADES, or a debiasing table)
        ("residual_arcsec", "f8", (2,)),  # that orbit computer's residual (.rwo)
        ("selection", "i1"),  # the file's choice: 1 used, 0 rejected, -1 not stated
        ("file_index", "i4"),  # into Astrometry.files
        ("line", "i4"),  # 1-based, for messages
    ]
)

# One record per radar measurement. As in OrbFit, a delay is given as half the round trip in km, and a Doppler shift as
# the rate of that in km/day. A record without a `value` or a `sigma` cannot be fitted.
ECHO = np.dtype(
    [
        ("mjd_utc", "f8"),  # of the reception
        ("is_delay", "?"),
        ("value", "f8"),
        ("sigma", "f8"),
        ("transmitter", "U12"),  # the MPC's code, or what the file calls a station that has none
        ("receiver", "U12"),
        ("is_surface", "?"),  # whether it is the echo's peak, and not reduced to the centre of mass
        ("residual", "f8"),  # the residual in an orbit computer's own fit (.rwo)
        ("selection", "i1"),
        ("file_index", "i4"),
        ("line", "i4"),
    ]
)


def blank_observations(count: int, dtype: np.dtype[Any] = OBSERVATION) -> NDArray[Any]:
    """Return `count` records in which nothing is stated: floats are NaN, texts are empty and `selection` is -1."""
    records = np.zeros(count, dtype)
    for name in dtype.names or ():
        if records[name].dtype.kind == "f":
            records[name] = np.nan
    records["selection"] = -1
    if dtype == OBSERVATION:
        records["centre_spk_id"] = EARTH_SPK_ID
    return records


def place_in(file: str, line: int) -> str:
    """Return the file and line of a record, for a message. A DataFrame or a Parquet file has rows instead of lines."""
    has_rows = file == DATAFRAME or file.lower().endswith((".parquet", ".pq"))
    return f"{file}, {'row' if has_rows else 'line'} {line}"


class LeftOut(NamedTuple):
    """The number of records that were read but not used for one reason, and the file and line of the first few."""

    reason: str
    records: int
    places: tuple[str, ...]


PLACES_NAMED = 5  # how many records a `LeftOut` names: enough to find a few mistakes, and still fit on one line


@dataclass(frozen=True, eq=False)
class Astrometry:
    """The optical observations (`records`) and the radar measurements of one object, each in time order.

    `left_out` are further records that its files have, and `notes` the warnings from reading them. `h_mag` and
    `diameter_km` are a size that is known from elsewhere, which overrides the one from the magnitudes.
    """

    name: str
    records: NDArray[Any]
    files: tuple[str, ...] = ()
    radar: NDArray[Any] = field(default_factory=lambda: blank_observations(0, ECHO))
    left_out: tuple[LeftOut, ...] = ()
    notes: tuple[str, ...] = ()
    h_mag: float | None = field(default=None, kw_only=True)
    diameter_km: float | None = field(default=None, kw_only=True)

    @property
    def radar_count(self) -> int:
        return len(self.radar)

    def listed_as(self, reason: str, rows: NDArray[np.bool_], *, of_radar: bool) -> list[LeftOut]:
        """Return the entry that reports the marked records as left out, or no entry if none is marked."""
        places = tuple(self.place(row, of_radar=of_radar) for row in np.flatnonzero(rows)[:PLACES_NAMED].tolist())
        return [LeftOut(reason, int(rows.sum()), places)] if places else []

    def place(self, row: int, *, of_radar: bool = False) -> str:
        """Return the file and line of an observation for a message, or its number if there are no files."""
        record = (self.radar if of_radar else self.records)[row]
        if self.files:
            return place_in(self.files[record["file_index"]], record["line"])
        return f"{'radar measurement' if of_radar else 'observation'} {row + 1}"
