"""Which of a store's results a run's inputs make outdated, also where the names differ.

An object's row in the root records its designations and its files. With those, a run finds the rows whose file can no
longer be read, and the rows whose object it now has under another name.
"""

import hashlib
import os
import re
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import Any

from lovflow.formats.copies import holds_position
from lovflow.formats.designations import designation
from lovflow.formats.names import identity
from lovflow.formats.reading import Origin, name_with_file
from lovflow.formats.text import STANDARD_INPUT, label, some_names
from lovflow.orbits.observations import DATAFRAME, Astrometry
from lovflow.orbits.solution import Orbit
from lovflow.prepare.inputs import Gathered
from lovflow.prepare.sources import Source, detail_sha256, input_sha256
from lovflow.store.ledger import Ledger
from lovflow.store.workspace import Workspace

_Row = dict[str, Any]  # an object in the root's attribute `objects`
_WITH_FILE_NAME = re.compile(r"([^_]+)_.*\.[A-Za-z]\w*")  # like 2024YR4_jan.toml


def path_key(path: str) -> str:
    """Return a short hash of an absolute path. Stores get published, and need not show a user's folders."""
    return hashlib.sha256(os.fsencode(path)).hexdigest()[:16]


def file_keys(origin: Origin) -> set[str]:
    return {path_key(os.path.abspath(file)) for file in origin.files if file not in (DATAFRAME, label(STANDARD_INPUT))}


def identities_of(origin: Origin) -> set[str]:
    return set(map(identity, origin.designations))


def stored_identities(row: _Row) -> set[str]:
    """Return a row's designations. Up to release 0.2.0 they were not recorded, and its name has to tell."""
    if "designations" in row:
        return set(row["designations"])
    with_file = _WITH_FILE_NAME.fullmatch(row["name"])
    return {identity(row["name"]), identity(with_file[1] if with_file else row["name"])}


def _is_designated(origin: Origin) -> bool:
    return any(designation(name) == name for name in origin.designations)


def enter(ledger: Ledger, source: Source, start: Orbit | None, inputs: Gathered) -> Workspace:
    """Enter an object in the ledger, with what later runs need to recognise it."""
    origin = inputs.origins[source.name]
    known: _Row = {"designations": sorted(identities_of(origin)), "files": sorted(file_keys(origin))}
    if isinstance(source, Astrometry) and origin.files and not _is_designated(origin):
        # No 80-column record links a temporary name to its later designation, but the observations stay the same.
        known["first_position"] = list(source.records[["station", "mjd_utc", "ra_deg", "dec_deg"]][0].tolist())
    return ledger.expect(source.name, input_sha256(source, start), detail_sha256(source), **known)


def reconcile(ledger: Ledger, inputs: Gathered) -> tuple[Gathered, list[tuple[Workspace, str]]]:
    """Withdraw the results that are no longer current and that no input of the same name will replace.

    Return the inputs that are still to be entered, and the withdrawn objects with their causes. An unreadable file of a
    stored object is reported as that object's cause, and gets no row of its own.
    """
    rows = {row["name"]: row for row in ledger.objects.values() if "refused_in" not in row}
    causes: dict[str, list[str]] = {}
    failures = []
    for failure in inputs.failures:
        names = _spoilt_by(failure.name, rows, inputs)
        for name in names:
            causes.setdefault(name, []).append(failure.cause)
        if not names:
            failures.append(failure)
    inputs = _with_stored_names(inputs, rows, causes)
    withdrawn = {name: ("; ".join(each), list[str]()) for name, each in causes.items()}
    for name, successors in _successors(rows, inputs).items():
        withdrawn.setdefault(name, (f"the object now runs as {some_names(successors)}", successors))
    _forget_reused_files([row for name, row in rows.items() if name not in withdrawn], inputs)
    sources = [source for source in inputs.sources if source.name not in withdrawn]
    return inputs._replace(sources=sources, failures=failures), [
        (ledger.withdraw(name, cause, successors), cause) for name, (cause, successors) in withdrawn.items()
    ]


def _spoilt_by(failure: str, rows: dict[str, _Row], inputs: Gathered) -> list[str]:
    """Return the names of the stored objects whose input this failure is."""
    origin, sources = inputs.origins[failure], {source.name: source for source in inputs.sources}
    if not origin.is_damaged:  # it was read, and cannot run
        return [failure] if failure in rows and origin.designations and failure not in sources else []

    def has_other_input(row: _Row) -> bool:
        """Tell whether the run has another input for the object. What is left of its astrometry does not count."""
        source = sources.get(row["name"])
        if isinstance(source, Astrometry):
            return file_keys(inputs.origins[source.name]).isdisjoint(row["files"])
        return source is not None

    keys = file_keys(origin)
    if of_file := [row for row in rows.values() if not keys.isdisjoint(row.get("files", ()))]:
        return [row["name"] for row in of_file if not has_other_input(row)]
    # The file is new, or has moved, or the store is of a release that recorded no files.
    guessed = identities_of(origin)
    alike = [name for name, row in rows.items() if name not in sources and guessed & stored_identities(row)]
    with_its_name = [name for name in alike if name.endswith(f"_{Path(origin.files[0]).name}")]
    if not alike or with_its_name or any(guessed & identities_of(inputs.origins[name]) for name in sources):
        return with_its_name
    return alike


def _with_stored_names(inputs: Gathered, rows: dict[str, _Row], spoilt: Iterable[str]) -> Gathered:
    """Keep the file's name in the name of an input whose object's other file is damaged.

    It would otherwise take the plain designation, and pass for the object's only solution.
    """
    identities = {each for name in spoilt for each in stored_identities(rows[name])}
    sources, origins = [], dict(inputs.origins)
    for source in inputs.sources:
        origin = origins[source.name]
        if origin.files and identities & identities_of(origin):
            stored_name = name_with_file(source.name, origin)
            if stored_name in rows and stored_name not in origins:
                origins[stored_name] = origins.pop(source.name)
                source = replace(source, name=stored_name)
        sources.append(source)
    return inputs._replace(sources=sources, origins=origins)


def _successors(rows: dict[str, _Row], inputs: Gathered) -> dict[str, list[str]]:
    """Return, for each stored object that the run has only under other names, those names."""
    by_identity: dict[str, set[str]] = {}
    for name, origin in inputs.origins.items():
        for each in () if origin.is_damaged else identities_of(origin):
            by_identity.setdefault(each, set()).add(name)
    observed = [each for each in inputs.sources if isinstance(each, Astrometry)]
    designated = [each for each in observed if _is_designated(inputs.origins[each.name])]
    successors = {}
    for name, row in rows.items():
        if name not in inputs.origins:
            names = {other for each in stored_identities(row) for other in by_identity.get(each, ())}
            if position := row.get("first_position"):
                names |= {each.name for each in designated if holds_position(each.records, *position)}
            if names:
                # The one that comes from the same file is first, and gets the history of a monitored store.
                files = row.get("files", ())
                successors[name] = sorted(
                    names, key=lambda each: (file_keys(inputs.origins[each]).isdisjoint(files), each)
                )
    return successors


def _forget_reused_files(rows: list[_Row], inputs: Gathered) -> None:
    """Take from each row the files that now hold other objects, so that later damage to them does not touch it."""
    read = {key for source in inputs.sources for key in file_keys(inputs.origins[source.name])}
    for row in rows:
        if "files" in row and row["name"] not in inputs.origins:
            row["files"] = sorted(set(row["files"]) - read)
