"""A request for densification: which returns, and how deeply. `lovflow.flow.depth` applies it to an object."""

import operator
from functools import reduce
from typing import Any, NamedTuple, get_args

import numpy as np
import pandas as pd
import xarray as xr

from lovflow.errors import InputError
from lovflow.flow.grouping import STORED_RETURN_ID
from lovflow.orbits.constants import Mask
from lovflow.orbits.timescales import parse_date
from lovflow.prepare.setting_values import check_choice
from lovflow.prepare.settings import DensifyMode, Settings
from lovflow.returns.showers import SHOWER_SPAN_D
from lovflow.returns.table import roots
from lovflow.tables.rows import ReturnRows


def _unmasked(rows: xr.Dataset | xr.DataArray, ids: xr.DataArray) -> xr.DataArray:
    """Return which rows `where` has not masked. It masks data variables, and leaves `return_id`, a coordinate."""
    variables = [rows] if isinstance(rows, xr.DataArray) else list(rows.data_vars.values())
    has_value = [each.notnull().any(set(each.dims) - set(ids.dims)) for each in variables]
    return reduce(operator.or_, has_value) if has_value else ids.notnull()


def _selected(selection: Any) -> tuple[Any, set[str]]:
    """Return the store's numbers of the returns of some rows, of xarray or of pandas, and the names of their objects.

    Masked rows are left out. Anything that has no `return_id` is taken for the numbers themselves.
    """
    rows = selection.to_dataset() if isinstance(selection, xr.DataTree) else selection
    names = {name for kind in ("variables", "coords", "columns") for name in getattr(rows, kind, ())}
    if (label := next((name for name in (STORED_RETURN_ID, "return_id") if name in names), None)) is None:
        return rows.dropna() if isinstance(rows, pd.Series) else rows, set()
    ids = rows[label]
    is_kept = np.ravel(ids.notna() if isinstance(rows, pd.DataFrame) else _unmasked(rows, ids) & ids.notnull())
    objects = np.broadcast_to(np.ravel(rows["object"]), is_kept.shape)[is_kept] if "object" in names else ()
    return np.ravel(ids)[is_kept], set(map(str, objects))


class Request(NamedTuple):
    """What to densify. None stands for the object's own mode or floor, and for all returns or all dates."""

    mode: DensifyMode | None = None
    ip_floor: float | None = None
    returns: list[int] | None = None
    between: list[str] | None = None
    objects: frozenset[str] = frozenset()  # whose rows selected the returns, if the rows tell

    @staticmethod
    def of(mode: DensifyMode | None, ip_floor: float | None, returns: Any, between: Any) -> "Request":
        """Check a user's values and return their request. `returns` are numbers, or rows that have `return_id`."""
        check_choice(mode or "off", "mode", get_args(DensifyMode))
        Settings(ip_floor=ip_floor)
        objects: set[str] = set()
        if returns is not None:
            ids, objects = _selected(returns)
            ids = np.unique(np.asarray(ids))
            if not len(ids) or ids.dtype.kind not in "iuf" or (ids % 1 != 0).any():
                raise InputError("the selection needs at least one return, as whole numbers or as rows with return_id")
            returns = ids.astype(int).tolist()
        if between is not None:
            between = [str(each) for each in between]
            if len(between) != 2 or not parse_date(between[0]) < parse_date(between[1]):
                raise InputError(f"`between` needs two dates, the earlier first, and has {' '.join(between)}")
        return Request(mode, ip_floor, returns, between, frozenset(objects))

    def to_attrs(self) -> dict[str, Any]:
        """Return the request as a result records it. `Request(**attrs)` reads it back."""
        return {name: value for name, value in self._asdict().items() if name != "objects"}

    @property
    def floor(self) -> float:
        """Return the probability down to which to look. With none given it is 1, which no object's floor exceeds."""
        return self.ip_floor or 1.0

    @property
    def is_partial(self) -> bool:
        return self.returns is not None or self.between is not None

    @property
    def span_mjd_tdb(self) -> tuple[float, float]:
        return (parse_date(self.between[0]), parse_date(self.between[1])) if self.between else (-np.inf, np.inf)

    def marks(self, returns: ReturnRows) -> Mask:
        """Return which returns are selected. One that was densified is taken as a whole, with all of its parts."""
        root, (first, last) = roots(returns), self.span_mjd_tdb
        opens = returns["mjd_tdb"][root]
        is_then = (first - SHOWER_SPAN_D <= opens) & (opens <= last)
        return is_then if self.returns is None else is_then & np.isin(root, root[self.returns])
