"""Load JSON and TOML as nested dictionaries with lower-case keys, and look up their entries with type checks."""

import json
import re
import tomllib
import warnings
from collections.abc import Callable
from typing import Any

from lovflow.errors import InputError, LovflowWarning
from lovflow.formats.text import shown

Table = dict[str, Any]

_JSON_START = re.compile(r"""^[ \t]*(\[\s*)?\{\s*("|\}|\Z)""", re.MULTILINE)
_TOML_START = re.compile(r"""^[ \t]*(["']?[\w.-]+["']?[ \t]*=|\[\w+\])""", re.MULTILINE)
_STRING_OR_FOREIGN = re.compile(r"""("(?:[^"\\\n]|\\.)*+"|'[^'\n]*+')|(?<=[\d.])[dD](?=[+-]?\d)|[\xa0\u2212]""")
_PLAIN = {"d": "e", "D": "e", "\xa0": " ", "\u2212": "-"}
# The versions of JPL's services that lovflow knows. Each key is a word in a service's name, and each value maps a major
# version to its last known minor version.
_KNOWN_VERSIONS = {"radar": {1: 1}, "sentry": {1: 1, 2: 0}, "horizons": {1: 2}, "small-body": {1: 3}, "sbdb": {1: 3}}
_KNOWN_VERSIONS |= {"scout": {1: 3}}


def is_json(text: str) -> bool:
    return _JSON_START.search(text, 0, 20_000) is not None


def load_json(text: str) -> Any:
    return _load(text, _JSON_START, "JSON", lambda body: json.loads(body, object_pairs_hook=_table))


def load_toml(text: str) -> Table:
    def fold(value: Any) -> Any:
        return _table([(k, fold(v)) for k, v in value.items()]) if isinstance(value, dict) else value

    return _load(text, _TOML_START, "TOML", lambda body: fold(tomllib.loads(body)))


def _load(text: str, start: re.Pattern[str], language: str, loads: Callable[[str], Any]) -> Any:
    """Parse the text with `loads`, skipping any title above the first match of `start`.

    If that fails, try again with Fortran exponents, non-breaking spaces and typeset minus signs replaced outside
    strings.
    """
    title_size = match.start() if (match := start.search(text)) else 0
    body = "\n" * text.count("\n", 0, title_size) + text[title_size:]
    try:
        try:
            return loads(body)
        except (json.JSONDecodeError, tomllib.TOMLDecodeError):
            return loads(_STRING_OR_FOREIGN.sub(lambda found: found[1] or _PLAIN[found[0]], body))
    except (ValueError, RecursionError) as error:
        raise InputError(f"the {language} is truncated or damaged: {error}") from None


def _table(pairs: list[tuple[str, Any]]) -> Table:
    """Return a table with lower-case keys. Beside q, the perihelion distance, Q is the aphelion and keeps its case."""
    table: Table = {}
    has_perihelion = any(key == "q" for key, _ in pairs)
    for key, value in pairs:
        folded = key if has_perihelion and re.match(r"Q\b", key) else key.lower()
        if table.setdefault(folded, value) is not value and table[folded] != value:
            raise InputError(f"the key {shown(key)} is given twice")
    return table


def entry(document: Any, path: str) -> Any:
    """Return the value at a dotted path such as ``"orbit.epoch"``, or None if there is none."""
    for key in path.split("."):
        document = document.get(key) if isinstance(document, dict) else None
    return document


def required(document: Any, path: str, kind: type) -> Any:
    """Return the value at a dotted path. Raise `InputError` unless it is of `kind`: `dict`, `list` or `str`."""
    value = entry(document, path)
    if not isinstance(value, kind):
        noun = {"dict": "a table", "list": "a list", "str": "text"}[kind.__name__]
        raise InputError(f"{path} is missing" if value is None else f"{path} must be {noun}")
    return value


def optional(document: Any, path: str, kind: type) -> Any:
    """Return the value at a dotted path as `required` does, or an empty `kind` if the value is absent."""
    return kind() if entry(document, path) is None else required(document, path, kind)


def counted_rows(document: Any) -> list[Any]:
    """Return the `data` of a list from JPL, or raise `InputError` if it has fewer rows than its `count` says."""
    rows, count = optional(document, "data", list), str(entry(document, "count"))
    if count.isdecimal() and int(count) > len(rows):
        raise InputError(f"the list is truncated: it has {len(rows):,} of {int(count):,} objects")
    return rows if count == "0" else required(document, "data", list)


def refuse_error_reply(document: Any) -> None:
    """Raise `InputError`, quoting the service, if its reply is an error or a list of objects that match a name."""
    if isinstance(matches := entry(document, "list"), list):
        names = ", ".join(shown(entry(match, "name") or entry(match, "pdes")) for match in matches[:8])
        raise InputError(f"the name matches several objects: {names}")
    if message := entry(document, "error") or entry(document, "message"):
        removed = f" on {shown(time)}" if (time := entry(document, "removed")) else ""
        raise InputError(f"the service answered {str(message)[:200]!r}{removed}")


def check_signature(document: Any) -> None:
    """Check the format version in a reply from JPL, as JPL asks its clients to do.

    An unknown major version raises `InputError`, and a newer minor version gives a warning.
    """
    source, stated = (str(entry(document, f"signature.{key}") or "") for key in ("source", "version"))
    known = next((versions for word, versions in _KNOWN_VERSIONS.items() if word in source.lower()), None)
    if not known or not stated:
        return
    version = re.match(r"(\d{1,4})\.(\d{1,4})", stated, re.ASCII)
    newest = ".".join(map(str, max(known.items())))
    said = f"{shown(source)} has version {shown(stated)}, and lovflow knows it up to {newest}"
    if not version or int(version[1]) not in known:
        raise InputError(f"{said}. Its fields may mean something else now; upgrade lovflow")
    if int(version[2]) > known[int(version[1])]:
        warnings.warn(f"{said}. It is read in the same way", LovflowWarning, stacklevel=2)
