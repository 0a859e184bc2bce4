"""Group the records that any astrometry reader has parsed into one `Astrometry` for each object."""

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
from lovflow.formats.copies import without_copies
from lovflow.formats.designations import designation, is_permanent
from lovflow.formats.entries import Note, ParsedRecord
from lovflow.formats.links import can_be_one_object, named_by
from lovflow.formats.text import label
from lovflow.orbits.observations import (
    DATAFRAME,
    ECHO,
    OBSERVATION,
    PLACES_NAMED,
    Astrometry,
    LeftOut,
    blank_observations,
    place_in,
)

# Observers reuse a temporary name for other objects, but hardly within a month.
_SAME_TRACKLET_D = 30.0
_MOST_NOTES = 20  # warnings for one file and object; a table with many unknown columns could bury the result


class TemporaryName(NamedTuple):
    """An observer's temporary name for an object, with the first and last times of the records that carry it."""

    name: str
    first_mjd_utc: float
    last_mjd_utc: float


@dataclass(frozen=True, eq=False)
class FileAstrometry(Astrometry):
    """Astrometry with the extra names that are needed to merge it with the records of other files.

    `aliases` holds all the names under which the object is listed. `tracklets` holds the temporary names that its
    records give together with a designation.
    """

    aliases: frozenset[str] = frozenset()
    tracklets: frozenset[TemporaryName] = frozenset()


def collect(parsed: Iterable[ParsedRecord | Note], path: Path) -> list[FileAstrometry]:
    """Group the parsed records of one file by object, and attach the file's warnings to each object.

    An object that has only radar measurements is returned too, with empty `records`. Raises `InputError` if the file
    holds no usable observation.
    """
    file, general = label(path), list[Note]()
    by_names: dict[tuple[str, ...], list[ParsedRecord]] = {}
    for entry in parsed:
        if isinstance(entry, Note):
            general.append(entry)
        else:
            by_names.setdefault(entry.names or (entry.temporary,), []).append(entry)
    merged = merge_by_object([_part(names, group, file) for names, group in by_names.items()])
    objects = [each for each in merged if len(each.records) or len(each.radar)]
    if not objects:
        reasons = _summed(each for part in merged for each in part.left_out)
        raise InputError(
            "; ".join(["the file holds no usable observation", *(f"{n} {reason}" for reason, n, _ in reasons)])
        )
    notes = _grouped(general, file)
    if emptied := [each for each in merged if not (len(each.records) or len(each.radar))]:
        first = emptied[0].left_out[0]
        notes += (f"{first.places[0]}: {listed(emptied)} has only records that are {first.reason}",)
    return [replace(each, notes=notes + each.notes) for each in _join_by_file_name(objects, path)]


def listed(objects: Sequence[Astrometry]) -> str:
    """Return the names of the first few objects, for a message."""
    return ", ".join(each.name for each in objects[:5]) + ", ..." * (len(objects) > 5)


def _grouped(notes: Iterable[Note], file: str) -> tuple[str, ...]:
    """Return one warning for each distinct text, with the first line that has it and the count of the others."""
    by_text: dict[str, list[int]] = {}
    for line, text in notes:
        by_text.setdefault(text, []).append(line)
    said = [
        f"{place_in(file, line)}{f' and {len(others)} more' if others else ''}: {text}"
        for text, (line, *others) in by_text.items()
    ]
    more = [f"{file} has {len(said) - _MOST_NOTES} more warnings"] if len(said) > _MOST_NOTES else []
    return (*said[:_MOST_NOTES], *more)


def _as_records(rows: list[dict[str, Any]], dtype: np.dtype[Any]) -> NDArray[Any]:
    """Return a structured array made from dictionaries of fields. A field that a row lacks stays blank."""
    records = blank_observations(len(rows), dtype)
    for key in {key for row in rows for key in row}:
        indices = [index for index, row in enumerate(rows) if key in row]
        records[key][indices] = [rows[index][key] for index in indices]
    return records


def _part(names: tuple[str, ...], entries: list[ParsedRecord], file: str) -> FileAstrometry:
    """Build the astrometry of those records of one file that carry the same names."""
    times: dict[str, list[float]] = {}
    for entry in entries:
        if entry.names and entry.temporary and entry.fields:
            times.setdefault(entry.temporary, []).append(entry.fields["mjd_utc"])
    return FileAstrometry(
        names[0],
        _as_records([entry.fields | {"line": entry.line} for entry in entries if entry.fields], OBSERVATION),
        (file,),
        _as_records([row | {"line": entry.line} for entry in entries for row in entry.radar], ECHO),
        _summed(LeftOut(entry.left_out, 1, (place_in(file, entry.line),)) for entry in entries if entry.left_out),
        _grouped((Note(entry.line, text) for entry in entries for text in entry.notes), file),
        frozenset(names),
        frozenset(TemporaryName(name, min(mjd_utc), max(mjd_utc)) for name, mjd_utc in times.items()),
    )


def _summed(left_out: Iterable[LeftOut]) -> tuple[LeftOut, ...]:
    """Add up the left-out records by reason, keeping the places of the first few."""
    totals: dict[str, LeftOut] = {}
    for reason, records, places in left_out:
        before = totals.get(reason, LeftOut(reason, 0, ()))
        totals[reason] = LeftOut(reason, before.records + records, (before.places + places)[:PLACES_NAMED])
    return tuple(totals.values())


def merge_by_object(parts: Sequence[FileAstrometry]) -> list[FileAstrometry]:
    """Merge the parts that share a designation, directly or through other parts.

    Records that have only a temporary name join a designated object if its records carry the same temporary name at
    about that time, and no other object's do.
    """
    names = DisjointSet(name for part in parts for name in part.aliases)
    owners: dict[str, list[tuple[str, TemporaryName]]] = {}
    times: dict[str, list[float]] = {}
    for part in parts:
        for alias in part.aliases:
            names.merge(part.name, alias)
        for tracklet in part.tracklets:
            owners.setdefault(tracklet.name, []).append((part.name, tracklet))
        if designation(part.name) != part.name:
            times.setdefault(part.name, []).extend(part.records["mjd_utc"].tolist())
    for name, mjd_utc in times.items():
        first, last = min(mjd_utc, default=math.nan), max(mjd_utc, default=math.nan)
        near = {
            names[owner]
            for owner, tracklet in owners.get(name, [])
            if tracklet.first_mjd_utc - _SAME_TRACKLET_D < first and last < tracklet.last_mjd_utc + _SAME_TRACKLET_D
        }
        if len(near) == 1:
            names.merge(name, near.pop())
    groups: dict[str, list[FileAstrometry]] = {}
    for part in parts:
        groups.setdefault(names[part.name], []).append(part)
    return [merge_astrometry(group) for group in groups.values()]


def _join_by_file_name(objects: list[FileAstrometry], path: Path) -> list[FileAstrometry]:
    """Decide whether a file's differently named objects are really one, and merge them if so.

    The MPC keeps each apparition of an unnumbered object under its own designation, and observers give each tracklet
    its own name. So a file of one object can look just like a file of several. It is read as one object if the file is
    named after one of them and their records can belong together (see `can_be_one_object`).
    """
    if any(is_permanent(each.name) for each in objects):
        return objects
    if len(objects) == 1:  # a reply of the MPC can have several designations, of which the file's name picks one
        named = named_by(path, sorted(name for name in objects[0].aliases if designation(name) == name))
        return [replace(objects[0], name=named[0])] if len(named) == 1 else objects
    names, arcs = [each.name for each in objects], {each.name: each.records for each in objects if len(each.records)}
    named = named_by(path, names)
    if not arcs or len(named) > 1:
        return objects
    if named and can_be_one_object(arcs, named[0]):
        whole = replace(merge_astrometry(objects), name=named[0])
        if sum(designation(name) == name for name in names) < 2:
            return [whole]
        note = (
            f"{label(path)}: {listed(objects)} are read as one object, since the file is named after {named[0]}. If "
            "they are different objects, only that one has a result; give the file another name"
        )
        return [replace(whole, notes=(*whole.notes, note))]
    said = f"{label(path)}: {listed(objects)} are read as separate objects. If they are one object, "
    advice = "give all their records one name"
    if named:
        return [replace(each, notes=(*each.notes, said + advice)) for each in objects]
    if can_be_one_object(arcs, latest := max(arcs, key=lambda name: arcs[name]["mjd_utc"][-1])):
        proposed = Path(re.sub(r"[^\w +-]", "_", latest) + ("".join(path.suffixes[-2:]) or ".txt"))
        if label(path) != DATAFRAME and named_by(proposed, names) == [latest]:
            advice = f"name the file after it, like {proposed}"
        warnings.warn(said + advice, LovflowWarning, stacklevel=2)
    return objects


def merge_astrometry(parts: Sequence[Astrometry]) -> FileAstrometry:
    """Merge one object's observations from several files into time order, and drop the duplicates.

    If an observation is in several files, the record with an orbit computer's weights is preferred, then the one with
    the observer's uncertainties, and then the first. The result is named by the object's number if a part has one, and
    otherwise by the first designation.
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

    names = [part.name for part in parts]
    name = min(names, key=lambda name: (not is_permanent(name), designation(name) != name))
    whole = Astrometry(name, joined("records"), tuple(files), joined("radar"))
    records, repeats = without_copies(whole, of_radar=False)
    radar, radar_repeats = without_copies(whole, of_radar=True)
    known = [part for part in parts if isinstance(part, FileAstrometry)]
    return FileAstrometry(
        name,
        records,
        whole.files,
        radar,
        _summed([*(each for part in parts for each in part.left_out), *repeats, *radar_repeats]),
        tuple(dict.fromkeys(note for part in parts for note in part.notes)),
        frozenset(names).union(*(part.aliases for part in known)),
        frozenset[TemporaryName]().union(*(part.tracklets for part in known)),
    )
