"""What is to be densified, and how deeply.

An object's attribute `settings` says what holds for all of its returns. `densified` lists the requests that went
deeper on some of them. While a result is between stages, `pending` lists those that are not yet assessed.
"""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from lovflow.errors import InputError
from lovflow.flow.grouping import STORED_RETURN_ID
from lovflow.flow.head import Head
from lovflow.orbits.constants import Floats, Mask
from lovflow.orbits.timescales import parse_date
from lovflow.prepare.settings import DensifyMode, Settings
from lovflow.returns.showers import SHOWER_SPAN_D
from lovflow.returns.table import roots
from lovflow.tables.rows import Rows

_MODES = ("off", "paper", "adaptive")  # each includes those before it


def _return_ids(rows: Any) -> Any:
    """The store's numbers of the returns of some rows, of xarray or of pandas. Anything else is taken for numbers."""
    names = {name for kind in ("variables", "coords", "columns") for name in getattr(rows, kind, ())}
    return next((rows[name] for name in (STORED_RETURN_ID, "return_id") if name in names), rows)


class Request(NamedTuple):
    """None is the object's own mode or floor, and no limit on the returns or the dates."""

    mode: DensifyMode | None = None
    ip_floor: float | None = None
    returns: list[int] | None = None
    between: list[str] | None = None

    @staticmethod
    def of(mode: DensifyMode | None, ip_floor: float | None, returns: Any, between: Any) -> "Request":
        """From a user's values. `returns` are numbers, or rows of a table that has `return_id`."""
        Settings(densify=mode or "off", ip_floor=ip_floor)
        if returns is not None:
            ids = np.unique(np.asarray(_return_ids(returns)))
            if not len(ids) or ids.dtype.kind not in "iuf" or (ids % 1 != 0).any():
                raise InputError("the selection needs at least one return, as whole numbers or as rows with return_id")
            returns = ids.astype(int).tolist()
        if between is not None:
            between = [str(each) for each in between]
            if len(between) != 2 or not parse_date(between[0]) < parse_date(between[1]):
                raise InputError(f"--between needs two dates, the earlier first, and has {' '.join(between)}")
        return Request(mode, ip_floor, returns, between)

    @property
    def is_partial(self) -> bool:
        return self.returns is not None or self.between is not None

    @property
    def span_mjd_tdb(self) -> tuple[float, float]:
        return (parse_date(self.between[0]), parse_date(self.between[1])) if self.between else (-np.inf, np.inf)

    def marks(self, returns: Rows) -> Mask:
        """The returns that are meant. One that was densified is taken as a whole, with all of its parts."""
        root, (first, last) = roots(returns), self.span_mjd_tdb
        opens = returns["mjd_tdb"][root]
        is_then = (first - SHOWER_SPAN_D <= opens) & (opens <= last)
        return is_then if self.returns is None else is_then & np.isin(root, root[self.returns])


def _check(request: Request, head: Head) -> None:
    name, returns, (first, last) = head.attrs["object"], head.rows["returns"], request.span_mjd_tdb
    if unknown := [each for each in request.returns or () if not 0 <= each < len(returns)]:
        raise InputError(f"{name} has no return {unknown[0]}; its {len(returns)} returns are numbered from 0")
    if last <= head.lov.curve.epoch_mjd_tdb or first >= head.lov.until_mjd_tdb:
        until = head.attrs["settings"]["until"]
        raise InputError(f"{name}: --between lies outside its search, from the orbit's epoch to {until}")
    if request.returns and not request.marks(returns).any():
        raise InputError(f"{name}: none of those returns lies between those dates")


def resolved(request: Request, head: Head) -> Request | None:
    """The request with its mode and its floor, which are never less than the object has. None if it adds nothing."""
    _check(request, head)
    own = head.attrs["settings"]["densify"]
    goes_deeper = own != "off" or request.is_partial or request.ip_floor is not None
    wanted = request.mode or (head.attrs.get("planned_densify") if request == Request() else None)
    wanted = wanted or ("adaptive" if goes_deeper else "paper")
    mode, ip_floor = max(wanted, own, key=_MODES.index), min(request.ip_floor or 1, head.lov.ip_floor)
    request = request._replace(mode=mode, ip_floor=ip_floor)
    is_done = (mode, ip_floor) == (own, head.lov.ip_floor) or request._asdict() in head.attrs.get("densified", ())
    return None if wanted == "off" or is_done else request


def entered(request: Request, head: Head) -> Head:
    """With a resolved request in the attributes."""
    attrs = {"pending": [*head.attrs.get("pending", ()), request._asdict()]}
    if request.is_partial:
        return head.updated(attrs | {"densified": [*head.attrs.get("densified", ()), request._asdict()]})
    deeper: dict[str, Any] = {"ip_floor": request.ip_floor} if request.ip_floor != head.lov.ip_floor else {}
    head = head._replace(lov=replace(head.lov, **deeper)) if deeper else head
    return head.updated(attrs | {"settings": head.attrs["settings"] | {"densify": request.mode} | deeper})


def floors_to_search(head: Head) -> Floats:
    """For each return the floor of its search, or NaN if its earlier minima still stand.

    A return is never searched less deeply than before, since the new minima replace the earlier ones.
    """
    returns, pending = head.rows["returns"], [Request(**each) for each in head.attrs.get("pending", ())]
    floors = np.full(len(returns), head.lov.ip_floor)
    for request in (Request(**each) for each in head.attrs.get("densified", ())):
        floors = np.where(request.marks(returns), np.minimum(floors, request.ip_floor or 1), floors)
    if pending and "earlier_minima" in head.rows:
        floors[~np.any([each.marks(returns) for each in pending], axis=0)] = np.nan
    return floors
