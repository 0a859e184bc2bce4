"""Writing a store. A group's own metadata comes last and lists its files, so that only whole groups count."""

import json
import zlib
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr
import zarr
from zarr.codecs import ZstdCodec

from lovflow.store.location import METADATA, SUMMARY, Location

FORMAT_VERSION = 1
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


def _write(location: Location, group: str, files: dict[str, bytes], attrs: Mapping[Any, Any]) -> None:
    location.remove(f"{group}/{METADATA}")
    location.remove(group)
    location.write_many({f"{group}/{key}": data for key, data in files.items()})
    manifest = {key: [len(data), zlib.crc32(data)] for key, data in files.items()}
    location.write(f"{group}/{METADATA}", _json(_group({**attrs, "manifest": manifest})))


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


def _write_summary(location: Location, dataset: xr.Dataset) -> dict[str, Any]:
    """Write the risk list, and return its entries for the root's index."""
    files = _array_files(dataset)
    _write(location, SUMMARY, files, dataset.attrs)
    arrays = {key.partition("/")[0]: json.loads(data) for key, data in files.items() if key.endswith(METADATA)}
    return {SUMMARY: _group(dataset.attrs)} | {f"{SUMMARY}/{name}": array for name, array in arrays.items()}


def write_root(
    location: Location, attrs: Mapping[str, Any], groups: Mapping[str, Mapping[str, Any]], summary: xr.Dataset | None
) -> None:
    """Write the top of the store, with the attributes of the objects' `groups` that are whole.

    xarray wants consolidated metadata. This lists the objects' tables but not their arrays, so it stays small for
    thousands of objects, and plain xarray does not see an object that is unfinished.
    """
    index = {} if summary is None else _write_summary(location, summary)
    for group, own in groups.items():
        index[group] = _group({key: value for key, value in own.items() if key not in ("manifest", "tables")})
        index |= {f"{group}/{name}": _group(table) for name, table in own.get("tables", {}).items()}
    consolidated = {"kind": "inline", "must_understand": False, "metadata": index}
    location.write(
        METADATA,
        _json(_group({"lovflow_format": FORMAT_VERSION, **attrs}) | {"consolidated_metadata": consolidated}),
    )
