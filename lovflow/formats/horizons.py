"""Read an orbit from the header of a JPL Horizons ephemeris. Times are TDB.

The header gives the covariance by its square root, under the key SRC.
"""

import math
import re
from pathlib import Path
from typing import Any

import numpy as np

from lovflow.errors import InputError
from lovflow.formats.designations import designation
from lovflow.formats.solutions import (
    DELAY,
    LAW_CONSTANTS,
    from_julian_date,
    labelled_covariance,
    orbit_of,
    warn_of_held_delay,
)
from lovflow.formats.text import STANDARD_INPUT, lines, located, number
from lovflow.orbits.solution import NONGRAV_NAMES, WATER_ICE_LAW, DistanceLaw, Orbit, distance_law

_ELEMENTS = ("QR", "EC", "IN", "OM", "W", "TP")  # in lovflow's order
_SRC_ROWS = ("EC", "QR", "TP", "OM", "W", "IN")  # the rows of the parameters that EST lists come after these
_SRC_IN_RADIANS = ("OM", "W", "IN")
_KEY = re.compile(r"(?<![\w-])([A-Za-z][\w-]{0,9}) {0,5}=")
# Headings give units in brackets, like "(AMRAT=m^2/kg;A1-A3=au/d^2;DT=days;R0=au)", and those are not values.
_UNITS_OR_QUOTE = re.compile(r"""\([^()]*\)|['"]""")
_NAME = re.compile(r"^ *(?:JPL/HORIZONS +(\S.*?)  |Target body name: (.*?) *(?:\{|$))", re.MULTILINE)


def is_horizons(text: str) -> bool:
    return {"EC", "QR", "TP"} <= {key.upper() for key in _KEY.findall(text[:20_000])}


def parse_horizons(text: str, path: Path) -> Orbit:
    """Return the orbit in a Horizons header, or raise `NoCovarianceError` if the header has no SRC."""
    header = text.partition("$$SOE")[0]  # the ephemeris itself may repeat the keys
    words = _words(header)

    def given(key: str) -> str:
        if not words.get(key):
            raise InputError(f"{key} is missing; is the header truncated?")
        return words[key][0][1]

    def value(key: str) -> float:
        text = given(key)
        with located(f"line {words[key][0][0]}"):
            return (from_julian_date if key in ("EPOCH", "TP") else number)(text, key)

    labels = [*_SRC_ROWS, *(name for _, word in words.get("EST", []) for name in word.upper().split(",") if name)]
    solved: tuple[str, ...] = ()
    covariance = None
    if "SRC" in words:
        if re.search(r"\d\Z", header) and not re.search(r"\bG *= *[\d.]+\Z", header[-40:]):
            raise InputError("the file may stop in the middle of a number; if it is whole, end its last line")
        covariance, solved = labelled_covariance(labels, _covariance(words["SRC"], labels), _ELEMENTS)
    stated = [name for name in NONGRAV_NAMES if name in solved or (name in words and value(name))]
    optional: dict[str, Any] = {}
    if {"A1", "A2", "A3"}.intersection(stated):
        # Horizons assumes the water-ice law for typed elements. A solution that omits the law may be truncated.
        is_default = covariance is None and words.keys().isdisjoint(LAW_CONSTANTS)
        optional["law"] = WATER_ICE_LAW if is_default else DistanceLaw(*map(value, LAW_CONSTANTS))
        if DELAY in words or DELAY in labels:
            optional["law"] = distance_law(*optional["law"], delay_d=value(DELAY))
    for key, argument, factor in (("H", "h_mag", 1), ("RAD", "diameter_km", 2)):
        if key in words and given(key) != "n.a.":
            optional[argument] = factor * value(key)
    orbit = orbit_of(
        _name(header, path),
        "this Horizons header has no covariance (SRC); `lovflow fetch` gets JPL's orbit with one",
        epoch_mjd_tdb=value("EPOCH"),
        element_set="cometary",
        elements=np.array([value(key) for key in _ELEMENTS]),
        covariance=covariance,
        solved=solved,
        nongrav={name: value(name) for name in stated},
        credit="NASA/JPL Horizons",
        **optional,
    )
    warn_of_held_delay(orbit.name, labels, orbit.law.delay_d)
    return orbit


def _words(header: str) -> dict[str, list[tuple[int, str]]]:
    """Return the words that follow the first occurrence of each ``KEY=``, each with its line number.

    Only the values of SRC may continue over several lines.
    """
    words: dict[str, list[tuple[int, str]]] = {}
    current: list[tuple[int, str]] = []
    for line_number, line in lines(header):
        before, *pairs = _KEY.split(_UNITS_OR_QUOTE.sub(" ", line.partition("!")[0]))
        if current is words.get("SRC") and re.match(r"\s*[-+.]*\d", before):
            current += [(line_number, word) for word in before.split()]
        else:
            current = []
        for key, rest in zip(pairs[::2], pairs[1::2], strict=True):
            current = [(line_number, word) for word in rest.split()]
            if words.setdefault(key.upper(), current) is not current and key.upper() == "SRC":
                raise InputError(f"line {line_number}: SRC is given twice; put each orbit in a file of its own")
    return words


def _covariance(words: list[tuple[int, str]], labels: list[str]) -> list[list[float]]:
    """Return the covariance U Uᵀ, where SRC lists the upper triangle U by columns. Angles are converted to degrees."""
    size = len(labels)
    if len(words) != size * (size + 1) // 2:
        raise InputError(
            f"SRC holds {len(words)} numbers where {size * (size + 1) // 2} are needed for six elements and "
            f"the {size - 6} parameters of EST; is the header truncated?"
        )
    root = np.zeros((size, size))
    root.T[np.tril_indices(size)] = [number(word, f"line {line_number}: a value of SRC") for line_number, word in words]
    root[[labels.index(label) for label in _SRC_IN_RADIANS]] *= math.degrees(1)
    return (root @ root.T).tolist()


def _name(header: str, path: Path) -> str:
    """Return the object's name from the header or, if the header has none, from the file's name."""
    if named := _NAME.search(header):
        name = named[1] or named[2]
        return designation(name) or designation(name.partition(" (")[0]) or name
    stem = "horizons" if path == STANDARD_INPUT else path.name.partition(".")[0] or path.name
    return designation(stem) or stem
