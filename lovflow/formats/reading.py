"""Read orbits and astrometry from files and folders. Each file's format is recognised from its content."""

import logging
import os
import re
import warnings
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple, cast

import numpy as np

from lovflow.errors import InputError, LovflowWarning
from lovflow.formats import (
    ades_tables,
    ades_xml,
    find_orb,
    horizons,
    mpc80,
    mpc_orb,
    mpc_replies,
    mpcorb,
    oef,
    radar,
    rwo,
    sbdb,
    toml,
)
from lovflow.formats.astrometry import FileAstrometry, collect, listed, merge_astrometry, merge_by_object
from lovflow.formats.designations import is_permanent
from lovflow.formats.documents import check_signature, entry, is_json, load_json, refuse_error_reply
from lovflow.formats.links import earlier_designations, names_in_damaged
from lovflow.formats.text import (
    STANDARD_INPUT,
    decode,
    label,
    located,
    printable,
    read_bytes,
    read_text,
    refuse_web_page,
    unpacked,
)
from lovflow.orbits.observations import DATAFRAME, Astrometry
from lovflow.orbits.solution import Orbit

__all__ = ["Failure", "Inputs", "Origin", "merge_astrometry", "read_file", "read_inputs", "read_orbit"]

_log = logging.getLogger("lovflow")
PathLike = str | os.PathLike[str]
# An object of a file, or its name and the reason why it cannot be used.
_Result = Orbit | FileAstrometry | tuple[str, InputError]

_HEAD_SIZE = 2**18  # a format must be recognisable within this many characters
_ASTROMETRY_FORMATS = (
    (ades_xml.is_xml, ades_xml.parse_xml),
    (ades_tables.is_table, ades_tables.parse_table),
    (rwo.is_rwo, rwo.parse_rwo),
    (radar.is_radar_table, radar.parse_radar_table),
    (mpc80.is_mpc80, mpc80.parse_mpc80),
)
_UNKNOWN = "the format is not recognised"
# The names of notes that people leave in a folder of data, which are skipped if their format is not recognised. Any
# other unrecognised file may be an object's damaged input, and so counts as a failure.
_NOTES = re.compile(r"(read[ _-]?me|notes?|licen[cs]e|sources|changelog|todo)\b.*|.*\.(md|rst)", re.IGNORECASE)
_FORMATS = (
    "lovflow reads orbits as OrbFit OEF, JPL SBDB JSON, a Horizons header, MPC mpc_orb JSON or its own TOML, "
    "and astrometry as MPC 80-column, ADES (PSV, CSV, TSV, Parquet or XML), a reply of the MPC or of Scout, or .rwo"
)


class Failure(NamedTuple):
    """An input that cannot be used."""

    name: str
    cause: str


class Origin(NamedTuple):
    """The files that an object or a failure came from, and the designations in them.

    For a damaged file, the designations are a guess.
    """

    files: tuple[str, ...]
    designations: frozenset[str]
    is_damaged: bool = False


@dataclass(frozen=True)
class Inputs:
    """The objects to run and the inputs that failed. All their names are distinct, and each has its origin."""

    objects: list[Orbit | Astrometry]
    failures: list[Failure]
    origins: dict[str, Origin]
    unmatched_radar: tuple[Origin, ...] = ()  # of each object that has radar measurements and no optical observations


def read_file(path: PathLike) -> list[Orbit | Astrometry]:
    """Return every object in a file. If one is unusable, raise `InputError` with the file, the place and the cause."""
    path = Path(path)
    with located(label(path)):
        return _usable(_file_results(read_bytes(path), path))


def parse(text: str, path: Path) -> list[Orbit | Astrometry]:
    """Return every object in the already decoded text of a file, as `read_file` does."""
    return _usable(_results(text, path))


def _usable(results: list[_Result]) -> list[Orbit | Astrometry]:
    """Return the objects of one file, without those that have only radar measurements, or raise its first error."""
    objects: list[Orbit | Astrometry] = []
    radar_only: list[Astrometry] = []
    for result in results:
        if isinstance(result, tuple):
            raise result[1]
        if isinstance(result, Astrometry) and not len(result.records):
            radar_only.append(result)
        else:
            objects.append(result)
    if not objects and radar_only:
        raise InputError(_radar_only(radar_only))
    _log_skipped(radar_only)
    return objects


def read_orbit(path: PathLike) -> Orbit:
    """Return the orbit in a file that holds exactly one, and raise `InputError` for any other file."""
    path = Path(path)
    with located(label(path)):
        return only_orbit(read_text(path), path)


def only_orbit(text: str, path: Path) -> Orbit:
    """Return the orbit in the decoded content of a file that holds exactly one, or raise its reader's own error."""
    results = _results(text, path)
    if not results or any(isinstance(result, Astrometry) for result in results):
        raise InputError("the file holds observations, where an orbit is needed")
    if len(results) > 1:
        raise InputError(f"the file holds {len(results)} orbits, where one is needed")
    if isinstance(results[0], tuple):
        raise results[0][1]
    return cast(Orbit, results[0])


def read_inputs(paths: Iterable[PathLike], frames: Iterable[Any] = (), only: Sequence[Path] | None = None) -> Inputs:
    """Read all objects from files, folders and DataFrames.

    A bad file is listed as a failure and does not stop the others, but a missing path raises `InputError`. The
    astrometry of one object is merged across files. If an object still occurs more than once, each of its inputs is
    kept, under the name ``<designation>_<file name>``. If `only` is given, just those of the paths' files are read.
    """
    found: list[tuple[Orbit | Astrometry, Origin]] = []
    parts: list[FileAstrometry] = []
    failed: list[tuple[Failure, Origin]] = []
    named = dict.fromkeys(map(Path, paths))
    for frame in frames:
        with located(DATAFRAME), np.errstate(all="ignore"):
            parts += collect(ades_tables.parse_dataframe(frame), Path(DATAFRAME))
    for path in map(Path, input_files(named)) if only is None else only:
        file, data = label(path), b""
        try:
            data = read_bytes(path)
            results = _file_results(data, path)
        except InputError as error:
            if path not in named and _NOTES.fullmatch(path.name) and str(error).startswith(_UNKNOWN):
                warnings.warn(
                    f"{path} is skipped, since it holds no orbit and no astrometry", LovflowWarning, stacklevel=2
                )
                continue
            results = [("", error)]
        for result in results:
            if isinstance(result, tuple):
                name = Path(file).name if len(results) == 1 else f"{result[0]}_{Path(file).name}"
                guessed = names_in_damaged(path, data) if len(results) == 1 else frozenset()
                failed.append((Failure(name, f"{file}: {result[1]}"), Origin((file,), guessed, is_damaged=True)))
            elif isinstance(result, Orbit):
                is_numbered = len(results) == 1 and is_permanent(result.name)
                earlier = earlier_designations(unpacked(data)) if is_numbered else set()
                found.append((result, Origin((file,), frozenset([result.name, *earlier]))))
            else:
                parts.append(result)
    merged = merge_by_object(sorted(parts, key=lambda part: not len(part.records)))
    found += [(each, Origin(each.files, each.aliases)) for each in merged if len(each.records)]
    radar_only = [each for each in merged if not len(each.records)]
    failed += _radar_failures(radar_only, Counter(part.files[0] for part in parts), is_all=not found and only is None)

    counts = Counter(each.name for each, _ in found)
    wanted = [each.name if counts[each.name] == 1 else name_with_file(each.name, origin) for each, origin in found]
    names = _distinct(wanted + [failure.name for failure, _ in failed])
    return Inputs(
        [replace(each, name=name) for name, (each, _) in zip(names, found, strict=False)],
        [Failure(name, failure.cause) for name, (failure, _) in zip(names[len(found) :], failed, strict=True)],
        dict(zip(names, [origin for _, origin in (*found, *failed)], strict=True)),
        tuple(Origin(each.files, each.aliases) for each in radar_only),
    )


def name_with_file(name: str, origin: Origin) -> str:
    """Return the name under which an input runs if its object has other inputs too."""
    return f"{name}_{Path(origin.files[0]).name}"


def _radar_failures(
    radar_only: list[FileAstrometry], objects_in: Counter[str], *, is_all: bool
) -> list[tuple[Failure, Origin]]:
    """Return a failure for each file that holds only the radar of an object with no optical observations.

    A file with several objects, like JPL's list of all radar measurements, is expected to hold some that the run does
    not need. Those are skipped, and the file fails only if the run has no other object (`is_all`).
    """
    by_file: dict[str, list[Astrometry]] = {}
    for each in radar_only:
        for file in each.files:
            by_file.setdefault(file, []).append(each)
    failed = []
    for file, objects in by_file.items():
        if is_all or objects_in[file] == 1:
            failed.append((Failure(Path(file).name, f"{file}: {_radar_only(objects)}"), Origin((), frozenset())))
        else:
            _log_skipped(objects)
    return failed


def _log_skipped(radar_only: list[Astrometry]) -> None:
    if radar_only:
        _log.info("Skipped, with radar measurements and no optical observations: %s.", printable(listed(radar_only)))


def _inside(folder: Path) -> dict[str, str]:
    """Return the visible files directly inside a folder, in order, by the paths that their links resolve to."""
    real_folder, files = os.path.realpath(folder), dict[str, str]()
    with os.scandir(folder) as entries:
        for each in sorted(entries, key=lambda each: each.name):
            # A broken link is listed, so that it fails by name. A pipe or a device would never end.
            if not each.name.startswith(".") and (each.is_file() or not os.path.exists(each)):
                real = os.path.realpath(each) if each.is_symlink() else os.path.join(real_folder, each.name)
                files.setdefault(real, each.path)
    return files


def input_files(paths: Iterable[PathLike]) -> list[str]:
    """Return the files that the paths name, each once. A folder gives the visible files directly inside it."""
    files: dict[str, str] = {}
    for path in map(Path, paths):
        if path == STANDARD_INPUT:
            files[str(path)] = str(path)
            continue
        try:
            path.stat()
            named = _inside(path) if path.is_dir() else {os.path.realpath(path): str(path)}
        except OSError as error:
            cause = "there is no such file or folder" if isinstance(error, FileNotFoundError) else error.strerror
            raise InputError(f"{path}: {cause}") from None
        if not named:
            raise InputError(f"{path}: the folder holds no files")
        for real, file in named.items():
            files.setdefault(real, file)
    return list(files.values())


def _distinct(names: list[str]) -> list[str]:
    """Return the names with _2, _3, ... appended to the repeats.

    Repeats come from files with equal names, or from one file that has an object twice.
    """
    taken, seen, result = set(names), Counter[str](), []
    for name in names:
        seen[name] += 1
        while seen[name] > 1 and f"{name}_{seen[name]}" in taken:
            seen[name] += 1
        result.append(name if seen[name] == 1 else f"{name}_{seen[name]}")
    return result


def _radar_only(objects: list[Astrometry]) -> str:
    """Return the error message for objects that have radar measurements and no optical observations."""
    count, (has, its) = (
        sum(each.radar_count for each in objects),
        ("has", "its") if len(objects) == 1 else ("have", "their"),
    )
    return (
        f"{listed(objects)} {has} only radar measurements here ({count}), from which no orbit can be found. "
        f"Give {its} optical observations too, or run the published orbit and covariance"
    )


@np.errstate(all="ignore")
def _file_results(data: bytes, path: Path) -> list[_Result]:
    if ades_tables.is_parquet(content := unpacked(data)):
        return list(collect(ades_tables.parse_parquet(content), path))
    return _results(decode(content), path)


@np.errstate(all="ignore")  # absurd values overflow on their way to the checks that refuse them
def _results(text: str, path: Path) -> list[_Result]:
    """Recognise the format of a file's text, and return its objects or their errors."""
    head = text[:_HEAD_SIZE]
    if is_json(text):
        return _json_results(load_json(text), path)
    if horizons.is_horizons(head):
        return [horizons.parse_horizons(text, path)]
    if toml.is_toml(head):
        return [toml.parse_toml(text)]
    if oef.is_oef(head):
        return list(oef.parse_oef(text))
    if mpcorb.is_mpcorb(head):
        return [mpcorb.parse_mpcorb(text)]
    for recognises, entries in _ASTROMETRY_FORMATS:
        if recognises(head):
            return list(collect(entries(text), path))
    refuse_web_page(text)
    raise InputError(f"{_UNKNOWN}; {_FORMATS}")


def _json_results(document: Any, path: Path) -> list[_Result]:
    """Recognise what kind of JSON document this is, and return its objects or their errors."""
    if radar.is_radar_reply(document):
        return list(collect(radar.parse_radar_reply(document), path))
    if mpc_replies.is_astrometry(document):
        return list(collect(mpc_replies.parse_astrometry(document), path))
    if isinstance(result := entry(document, "result"), str) and horizons.is_horizons(result):
        check_signature(document)
        return [horizons.parse_horizons(result, path)]
    documents = document if isinstance(document, list) else [document]
    if (wrapped := entry(documents[0], "mpc_orb")) is not None:  # a reply of the MPC's API
        if not wrapped:
            raise InputError("the MPC's reply holds no orbit")
        documents = wrapped if isinstance(wrapped, list) else [wrapped]
    results: list[_Result] = []
    for position, each in enumerate(documents, 1):
        try:
            results.append(_json_orbit(each))
        except InputError as error:
            results.append((str(position), error))
    return results


def _json_orbit(document: Any) -> Orbit:
    if sbdb.is_sbdb(document):
        return sbdb.parse_sbdb(document)
    if mpc_orb.is_mpc_orb(document):
        return mpc_orb.parse_mpc_orb(document)
    if find_orb.is_find_orb(document):
        return find_orb.parse_find_orb(document)
    refuse_error_reply(document)
    raise InputError(f"this JSON holds no orbit and no astrometry; {_FORMATS}")
