"""Read the fields that an observer has searched, from a CSV file or a DataFrame."""

import csv
import math
import re
import warnings
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import erfa
import numpy as np
import pandas as pd

from lovflow.errors import InputError, LovflowWarning
from lovflow.formats.text import label, lines_with_tabs, located, number, read_text, shown
from lovflow.orbits.constants import Floats
from lovflow.orbits.timescales import is_day, parse_date

MOST_FIELDS = 2000  # each takes some 10 ms for the likeliest impactors
_WIDEST_ARCMIN = 5400.0  # a flat field cannot be much wider than 90 degrees
# The names that each column may have, once their case and all but their letters are dropped.
_NAMES = {
    "time": ("time", "at", "obstime", "date", "utc"),
    "station": ("station", "stn", "code"),
    "ra_deg": ("radeg", "ra"),
    "dec_deg": ("decdeg", "dec"),
    "width_arcmin": ("widtharcmin", "width"),
    "height_arcmin": ("heightarcmin", "height"),
    "limit_mag": ("limitmag", "limitingmag", "limitingmagnitude", "limit", "maglimit"),
    "exposure_s": ("exposures", "exposure", "exptime"),
}
_COLUMNS = {alias: name for name, aliases in _NAMES.items() for alias in aliases}
# If such a column were ignored, a field could seem deeper or larger than it was, or taken at another time.
_MAY_MATTER = re.compile(r"lim|mag|depth|exp|time|date|\but\b|jd|width|height|size", re.IGNORECASE)
_OTHER_UNIT = re.compile(r"[\"″°]|''")
_RANGES = {
    "ra_deg": (0, 360),
    "dec_deg": (-90, 90),
    "width_arcmin": (1e-4, _WIDEST_ARCMIN),
    "height_arcmin": (1e-4, _WIDEST_ARCMIN),
    "limit_mag": (0, 40),
    "exposure_s": (0, 1e5),
}
_NEEDED = {
    "time": "the time is missing; give `time`",
    "station": "the station is missing; give `station`",
    "limit_mag": "there is no limiting magnitude, and without one an empty field rules nothing out; give `limit_mag`",
}


class Rectangle(NamedTuple):
    """A rectangle on the sky whose sides run north and east at its centre."""

    ra_deg: float
    dec_deg: float
    width_arcmin: float
    height_arcmin: float

    @staticmethod
    def of(values: Any) -> "Rectangle":
        """Return the rectangle that a user gave as four numbers, or raise `InputError`."""
        if isinstance(values, str) or not hasattr(values, "__len__") or len(values) != len(Rectangle._fields):
            raise InputError("`field` needs four numbers: RA and Dec in degrees, and width and height in arcminutes")
        return Rectangle(*map(_checked, Rectangle._fields, values))

    def _axes(self) -> Floats:
        """Return the unit vectors to the east, to the north and to the centre."""
        ra, dec = math.radians(self.ra_deg), math.radians(self.dec_deg)
        return np.array([erfa.s2c(ra + np.pi / 2, 0.0), erfa.s2c(ra, dec + np.pi / 2), erfa.s2c(ra, dec)])

    def _half_sides(self) -> Floats:
        return np.tan(np.radians([self.width_arcmin, self.height_arcmin]) / 120)

    @property
    def centre(self) -> Floats:
        return np.asarray(self._axes()[2])

    def holds(self, directions: Floats) -> np.ndarray:
        """Tell which directions (n, 3) lie inside. One that is NaN does not."""
        own = directions @ self._axes().T
        return np.asarray((np.abs(own[:, :2]) <= own[:, 2:] * self._half_sides()).all(axis=1))

    def outline(self) -> Floats:
        """Return the directions of the corners, with the first one again at the end."""
        corners = np.array([(1, 1), (1, -1), (-1, -1), (-1, 1), (1, 1)]) * self._half_sides()
        return np.asarray(erfa.pn(np.column_stack([corners, np.ones(len(corners))]) @ self._axes())[1])


class SkyField(NamedTuple):
    """A field in which the object was not found."""

    place: str  # where the user gave it, for messages
    station: str
    mjd_tdb: float
    rectangle: Rectangle
    limit_mag: float
    exposure_s: float


def _checked(name: str, given: Any) -> float:
    if name in ("ra_deg", "dec_deg") and re.search(r"\d[: hd]+\d", str(given)):
        raise InputError(f"{name} is {shown(given)}; give it in decimal degrees")
    value, (low, high) = number(given.item() if isinstance(given, np.generic) else given, name), _RANGES[name]
    if not low <= value <= high:
        raise InputError(f"{name} must lie between {low:g} and {high:g}, and is {value:g}")
    return value


def sky_field(place: str, values: Mapping[str, Any]) -> SkyField:
    """Return the field with these values, by the names of the columns. A missing one is None."""
    with located(place):
        if missing := [name for name in _NAMES if values.get(name) is None]:
            raise InputError(_NEEDED.get(missing[0], f"{missing[0]} is missing"))
        time = values["time"]
        mjd_tdb = parse_date(time.isoformat() if hasattr(time, "isoformat") else str(time))
        if is_day(str(time).strip()):
            warnings.warn(f"{place} has a day and no hour, so it is taken at 0 h UTC", LovflowWarning, stacklevel=2)
        rectangle = Rectangle.of([values[name] for name in Rectangle._fields])
        # A spreadsheet turns the code 033 into a number.
        station = str(values["station"]).strip().removesuffix(".0").zfill(3)
        return SkyField(
            place, station, mjd_tdb, rectangle, *(_checked(key, values[key]) for key in ("limit_mag", "exposure_s"))
        )


def _header(cells: list[Any]) -> list[str]:
    names = [_COLUMNS.get(re.sub(r"[^a-z]", "", str(cell).lower()), "") for cell in cells]
    if repeated := [name for name in names if name and names.count(name) > 1]:
        raise InputError(f"two columns give {repeated[0]}")
    if "ra_deg" not in names:
        raise InputError(
            f"the first row must name the columns, like {','.join(_NAMES)}, and is {shown(','.join(map(str, cells)))}"
        )
    for name, cell in zip(names, map(str, cells), strict=True):
        if name in ("width_arcmin", "height_arcmin") and _OTHER_UNIT.search(cell):
            raise InputError(f"the column {shown(cell)} must be in arcminutes")
        if not name and _MAY_MATTER.search(cell):
            raise InputError(
                f"the column {shown(cell)} may matter, but is none of {', '.join(_NAMES)}; rename or remove it"
            )
    if ignored := [shown(str(cell)) for name, cell in zip(names, cells, strict=True) if not name and str(cell).strip()]:
        warnings.warn(f"these columns of the fields are ignored: {', '.join(ignored)}", LovflowWarning, stacklevel=2)
    return names


def _csv_rows(path: Path) -> Iterator[tuple[str, dict[str, Any]]]:
    names: list[str] = []
    delimiter = ","
    for line_number, line in lines_with_tabs(read_text(path)):
        if not line.strip(" \t,;") or line.lstrip().startswith(("#", "sep=")):
            continue
        with located(f"line {line_number}"):
            if not names:
                delimiter = max(",;\t|", key=line.count)
                names = _header(next(csv.reader([line], delimiter=delimiter, skipinitialspace=True)))
                continue
            cells = [cell.strip() for cell in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))]
            if any(cells[len(names) :]):
                raise InputError(f"the row has {len(cells)} cells, and the first row {len(names)}")
        row = {name: cell for name, cell in zip(names, cells, strict=False) if cell}
        if delimiter != ",":  # as where a spreadsheet writes a decimal comma
            row |= {name: cell.replace(",", ".") for name, cell in row.items() if name in _RANGES}
        yield f"{label(path)}, line {line_number}", row


def _frame_rows(frame: pd.DataFrame) -> Iterator[tuple[str, dict[str, Any]]]:
    names = _header(list(frame.columns))
    for row_number, cells in enumerate(frame.itertuples(index=False), 1):
        row = {name: cell for name, cell in zip(names, cells, strict=True) if name and not pd.isna(cell)}
        yield f"the DataFrame, row {row_number}", row


def read_fields(source: Path | pd.DataFrame, defaults: Mapping[str, Any]) -> list[SkyField]:
    """Return the fields of a table. `defaults` stand in for the columns and cells that it lacks."""
    with located(label(source) if isinstance(source, Path) else "the DataFrame"):
        rows = list(_csv_rows(source) if isinstance(source, Path) else _frame_rows(source))
        if not 1 <= len(rows) <= MOST_FIELDS:
            raise InputError(f"it has {len(rows):,} fields, and must have between 1 and {MOST_FIELDS:,}")
    return [sky_field(place, {**defaults, **row}) for place, row in rows]
