"""Which of a monitored store's input files must be read today, and which objects have left them.

Parsing a catalogue's files takes minutes, and hashing them a second. So each object's row in the root has, under
`inputs`, a hash of each of its files and of that file's folder. A file is parsed only if its hash is new, or if it
belongs to an object that something else touches.
"""

import contextlib
import hashlib
import os
from collections.abc import Collection, Mapping
from importlib.metadata import version
from pathlib import Path
from typing import Any, NamedTuple

from lovflow.errors import InputError
from lovflow.formats.reading import input_files
from lovflow.formats.text import MAX_FILE_BYTES, STANDARD_INPUT
from lovflow.prepare.inputs import Gathered, Input, NoUsableInputError, gather, paths_among
from lovflow.store.ledger import Ledger
from lovflow.store.succession import file_keys, identities_of, path_key, stored_identities

_INPUTS = "inputs"
_Row = dict[str, Any]


class _File(NamedTuple):
    path: str
    folder_key: str
    content: str  # a hash of all that decides what is read from it; empty if it cannot be read


def _content(path: str, salt: str) -> str:
    with contextlib.suppress(OSError), open(path, "rb", buffering=0) as file:
        if os.fstat(file.fileno()).st_size <= MAX_FILE_BYTES:
            return hashlib.sha256(salt.encode() + file.read()).hexdigest()[:16]
    return ""


class WatchedFiles:
    """The files of today's inputs, by the keys of their paths.

    `aliases` gives former names of the object in a file, by its path. `debias` is the file of star-catalogue biases.
    """

    def __init__(self, given: list[Input], aliases: Mapping[str, list[str]], debias: str | None) -> None:
        self._given, self._aliases = given, {os.path.abspath(path): names for path, names in aliases.items()}
        paths = paths_among(given)
        if STANDARD_INPUT in paths:
            raise InputError("standard input cannot be monitored; save it as a file")
        salt = version("lovflow") + (_content(debias, "") if debias else "")  # a new release may read more of a file
        self.folders: dict[str, str] = {}  # the key of each folder that holds an input, by its absolute path
        self._files: dict[str, _File] = {}
        for path in input_files(paths):
            absolute = os.path.abspath(path)
            if (folder := os.path.dirname(absolute)) not in self.folders:
                self.folders[folder] = path_key(folder)
            if not os.path.isfile(path) and os.path.exists(path):
                raise InputError(f"{path}: a pipe or a device cannot be monitored; save it as a file")
            content = _content(path, salt + " ".join(self._aliases.get(absolute, ())))
            self._files[path_key(absolute)] = _File(path, self.folders[folder], content)
        self._read: set[str] = set()

    def has_input(self, row: _Row) -> bool:
        """Tell whether one of today's files belongs to the object with this row."""
        return any(key in self._files for key in row.get("files", ()))

    def _is_untouched(self, row: _Row) -> bool:
        """Tell whether all files of an object are still among the inputs, as they were when it was entered."""
        known = row.get(_INPUTS, {})
        return bool(known) and all(
            content and key in self._files and self._files[key].content == content
            for key, (_, content) in known.items()
        )

    def _gather(self, keys: Collection[str]) -> Gathered:
        try:
            gathered = gather(self._given, [Path(file.path) for key, file in self._files.items() if key in keys])
        except NoUsableInputError as error:
            gathered = error.gathered
        origins = {
            name: origin._replace(designations=origin.designations | frozenset(former))
            for name, origin in gathered.origins.items()
            if origin.files and (former := self._aliases.get(os.path.abspath(origin.files[0])))
        }
        return gathered._replace(origins=gathered.origins | origins, paths=list(self.folders))

    def read_changed(self, ledger: Ledger, groups: Collection[str]) -> Gathered:
        """Read the files that are new or changed, those of these `groups`, and all that belong with them.

        Files belong together if they hold the same object. So each object that is returned has all its observations,
        as if everything had been read.
        """
        rows_of_file: dict[str, list[_Row]] = {}
        for row in ledger.objects.values():
            for key in row.get("files", ()):
                rows_of_file.setdefault(key, []).append(row)
        touched = [row for group, row in ledger.objects.items() if group in groups or not self._is_untouched(row)]
        waiting = [key for key in self._files if key not in rows_of_file]
        waiting += [key for row in touched for key in row.get("files", ())]
        while True:
            while waiting:
                if (key := waiting.pop()) in self._files and key not in self._read:
                    self._read.add(key)
                    waiting += [other for row in rows_of_file.get(key, ()) for other in row["files"]]
            gathered = self._gather(self._read)
            met = {
                each
                for origin in (*gathered.origins.values(), *gathered.unmatched_radar)
                for each in identities_of(origin)
            }
            met.update(each for row in touched for each in stored_identities(row))
            # An object with a temporary name is known by its first position, which any other object may now have.
            related = (
                row
                for row in ledger.objects.values()
                if met and ("first_position" in row or met & stored_identities(row))
            )
            waiting = [
                key for row in related for key in row.get("files", ()) if key in self._files and key not in self._read
            ]
            if not waiting:
                return gathered

    def note_contents(self, rows: list[_Row], gathered: Gathered) -> None:
        """Write the hashes of their files into the rows of the objects that were entered today.

        A file with something in it that no object took up gets no hash, and so is read every day.
        """
        unused = [*gathered.unmatched_radar, *(gathered.origins[failure.name] for failure in gathered.failures)]
        doubtful = {key for origin in unused for key in file_keys(origin)}
        for row in rows:
            files = {key: self._files[key] for key in row.get("files", ()) if key in self._files}
            row[_INPUTS] = {
                key: [file.folder_key, "" if key in doubtful else file.content] for key, file in files.items()
            }

    def having_left(self, rows: Mapping[str, _Row]) -> list[str]:
        """Return the groups of those objects whose files have all been deleted or hold other objects now.

        `rows` are those of the objects that were not entered today. A file counts as deleted only if its folder holds
        one of today's inputs. So a run on other files, or on a folder that is not mounted, removes nothing.
        """
        missing = {
            group: row[_INPUTS] for group, row in rows.items() if row.get(_INPUTS) and not self._is_untouched(row)
        }
        if not missing:
            return []
        existing = {path_key(os.path.join(folder, name)) for folder in self.folders for name in os.listdir(folder)}
        folder_keys = set(self.folders.values())
        return [
            group
            for group, known in missing.items()
            if all(
                key in self._read or (folder in folder_keys and key not in existing)
                for key, (folder, _) in known.items()
            )
        ]
