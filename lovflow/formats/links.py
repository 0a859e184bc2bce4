"""Work out which object a file is about when its records do not say, from the file's name and the motion on the sky."""

import itertools
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import erfa
import numpy as np
from numpy.typing import NDArray

from lovflow.formats.designations import designation, is_permanent
from lovflow.formats.names import spelling
from lovflow.orbits.constants import DAY_S, YEAR_D

_SHORTEST_STEP_D = 60 / DAY_S  # over a shorter time, the error of a position would pass for a fast motion
_MOST_SPEEDUP = 3.0  # how much faster an object may move between two names than it is ever seen to under one
_SCATTER_DEG = 10 / 3600  # the most by which one station's positions for one instant differ
_PARALLAX_DEG = 2.0  # the most by which two stations' positions differ, for an object at the Moon's distance
_NAME_WITHIN_BYTES = 2000  # every orbit format but the MPC's names its object this early
# The object's name in lovflow's TOML, in a reply of SBDB, in OEF or .rwo, and in an 80-column record.
_NAME_IN_HEAD = re.compile(
    r"""^name *= *["']([^"'\n]+)["']|"des" *: *"([^"]+)"|END_OF_HEADER\s+(?:!.*\s+)*+(\d{4} [A-Z]{2}\d*|\S+)\s"""
    r"|^([\w~]{5}| {5})([\w ]{7}).{3}\d{4} \d\d \d\d\.",
    re.MULTILINE,
)
# A numbered object's provisional designation, in SBDB's full name and in the MPC's orbit.
_EARLIER_DESIGNATION = re.compile(
    rb'"fullname"\s*:\s*"[^"(]*\(([^"()]+)\)|"unpacked_primary_provisional_designation"\s*:\s*"([^"]+)"'
)


def earlier_designations(data: bytes) -> set[str]:
    """Return the provisional designations that the JSON file of one numbered object's orbit gives it."""
    stated = (b"".join(groups).decode(errors="replace") for groups in _EARLIER_DESIGNATION.findall(data))
    return {name for text in stated if (name := designation(text))}


def named_by(path: Path, names: Sequence[str]) -> list[str]:
    """Return those of `names` that the file's name mentions, in any spelling."""
    words = [path.stem, path.name.partition(".")[0], *re.split(r"[^0-9A-Za-z]+", path.stem)]
    mentioned = {each for word in words for each in (word.casefold(), spelling(word))}
    return [name for name in names if not mentioned.isdisjoint((name.casefold(), spelling(name)))]


def names_in_damaged(path: Path, data: bytes) -> frozenset[str]:
    """Guess the names of the object in an unreadable file, from its first bytes or else from the file's name."""
    if stated := _NAME_IN_HEAD.search(data[:_NAME_WITHIN_BYTES].decode(errors="replace")):
        return frozenset(filter(None, map(str.strip, stated.groups(""))))
    stem = path.name.partition(".")[0]
    # A number that only starts a file's name, as in 2025-01-20.obs or 1_night.obs, is seldom a designation.
    first = designation(re.split(r"[_-]", stem)[0])
    return frozenset([stem, first] if first and not is_permanent(first) else [stem])


def can_be_one_object(arcs: Mapping[str, NDArray[Any]], primary: str) -> bool:
    """Return whether the time-ordered optical records under several names can all belong to the object `primary`.

    They can if the arcs do not overlap in time. Overlapping arcs must look like designations that the MPC has linked:
    either `primary` has the latest observation, or the arcs span more than a year. They must also lie on one track in
    the sky.
    """
    spans = sorted(tuple(records["mjd_utc"][[0, -1]]) for records in arcs.values())
    if all(earlier[1] < later[0] for earlier, later in itertools.pairwise(spans)):
        return True
    first_mjd_utc, last_mjd_utc = spans[0][0], max(last for _, last in spans)
    if last_mjd_utc - first_mjd_utc < 1:  # names that alternate within a night are the objects of one field
        return False
    goes_on = primary in arcs and arcs[primary]["mjd_utc"][-1] == last_mjd_utc
    return bool(goes_on or last_mjd_utc - first_mjd_utc > YEAR_D) and not _jumps(list(arcs.values()))


def _jumps(arcs: list[NDArray[Any]]) -> bool:
    """Return whether the position moves further than one object could, between successive records of two arcs."""
    rates_deg_d = [0.0]
    for records in arcs:
        apart_deg, apart_d = _steps(records)
        rates_deg_d.append((apart_deg / np.maximum(apart_d, _SHORTEST_STEP_D)).max(initial=0))
    records = np.concatenate(arcs)
    order = np.argsort(records["mjd_utc"], kind="stable")
    records, arc = records[order], np.repeat(np.arange(len(arcs)), list(map(len, arcs)))[order]
    apart_deg, apart_d = _steps(records)
    slack_deg = np.where(records["station"][1:] == records["station"][:-1], _SCATTER_DEG, _PARALLAX_DEG)
    return bool(((arc[1:] != arc[:-1]) & (apart_deg > _MOST_SPEEDUP * max(rates_deg_d) * apart_d + slack_deg)).any())


def _steps(records: NDArray[Any]) -> tuple[NDArray[Any], NDArray[Any]]:
    """Return the angle in degrees and the time in days from each record to the next."""
    ra_rad, dec_rad = np.radians(records["ra_deg"]), np.radians(records["dec_deg"])
    return np.degrees(erfa.seps(ra_rad[:-1], dec_rad[:-1], ra_rad[1:], dec_rad[1:])), np.diff(records["mjd_utc"])
