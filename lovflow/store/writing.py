"""Writing a store. A group's own metadata comes last and lists its files, so that only whole groups count."""

import json
import zlib
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr
import zarr
from zarr.codecs import ZstdCodec

from lovflow.store.location import METADATA, OUTDATED, SUMMARY, Location
from lovflow.store.ownership import clear

FORMAT_VERSION = 1
# Zarr parses the whole of the root's index at every opening, and an object adds 87 kB and 26 ms to it. This many
# keep that near a second; 2,000 would take a minute.
MOST_INDEXED = 50
_CHUNK_ROWS = 1 << 18
_FILL = {"f": np.nan, "i": 0, "b": False, "M": np.datetime64("NaT", "ms")}


def _group(attrs: Mapping[Any, Any]) -> dict[str, Any]:
    return {"zarr_format": 3, "node_type": "group", "attributes": dict(attrs)}


def _json(document: Any) -> bytes:
    return json.dumps(document, allow_nan=False).encode()


def _array_files(dataset: xr.Dataset) -> dict[str, bytes]:
    """Zarr's files for the variables of a dataset.

    xarray's own writer would turn dates into numbers that it cannot read back beyond the year 2262.
    """
    files: dict[str, Any] = {}
    store = zarr.storage.MemoryStore(files)
    coordinates = " ".join(str(name) for name in dataset.coords if name not in dataset.dims)
    for name, variable in dataset.variables.items():
        values, is_text = variable.values, variable.dtype.kind in "OUT"
        array = zarr.create_array(
            store,
            name=str(name),
            shape=values.shape,
            dtype=str if is_text else values.dtype,
            chunks=tuple(max(1, min(size, _CHUNK_ROWS)) for size in values.shape),
            fill_value="" if is_text else _FILL[values.dtype.kind],
            compressors=ZstdCodec(level=1, checksum=True),
            dimension_names=[str(dim) for dim in variable.dims],
            attributes=variable.attrs
            | ({"coordinates": coordinates} if name in dataset.data_vars and coordinates else {}),
            config={"write_empty_chunks": True},
        )
        array[...] = values.astype(object) if is_text else values.copy()
    return {key: data.to_bytes() for key, data in sorted(files.items()) if key != METADATA}


def _write(location: Location, group: str, files: dict[str, bytes], attrs: Mapping[Any, Any]) -> dict[str, Any]:
    """Write a group, and return its attributes. A table's metadata follows its arrays: to be seen is to be whole."""
    clear(location, group)
    heads = {f"{table}/{METADATA}" for table in attrs.get("tables", ())}
    location.write_many({f"{group}/{key}": data for key, data in files.items() if key not in heads})
    location.write_many({f"{group}/{key}": data for key, data in files.items() if key in heads})
    attrs = {**attrs, "manifest": {key: [len(data), zlib.crc32(data)] for key, data in files.items()}}
    location.write(f"{group}/{METADATA}", _json(_group(attrs)))
    return attrs


def write_object(location: Location, group: str, tree: xr.DataTree) -> None:
    """Write an object's tables, or with an empty tree only its attributes, in place of what was there."""
    files = {}
    for name, node in tree.children.items():
        files[f"{name}/{METADATA}"] = _json(_group(node.attrs))
        files |= {f"{name}/{key}": data for key, data in _array_files(node.to_dataset()).items()}
    _write(
        location,
        group,
        files,
        {**tree.attrs, "tables": {name: node.attrs for name, node in tree.children.items()}},
    )


def _read_back(location: Location, group: str, manifest: Mapping[str, list[int]]) -> dict[str, bytes] | None:
    """The files that a manifest lists; None if one is not as it was written."""
    files = {}
    for key, data in zip(manifest, location.read_many([f"{group}/{key}" for key in manifest]), strict=True):
        if data is None or [len(data), zlib.crc32(data)] != manifest[key]:
            return None
        files[key] = data
    return files


def set_aside(location: Location, group: str, attrs: Mapping[str, Any]) -> None:
    """Move an object's result to OUTDATED, unless it is damaged. The copy is whole before the original goes."""
    if (files := _read_back(location, group, attrs["manifest"])) is not None:
        _write(location, f"{group}/{OUTDATED}", files, {**attrs, OUTDATED: True})
        clear(location, group)


def _index(location: Location, groups: Mapping[str, Mapping[str, Any]]) -> dict[str, Any]:
    """Zarr's consolidated metadata. It takes what is not listed as absent, so a group is listed whole or not at all."""
    index = {}
    for group, attrs in groups.items():
        nodes = {key: check for key, check in attrs["manifest"].items() if key.endswith(METADATA)}
        if (files := _read_back(location, group, nodes)) is not None:
            index[group] = _group({key: value for key, value in attrs.items() if key not in ("manifest", "tables")})
            index |= {f"{group}/{key.rpartition('/')[0]}": json.loads(data) for key, data in files.items()}
    return {"kind": "inline", "must_understand": False, "metadata": index}


def write_root(
    location: Location, attrs: Mapping[str, Any], groups: Mapping[str, Mapping[str, Any]], summary: xr.Dataset | None
) -> None:
    """Write the top of the store, given the attributes of the `groups` that are whole.

    A store too large for an index gets an empty entry in its place. Zarr then lists the folders, as it does without
    any entry, but xarray does not warn.
    """
    if summary is not None:
        groups = {SUMMARY: _write(location, SUMMARY, _array_files(summary), summary.attrs), **groups}
    index = _index(location, groups) if len(attrs["objects"]) <= MOST_INDEXED else {}
    root = _group({"lovflow_format": FORMAT_VERSION, **attrs}) | {"consolidated_metadata": index}
    location.write(METADATA, _json(root))
    if summary is None:  # an earlier run's risk list would pass for this one's
        clear(location, SUMMARY)
