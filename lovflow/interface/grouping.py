"""`lovflow.group_approaches`, which labels a table of approaches by shower and return."""

from typing import Any

import numpy as np
import xarray as xr

from lovflow.errors import InputError
from lovflow.flow.grouping import STORED_RETURN_ID, labels_in_memory, lazy_labels
from lovflow.interface.index import row_index_of, with_index, without_index
from lovflow.orbits.constants import Floats
from lovflow.tables.datasets import variable_attrs

_DAY = np.timedelta64(1, "D")


def _days(approaches: xr.Dataset) -> Floats:
    """Return each row's time in days, or NaN where it is masked. It reads `mjd_tdb` only if it has to.

    `where` masks the data variables, and turns integers into floats to do so. If an integer is left, no row is masked,
    and the coordinate `time` will do: the labels depend only on differences of time, and not on a millisecond.
    """
    is_unmasked = any(each.dtype.kind in "ib" for each in approaches.data_vars.values())
    if approaches["mjd_tdb"].chunks and is_unmasked and "time" in approaches.coords:
        return (approaches["time"].values - np.datetime64("2000-01-01")) / _DAY
    return approaches["mjd_tdb"].values


def _labels(approaches: xr.Dataset) -> dict[str, Any]:
    """Return the rows' showers and returns: lazily if a coordinate is lazy, or the table is lazy and has no index."""
    sizes, has_index = approaches["mjd_tdb"].sizes, row_index_of(approaches) is not None
    bodies = ("body", "body_code") if has_index else ("body_code", "body")
    body = next(approaches.variables[name] for name in bodies if name in approaches.variables)
    columns = approaches.variables["va_index"], body, approaches.variables.get("object", xr.Variable((), ""))
    va_index, body, name = (each.set_dims(sizes) for each in columns)
    if not any(each.chunks for each in columns) and (has_index or not approaches["mjd_tdb"].chunks):
        return labels_in_memory(va_index.values, _days(approaches), body.values, name.values)
    (lengths,) = approaches["mjd_tdb"].chunks or (tuple(sizes.values()),)
    lengths = tuple(each for each in lengths if each) or (0,)
    variables = va_index, approaches["mjd_tdb"].variable, body, name
    return lazy_labels([each.data if any(lengths) else np.zeros(0) for each in variables], lengths)


def group_approaches(approaches: xr.Dataset) -> xr.Dataset:
    """Label approaches by shower and return.

    The data variables stay as lazy as they were. For a table from lovflow's readers the labels come at once from its
    coordinates, and serve for ``.sel`` and ``.groupby`` like the stored ones; only after ``where`` is ``mjd_tdb`` read,
    to see which rows are masked. For any other lazy table the labels are Dask arrays, and nothing is computed.

    Parameters
    ----------
    approaches
        The table ``approaches`` or any selection of its rows, in any order and with any chunks. It needs ``va_index``,
        ``mjd_tdb``, and ``body_code`` or ``body``. If it has ``object``, as from `lovflow.open_table`, each object gets
        showers and returns of its own, numbered in the order of the objects' names.

    Returns
    -------
    xarray.Dataset
        The same with new coordinates ``shower`` and ``return_id``. They count from 0 within the selection, and a row
        that ``where`` has masked gets -1. A return ends where a virtual asteroid is missing. For all rows of one
        object's sweep they are those of the store: its ``shower`` and ``sweep_return_id``. The earlier ``return_id``
        stays as ``stored_return_id``, by which densification goes when it is given such rows.

    Examples
    --------
    >>> import lovflow
    >>> approaches = lovflow.open_table("results.zarr", "approaches")
    >>> grouped = lovflow.group_approaches(approaches.sel(body="Earth", time=slice("2028", "2032")))
    >>> closest = grouped.distance_km.groupby("shower").min()
    >>> (closest.compute() < 6378).values.tolist()
    [False, True]
    """
    approaches = approaches.to_dataset() if isinstance(approaches, xr.DataTree) else approaches
    names = "va_index", "mjd_tdb", "body_code" if "body_code" in approaches.variables else "body"
    if missing := [name for name in names if name not in approaches.variables]:
        raise InputError(f"grouping needs the variable {' and '.join(missing)}, which these approaches lack")
    if len(dims := approaches["mjd_tdb"].dims) != 1:
        raise InputError(f"grouping needs rows along one dimension, and mjd_tdb has {len(dims)}")
    labels = _labels(approaches)
    coordinates: dict[str, Any] = {key: (dims, each, variable_attrs("approaches", key)) for key, each in labels.items()}
    if "return_id" in approaches.variables and STORED_RETURN_ID not in approaches.variables:
        coordinates[STORED_RETURN_ID] = approaches["return_id"].variable.to_base_variable()
    grouped = without_index(approaches).assign_coords(coordinates)
    if (index := row_index_of(approaches)) is None:
        return grouped
    known = {key: each for key, each in index.known.items() if key not in labels}
    return with_index(grouped, index.dim, {*index.columns, *labels}, known)
