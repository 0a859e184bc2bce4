"""lovflow's encoding of arrays, against Zarr's own writer and reader."""

import numpy as np
import zarr
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra import numpy as hnp

from lovflow.store.arrays import array_files, unread_variable

FILL = {"f": np.nan, "i": 0, "b": False, "M": np.datetime64("NaT", "ms"), "O": ""}
SHAPES = hnp.array_shapes(min_dims=0, max_dims=3, min_side=0, max_side=7)
NUMBERS = hnp.arrays(st.sampled_from(["f8", "i1", "i4", "i8", "?", "M8[ms]"]), SHAPES)
TEXTS = st.lists(st.text(st.characters(codec="utf-8", exclude_characters="\0"), max_size=4), max_size=7)


def files_by_zarr(values, dims, attrs, chunk_rows):
    files = {}
    array = zarr.create_array(
        zarr.storage.MemoryStore(files),
        shape=values.shape,
        dtype=str if values.dtype == object else values.dtype,
        chunks=tuple(max(1, size if axis else min(size, chunk_rows)) for axis, size in enumerate(values.shape)),
        fill_value=FILL[values.dtype.kind],
        compressors=zarr.codecs.ZstdCodec(level=1, checksum=True),
        dimension_names=dims,
        attributes=attrs,
        config={"write_empty_chunks": True},
    )
    array[...] = values
    return {key: data.to_bytes() for key, data in files.items()}


def indexers(size):
    """Slices and single places. xarray itself fails on an empty slice that goes backwards."""
    slices = st.slices(size).filter(lambda each: (each.step or 1) > 0 or range(size)[each])
    return slices | st.integers(-size, size - 1) if size else st.just(slice(None))


@settings(max_examples=80)
@given(NUMBERS | TEXTS.map(lambda texts: np.array(texts, object)), st.integers(1, 4), st.data())
def test_the_files_are_zarrs_and_any_part_reads_back(values, chunk_rows, data):
    dims, attrs = list("abc"[: values.ndim]), {"long_name": "σ", "flag_values": [0, 1]}
    files = array_files(values, dims, attrs, chunk_rows, 0, None)
    assert files == files_by_zarr(values, dims, attrs, chunk_rows)
    variable = unread_variable(files["zarr.json"], lambda paths: [files[path] for path in paths])
    assert (list(variable.dims), variable.attrs, variable.dtype) == (dims, attrs, values.dtype)
    key = tuple(data.draw(indexers(size)) for size in values.shape)
    np.testing.assert_array_equal(variable[key].values, values[key])
    np.testing.assert_array_equal(variable.values, values, strict=True)


def test_an_array_can_be_written_in_parts():
    values = np.arange(7.0)
    first, second = array_files(values[:3], ["a"], {}, 3, 0, 7), array_files(values[3:], ["a"], {}, 3, 3, 7)
    assert first | second == array_files(values, ["a"], {}, 3, 0, None)
