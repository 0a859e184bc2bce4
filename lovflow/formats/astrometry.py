"""From the records of any astrometry format to one `Astrometry` for each object."""

import itertools
import math
import re
import warnings
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.cluster.hierarchy import DisjointSet

from lovflow.errors import InputError, LovflowWarning
from lovflow.formats.designations import designation
from lovflow.orbits.observations import ECHO, OBSERVATION, Astrometry, blank_observations

_SAME_INSTANT_D = 1.1e-6  # the last digit of a six-decimal date
_ROUNDED_INSTANT_D = 1.1e-5
_ROUNDED_POSITION_DEG = 0.2 / 3600


class Entry(NamedTuple):
    """One record of a file: its names, and either its `OBSERVATION` fields or the `ECHO` fields of its radar."""

    names: tuple[str, ...]
    fields: dict[str, Any] | None = None
    radar: tuple[dict[str, Any], ...] = ()


@dataclass(frozen=True, eq=False)
class FileAstrometry(Astrometry):
    """Astrometry with what a merge needs: its other designations."""

    aliases: frozenset[str] = frozenset()


def collect(entries: Iterable[Entry], path: Path) -> list[FileAstrometry]:
    """The objects of one file. One that has only radar records comes with no optical records."""
    by_names: dict[tuple[str, ...], list[Entry]] = {}
    for entry in entries:
        by_names.setdefault(entry.names, []).append(entry)
    if not by_names:
        raise InputError("the file holds no usable observation")
    parts = [_part(names, group, path) for names, group in by_names.items()]
    return _join_by_file_name(merge_by_object(parts), path)


def _as_records(rows: list[dict[str, Any]], dtype: np.dtype[Any]) -> NDArray[Any]:
    records = blank_observations(len(rows), dtype)
    for key in {key for row in rows for key in row}:
        indices = [index for index, row in enumerate(rows) if key in row]
        records[key][indices] = [rows[index][key] for index in indices]
    return records


def _part(names: tuple[str, ...], entries: list[Entry], path: Path) -> FileAstrometry:
    records = _as_records([entry.fields for entry in entries if entry.fields], OBSERVATION)
    radar = _as_records([row for entry in entries for row in entry.radar], ECHO)
    return FileAstrometry(names[0], records, (str(path),), radar, frozenset(names))


def merge_by_object(parts: Sequence[FileAstrometry]) -> list[FileAstrometry]:
    """Merge the parts that share a designation, directly or through others."""
    names = DisjointSet(name for part in parts for name in part.aliases)
    for part in parts:
        for alias in part.aliases:
            names.merge(part.name, alias)
    groups: dict[str, list[FileAstrometry]] = {}
    for part in parts:
        groups.setdefault(names[part.name], []).append(part)
    return [merge_astrometry(group) for group in groups.values()]


def _join_by_file_name(objects: list[FileAstrometry], path: Path) -> list[FileAstrometry]:
    """Settle whether designations that no record links are one object.

    The MPC keeps each apparition of an unnumbered object under its own designation, so such a file looks just
    like one of several objects. It is one object if it is named after one of them and their arcs are apart.
    """
    arcs = sorted(tuple(each.records["mjd_utc"][[0, -1]]) for each in objects if len(each.records))
    overlap = any(later[0] <= earlier[1] for earlier, later in itertools.pairwise(arcs))
    if len(objects) == 1 or overlap or any(each.name.isdigit() for each in objects):
        return objects
    mentioned = {designation(word) for word in (path.stem, *re.split(r"[^0-9A-Za-z]+", path.stem))}
    named = [each.name for each in objects if each.name in mentioned]
    if len(named) == 1:
        return [replace(merge_astrometry(objects), name=named[0])]
    if not named:
        message = (
            f"{path}: {', '.join(each.name for each in objects[:5])} are read as separate objects. "
            f"If they are one object, name the file after it, like {objects[-1].name}{path.suffix}"
        )
        warnings.warn(message, LovflowWarning, stacklevel=2)
    return objects


def merge_astrometry(parts: Sequence[Astrometry]) -> FileAstrometry:
    """The observations of one object from several files, in time order, each once.

    Of an observation in several files, the record with an orbit computer's weights (.rwo) is kept, then
    the one with the observer's uncertainties, then the first. The name is the number, if any part has one.
    """
    if not parts:
        raise InputError("there is no astrometry to merge")
    files = {file: index for index, file in enumerate(dict.fromkeys(f for part in parts for f in part.files))}

    def joined(kind: str) -> NDArray[Any]:
        pieces = [getattr(part, kind).copy() for part in parts]
        for part, piece in zip(parts, pieces, strict=True):
            if part.files:
                piece["file_index"] = np.array([files[file] for file in part.files])[piece["file_index"]]
        rows = np.concatenate(pieces)
        return rows[np.lexsort((rows["line"], rows["file_index"], rows["mjd_utc"]))]

    records, known = joined("records"), (part for part in parts if isinstance(part, FileAstrometry))
    aliases = frozenset(part.name for part in parts).union(*(part.aliases for part in known))
    name = next((part.name for part in parts if part.name.isdigit()), parts[0].name)
    return FileAstrometry(name, records[_is_kept(records)], tuple(files), _distinct_echoes(joined("radar")), aliases)


def _distinct_echoes(radar: NDArray[Any]) -> NDArray[Any]:
    """One record for each minute, kind and receiver. It is a whole one, then a .rwo's, then the first."""
    order = np.lexsort((radar["file_index"], radar["selection"] < 0, np.isnan(radar["value"] + radar["sigma"])))
    minute = np.round(radar["mjd_utc"] * 1440 + 0.01)  # a time on the half minute goes up however it was rounded
    keys = np.column_stack([minute, radar["is_delay"], np.unique(radar["receiver"], return_inverse=True)[1]])
    return radar[order[np.unique(keys[order], axis=0, return_index=True)[1]]]


def _is_kept(records: NDArray[Any]) -> NDArray[np.bool_]:
    """Which of the time-ordered records are not a copy of a better one."""
    is_weighted = np.isfinite(records["sigma_arcsec"][:, 0])
    rank = 2 * is_weighted + np.isfinite(records["reported_rms_arcsec"][:, 0])
    columns = records[["mjd_utc", "ra_deg", "dec_deg", "file_index", "line"]].tolist()
    kept = np.zeros(len(records), bool)
    # Kept records by station and time bin, so that each is compared with its neighbours alone.
    bins: dict[tuple[str, int], list[int]] = {}
    for row in np.lexsort((records["file_index"], -rank)).tolist():
        station, slot = str(records["station"][row]), int(columns[row][0] / _ROUNDED_INSTANT_D)
        near = (other for step in (-1, 0, 1) for other in bins.get((station, slot + step), [])[-20:])
        if not any(_is_copy(columns[row], columns[other], is_weighted[row]) for other in near):
            kept[row] = True
            bins.setdefault((station, slot), []).append(row)
    return kept


def _is_copy(record: tuple[Any, ...], other: tuple[Any, ...], is_weighted: bool) -> bool:
    """Within a file only an exact repeat is a copy. Another file may have rounded or remeasured it."""
    (time, ra, dec, file, line), (other_time, other_ra, other_dec, other_file, other_line) = record, other
    if file == other_file:
        # An orbit computer's weights already allow for the repeats in its file.
        return record[:3] == other[:3] and (line == other_line or not is_weighted)
    apart_deg = math.hypot(math.remainder(ra - other_ra, 360) * math.cos(math.radians(dec)), dec - other_dec)
    return abs(time - other_time) <= (_ROUNDED_INSTANT_D if apart_deg <= _ROUNDED_POSITION_DEG else _SAME_INSTANT_D)
