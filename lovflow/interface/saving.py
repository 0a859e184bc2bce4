"""`lovflow.save`: the plan that puts a result from memory into a store."""

import os
from dataclasses import fields
from functools import partial
from typing import Any

import xarray as xr
from dask.delayed import Delayed

from lovflow.errors import InputError
from lovflow.flow.depth import is_as_deep
from lovflow.flow.driver import Execution, Plan, update
from lovflow.flow.graph import node
from lovflow.flow.jobs import Graphs, Job
from lovflow.flow.trees import check_whole
from lovflow.formats.names import identity
from lovflow.interface.index import without_index
from lovflow.prepare.settings import Settings, from_attrs
from lovflow.store.asking import result_of
from lovflow.store.commit import write_result
from lovflow.store.ledger import Ledger
from lovflow.store.location import OUTDATED, Location
from lovflow.store.ownership import STORED
from lovflow.store.reading import read_root
from lovflow.store.workspace import Workspace
from lovflow.tables.datasets import label_names, to_rows, with_declared_attrs
from lovflow.tables.registry import array_names, declared
from lovflow.tables.rows import APPROACH


def _check_tables(results: xr.DataTree) -> None:
    """Raise `InputError` unless the tree has only a store's tables, whole and with exactly their declared variables."""
    name = results.attrs["object"]
    if results.attrs.get(OUTDATED):
        raise InputError(f"{name}: this result is outdated, and would pass for a current one if it were saved")
    for key, table in results.children.items():
        if key not in STORED:
            raise InputError(f"{name}: a store has no table {key!r}; remove it from the tree")
        variables = declared(key).variables
        if odd := sorted(map(str, array_names(key) ^ set(table.variables))):
            raise InputError(f"{name}: the table {key} must have the variables that it was made with, unlike {odd[0]}")
        whole_numbers = (
            f"{each}_code" if v.codes else each for each, v in variables.items() if v.codes or v.kind != "f8"
        )
        if any(table[each].dtype.kind == "f" for each in whole_numbers):  # as `where` leaves them
            raise InputError(f"{name}: the table {key} is masked, and its missing rows would be taken for harmless")
    check_whole(results)


def _check_settings(results: xr.DataTree, stored: Settings, store: str) -> None:
    """Raise `InputError` unless the result has the store's settings, but for its method and a deeper densification."""
    own = from_attrs(results.attrs["settings"])
    accepted = {"method", "densify", "ip_floor"} if is_as_deep(own, stored) else {"method"}
    names = (field.name for field in fields(Settings) if field.name not in accepted)
    changes = [
        f"{name}={getattr(own, name)!r} in place of {getattr(stored, name)!r}"
        for name in names
        if getattr(own, name) != getattr(stored, name)
    ]
    if changes:
        raise InputError(f"{results.attrs['object']} has other settings than {store}: {', '.join(changes)}")


def _as_stored(table: xr.DataTree, name: str) -> xr.Dataset:
    """Return a table in memory, with only the coordinates and attributes that a store gives it."""
    promoted = set(label_names(name)) - set(declared(name).coordinates)
    return with_declared_attrs(without_index(table.to_dataset()).reset_coords(promoted).compute(), name)


def _write(results: xr.DataTree, workspace: Workspace) -> None:
    attrs = {str(key): value for key, value in results.attrs.items()} | {"digest": workspace.digest}
    tables = ((name, _as_stored(table, name)) for name, table in results.children.items() if name != "approaches")
    rows = to_rows(results["approaches"], APPROACH)
    write_result(workspace, attrs, tables, [rows], len(rows))


def _graphs(results: xr.DataTree, workspace: Workspace, partitions: int) -> Graphs:
    yield node("save", partial(_write, results, workspace))


def _input_key(attrs: Any, stored: Settings) -> str:
    """Return the hash by which a later run tells whether a result is that of its own input.

    The stages take the method that they are told. If a run on this store might choose the other one, the key also names
    the method. It then matches no input, and a run computes the object anew.
    """
    method, is_orbit = from_attrs(attrs["settings"]).method, "arc" not in attrs
    is_that_of_run = method == stored.method or (is_orbit and stored.method == "auto")
    return str(attrs["input_sha256"]) if is_that_of_run else f"{attrs['input_sha256']} by {method}"


def _plan(results: xr.DataTree, replace: bool, ledger: Ledger) -> Plan:
    name, input_key = results.attrs["object"], _input_key(results.attrs, ledger.settings)
    _check_settings(results, ledger.settings, ledger.location.url)
    row, group = ledger.row_of(name), ledger.group_of(name)
    if row and "summary" in ledger.entry(group).attrs and not replace:
        raise InputError(f"{ledger.location.url} has a result of {name} already; pass replace=True to replace it")
    earlier = ledger.result_of_input(group) if row else None
    if earlier is not None and not earlier.is_recorded and _input_key(earlier.attrs, ledger.settings) == input_key:
        workspace = Workspace(ledger.location, group, row["digest"], ledger.lock)
    else:
        designations = row.get("designations", [identity(name)])
        workspace = ledger.expect(name, input_key, designations=designations, files=[])
    # As a revision, it is written whole before the store changes, and a failure leaves the store as it was.
    return Plan([Job(name, workspace, 0, partial(_graphs, results, workspace), is_revision=True)])


def save(results: xr.DataTree | Delayed, store: str | os.PathLike[str], *, replace: bool = False) -> xr.Dataset:
    """Put a result of `lovflow.stages` into a store, where the commands and a later run find it.

    Parameters
    ----------
    results
        A result that has passed the stage ``assess`` or ``ranging``, with all of its rows. A lazy one is computed.
    store
        A folder or an fsspec URL. A new store gets the result's settings. An existing one must have the same settings,
        except that the result may be densified further. The method may differ too; a later run of the same astrometry
        then computes it anew, by the store's method.
    replace
        Replace the result that the store has of this object. The other objects stay in any case.

    Returns
    -------
    xarray.Dataset
        The store's risk list.

    Raises
    ------
    InputError
        If the result is unfinished, outdated or a selection, or does not go with the store. Nothing is then written.
    StoreError
        If the store cannot be written.

    Examples
    --------
    >>> import lovflow
    >>> from lovflow import stages
    >>> settings = lovflow.Settings(as_of="2025-02-01", until="2033", points_per_side=10)
    >>> swept = stages.sweep(stages.sample("catalogs/2024YR4-2025-01.toml", settings))
    >>> results = stages.assess(stages.search(stages.densify(stages.group(swept))))
    >>> lovflow.save(results, "staged.zarr").status.item()
    'complete'
    """
    location = Location.of(store)
    results = results.compute() if isinstance(results, Delayed) else results
    if not isinstance(results, xr.DataTree):
        raise InputError(f"`results` must be a result of lovflow.stages or of open_results, and is {type(results)}")
    _check_tables(result_of(results, None))
    # A new store leaves the choice of method open. Otherwise the method of one stage would bind all later objects.
    is_new = read_root(location) is None
    settings = from_attrs(results.attrs["settings"] | {"method": "auto"}) if is_new else None
    return update(location, partial(_plan, results, replace), Execution(workers=1), run_settings=settings)
