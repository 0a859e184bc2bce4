"""How deeply each return of an object has been searched, and how a request changes that.

An object's attribute `settings` says what holds for all of its returns. Its attribute `densified` lists the requests
that went deeper on some of them.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from lovflow.errors import InputError
from lovflow.flow.requests import Request
from lovflow.flow.state import LovState, Stage, Tables
from lovflow.formats.text import some_names
from lovflow.orbits.constants import Floats
from lovflow.prepare.settings import Settings
from lovflow.risk.revision import Findings, can_assess

_MODES = ("off", "paper", "adaptive")  # each includes those before it


def is_as_deep(own: Settings, other: Settings) -> bool:
    """Tell whether some settings densify at least as far as others."""
    has_mode = _MODES.index(own.densify) >= _MODES.index(other.densify)
    return has_mode and (own.ip_floor or own.ip_star) <= (other.ip_floor or other.ip_star)


def _check_request(request: Request, state: LovState) -> None:
    name, returns, (first, last) = state.attrs["object"], state.tables.returns, request.span_mjd_tdb
    if others := request.objects - {name}:  # each object numbers its returns from 0
        raise InputError(f"{name}: the selection has rows of {some_names(sorted(others))}; select only its own")
    if unknown := [each for each in request.returns or () if not 0 <= each < len(returns)]:
        raise InputError(f"{name} has no return {unknown[0]}; its {len(returns)} returns are numbered from 0")
    if last <= state.problem.curve.epoch_mjd_tdb or first >= state.problem.until_mjd_tdb:
        until = state.attrs["settings"]["until"]
        raise InputError(f"{name}: `between` lies outside its search, from the orbit's epoch to {until}")
    if request.returns and not request.marks(returns).any():
        raise InputError(f"{name}: none of those returns lies between those dates")


def resolve_request(request: Request, state: LovState) -> Request | None:
    """Return the request with its mode and its floor filled in, or None if the object is that deep already.

    Neither is ever less than what the object has. It raises `InputError` for a selection that the object lacks.
    """
    _check_request(request, state)
    own_mode, own_floor = state.attrs["settings"]["densify"], state.problem.ip_floor
    goes_deeper = own_mode != "off" or request.is_partial or request.ip_floor is not None
    wanted = request.mode or (state.progress.planned_densify if request == Request() else None)
    wanted = wanted or ("adaptive" if goes_deeper else "paper")
    mode, ip_floor = max(wanted, own_mode, key=_MODES.index), min(request.floor, own_floor)
    request = request._replace(mode=mode, ip_floor=ip_floor)
    is_done = (mode, ip_floor) == (own_mode, own_floor) or request.to_attrs() in state.attrs.get("densified", ())
    return None if wanted == "off" or is_done else request


def enter_request(request: Request, state: LovState) -> LovState:
    """Return the state with a resolved request recorded: in `densified` if it selects, and otherwise in `settings`."""
    state = replace(state, progress=replace(state.progress, pending=(*state.progress.pending, request)))
    if request.is_partial:
        return state.with_attrs(densified=[*state.attrs.get("densified", ()), request.to_attrs()])
    deeper: dict[str, Any] = {"ip_floor": request.ip_floor} if request.ip_floor != state.problem.ip_floor else {}
    if deeper:
        state = replace(state, problem=state.problem.with_floor(request.floor))
    state = state.without_attrs("budget_ip")  # every return is densified and searched again
    return state.with_attrs(settings=state.attrs["settings"] | {"densify": request.mode} | deeper)


def reopen(state: LovState) -> LovState:
    """Take a state back to before its search, so that it can get more points or be searched again.

    What a finished result has found is kept in `progress.earlier`, and the assessment joins it with the new findings.
    """
    tables, earlier = state.tables, state.progress.earlier
    if state.progress.stage == Stage.ASSESS and can_assess(tables.minima):
        earlier = Findings(tables.minima, tables.impactors)
    return replace(
        state.without_attrs("summary"),
        tables=Tables(tables.prepared, tables.samples, tables.returns, tables.attempts),
        progress=replace(state.progress, stage=Stage.GROUP, earlier=earlier),
    )


def floors_to_search(state: LovState) -> Floats:
    """Return for each return the floor of its search, or NaN if its earlier minima still stand.

    A return is never searched less deeply than before, since the new minima replace the earlier ones.
    """
    returns, pending = state.tables.returns, state.progress.pending
    floors = np.full(len(returns), state.problem.ip_floor)
    for request in (Request(**each) for each in state.attrs.get("densified", ())):
        floors = np.where(request.marks(returns), np.minimum(floors, request.floor), floors)
    if pending and state.progress.earlier:
        floors[~np.any([each.marks(returns) for each in pending], axis=0)] = np.nan
    return floors
