"""Which files in a store are lovflow's. Users keep their own there too, and those are never removed or replaced."""

import re

from lovflow.errors import InputError
from lovflow.store.location import CATALOGUE, METADATA, NEXT_CATALOGUE, OUTDATED, SUMMARY, Location
from lovflow.tables.registry import CATALOGUE_TABLES, CHECK_TABLES, KEPT, array_names

# The checks' tables have a prefix, since a user may well save what `monte_carlo` returns under its own name.
STORED = (
    "orbit",
    "observations",
    "radar",
    "sightings",
    "surface",
    "ranging",
    "samples",
    "approaches",
    "returns",
    "attempts",
    "minima",
    "impactors",
    "completeness",
    *(KEPT + name for name in CHECK_TABLES),
)
_FILE = re.compile(r"(?:(.+?)/)?(zarr\.json|c(/\d+)*)")  # Zarr's metadata or a chunk, and the node that it belongs to


_SUMMARY_NODES = {"", *array_names(SUMMARY)}
_OBJECT_NODES, _CATALOGUE_NODES = (
    {"", *tables, *(f"{table}/{name}" for table in tables for name in array_names(table))}
    for tables in (STORED, CATALOGUE_TABLES)
)


def _nodes(group: str) -> set[str]:
    """Return the folders that lovflow may need within a group."""
    if group in (CATALOGUE, NEXT_CATALOGUE):
        return _CATALOGUE_NODES
    return _SUMMARY_NODES if group == SUMMARY else _OBJECT_NODES


def _has_our_name(group: str, key: str) -> bool:
    found = _FILE.fullmatch(key)
    return found is not None and (found[1] or "") in _nodes(group)


def _own(location: Location, group: str, keys: list[str]) -> list[str]:
    """Return which of a group's files are lovflow's.

    Those are the ones that its manifest lists. After a kill or damage, any file with a name that lovflow uses counts.
    """
    document = location.read_json(f"{group}/{METADATA}")
    is_node = isinstance(document, dict) and "node_type" in document
    attrs = document.get("attributes", {}) if is_node else {}
    if is_node and (OUTDATED if group.endswith(f"/{OUTDATED}") else "manifest") not in attrs:  # someone else's group
        return []
    listed = {METADATA, *attrs.get("manifest", ())}
    is_whole = is_node and listed <= set(keys)
    return [key for key in keys if key in listed or (not is_whole and _has_our_name(group, key))]


def clear(location: Location, group: str) -> None:
    """Remove lovflow's files from a group that it has begun.

    Metadata goes first and from the top down, so that no reader finds an array whose chunks are gone.
    """
    own = _own(location, group, list(location.sizes(group)))
    for key in sorted(own, key=lambda key: (not key.endswith(METADATA), key.count("/"))):
        location.remove(f"{group}/{key}")


def check_room(location: Location, group: str, *, is_begun: bool) -> None:
    """Raise `InputError` if writing a group would replace a file that is not lovflow's."""
    keys = list(location.sizes(group))
    for key in sorted(set(keys) - set(_own(location, group, keys) if is_begun else ())):
        if key in _nodes(group) or _has_our_name(group, key):
            path = f"{location.url}/{group}/{key}".rstrip("/")
            raise InputError(f"{path} is not lovflow's, and lies where results belong; move it, or use another `store`")
