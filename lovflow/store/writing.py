"""Writing a store. A group's own metadata comes last and lists its files, so that only whole groups count."""

import json
import zlib
from collections.abc import Mapping
from typing import Any

import xarray as xr

from lovflow.store.arrays import array_files
from lovflow.store.location import METADATA, OUTDATED, SUMMARY, Location
from lovflow.store.ownership import clear
from lovflow.tables.datasets import stored_attrs

MONITORING = "monitoring"  # the attribute of the root that only a monitored store has
CHUNK_ROWS = 1 << 16  # half a megabyte of floats
_COPIED_AT_ONCE = 512  # files, and so at most 256 MB
Manifest = dict[str, list[int]]  # the size and the checksum of each file


def format_of(root_attrs: Mapping[str, Any]) -> int:
    """Return the format of a store with such a root. Earlier releases would misread a monitored one, so it has 2."""
    return 2 if MONITORING in root_attrs else 1


def _group(attrs: Mapping[Any, Any]) -> dict[str, Any]:
    """Return the content of the `zarr.json` of a group with these attributes."""
    return {"zarr_format": 3, "node_type": "group", "attributes": dict(attrs)}


def _json(document: Any) -> bytes:
    return json.dumps(document, allow_nan=False).encode()


def group_file(attrs: Mapping[Any, Any]) -> bytes:
    """Return the file `zarr.json` of a group with these attributes."""
    return _json(_group(attrs))


def _array_files(dataset: xr.Dataset, first: int, length: int | None) -> dict[str, bytes]:
    """Return the Zarr files of a table's variables, by their paths.

    With `length`, the dataset is only a part of a table of so many rows. It begins at row `first`, where a chunk does.
    xarray's own writer would turn dates into numbers that it cannot read back beyond the year 2262.
    """
    files: dict[str, bytes] = {}
    coordinates = " ".join(sorted(str(name) for name in dataset.coords if name not in dataset.dims))
    for name, variable in dataset.variables.items():
        attrs = {key: value for key, value in stored_attrs(variable.attrs).items() if key != "coordinates"}
        attrs |= {"coordinates": coordinates} if name in dataset.data_vars and coordinates else {}
        own = array_files(variable.values, list(map(str, variable.dims)), attrs, CHUNK_ROWS, first, length)
        files |= {f"{name}/{path}": data for path, data in own.items()}
    return files


def _put(location: Location, group: str, files: dict[str, bytes]) -> Manifest:
    """Write files into a group, and return their manifest."""
    location.write_many({f"{group}/{key}": data for key, data in files.items()})
    return {key: [len(data), zlib.crc32(data)] for key, data in files.items()}


def write_arrays(
    location: Location, group: str, table: str, dataset: xr.Dataset, first: int = 0, length: int | None = None
) -> Manifest:
    """Write a table or a part of it, and return the manifest of its files. They count only once `seal` lists them."""
    return _put(location, group, {f"{table}/{key}": data for key, data in _array_files(dataset, first, length).items()})


def seal(location: Location, group: str, attrs: Mapping[Any, Any], manifest: Manifest) -> dict[str, Any]:
    """Finish a group by writing the metadata of its tables and then its own, and return its attributes.

    A reader finds a table only through its metadata, so it never sees one whose arrays are still being written.
    """
    heads = {f"{table}/{METADATA}": group_file(own) for table, own in attrs.get("tables", {}).items()}
    attrs = {**attrs, "manifest": dict(sorted((manifest | _put(location, group, heads)).items()))}
    location.write(f"{group}/{METADATA}", group_file(attrs))
    return attrs


def _read_back(location: Location, group: str, manifest: Manifest) -> dict[str, bytes] | None:
    """Return the files that a manifest lists, or None if one is not as it was written."""
    files = {}
    for key, data in zip(manifest, location.read_many([f"{group}/{key}" for key in manifest]), strict=True):
        if data is None or [len(data), zlib.crc32(data)] != manifest[key]:
            return None
        files[key] = data
    return files


def copy_arrays(location: Location, source: str, target: str, manifest: Manifest) -> Manifest | None:
    """Clear the group `target` and copy a manifest's arrays to it. Return their manifest, or None if one is damaged."""
    clear(location, target)
    keys = [key for key in manifest if key.count("/") > 1]
    for first in range(0, len(keys), _COPIED_AT_ONCE):
        files = _read_back(location, source, {key: manifest[key] for key in keys[first : first + _COPIED_AT_ONCE]})
        if files is None:
            clear(location, target)
            return None
        _put(location, target, files)
    return {key: manifest[key] for key in keys}


def copy_group(location: Location, source: str, target: str, attrs: Mapping[str, Any]) -> bool:
    """Copy an object's result, with these attributes, and tell whether it was whole."""
    if (manifest := copy_arrays(location, source, target, attrs["manifest"])) is not None:
        seal(location, target, attrs, manifest)
    return manifest is not None


def set_aside(location: Location, group: str, attrs: Mapping[str, Any]) -> None:
    """Move an object's result to OUTDATED, unless it is damaged. The copy is whole before the original goes."""
    if copy_group(location, group, f"{group}/{OUTDATED}", {**attrs, OUTDATED: True}):
        clear(location, group)


def _index(location: Location, groups: Mapping[str, Mapping[str, Any]]) -> dict[str, Any]:
    """Return Zarr's consolidated metadata. Zarr takes what is not listed as absent, so a group is listed only whole."""
    index = {}
    for group, attrs in groups.items():
        nodes = {key: check for key, check in attrs["manifest"].items() if key.endswith(METADATA)}
        if (files := _read_back(location, group, nodes)) is not None:
            index[group] = _group({key: value for key, value in attrs.items() if key not in ("manifest", "tables")})
            index |= {f"{group}/{key.rpartition('/')[0]}": json.loads(data) for key, data in files.items()}
    return {"kind": "inline", "must_understand": False, "metadata": index}


def write_root(
    location: Location,
    attrs: Mapping[str, Any],
    groups: Mapping[str, Mapping[str, Any]] | None,
    summary: xr.Dataset | None,
) -> None:
    """Write the root of the store with its index, given the attributes of the `groups` that are whole.

    The index lists all of them, since Zarr takes a group that it lacks for absent. If `groups` is None there is no
    index, and xarray then warns unless it is given ``consolidated=False``.
    """
    of_summary = {}
    if summary is not None:
        clear(location, SUMMARY)
        manifest = _put(location, SUMMARY, _array_files(summary, 0, None))
        of_summary[SUMMARY] = seal(location, SUMMARY, summary.attrs, manifest)
    root = _group({"lovflow_format": format_of(attrs), **attrs})
    if groups is not None:
        root["consolidated_metadata"] = _index(location, {**of_summary, **groups})
    location.write(METADATA, _json(root))
    if summary is None:  # an earlier run's risk list would pass for this one's
        clear(location, SUMMARY)
