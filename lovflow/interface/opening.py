"""The public readers of a store."""

import os

import pandas as pd
import xarray as xr

from lovflow.errors import StoreError
from lovflow.interface import results
from lovflow.interface.results import Results
from lovflow.store.across import joined
from lovflow.store.entries import Entry
from lovflow.store.history import LOGS, log_of
from lovflow.store.location import SUMMARY
from lovflow.store.reading import Reading, Store, summarise
from lovflow.tables.codes import Status
from lovflow.tables.columns import to_frame
from lovflow.tables.datasets import to_dataset


def current_entry(opened: Store, name: str | None, *, outdated: bool) -> Entry:
    """Return the entry of an object that has a result. An outdated one raises `StoreError`, unless it is accepted."""
    entry = opened.with_result(name)
    if entry.status == Status.OUTDATED and not outdated:
        raise StoreError("; ".join([*opened.faults([entry]), "pass outdated=True to read the earlier result"]))
    return entry


def complete_entries(opened: Store, *, skip_failed: bool, is_listing: bool = False) -> list[Entry]:
    """Return the entries of all objects, or raise `StoreError` if one has no result and would seem to be harmless."""
    entries = opened.select(None, is_listing=is_listing)
    counted = [each for each in entries if not (skip_failed and each.present.status == Status.FAILED)]
    if faults := opened.faults(counted):
        has_failed = any(each.present.status == Status.FAILED for each in counted)
        raise StoreError("; ".join(faults + has_failed * ["pass skip_failed=True to leave out what failed"]))
    return counted


def open_results(
    store: str | os.PathLike[str],
    name: str | None = None,
    *,
    lazy: bool = False,
    outdated: bool = False,
    indexed: bool = True,
) -> xr.DataTree:
    """Return one object's tables, checked to be complete.

    Parameters
    ----------
    store
        A folder or an fsspec URL.
    name
        The object; not needed if the store has only one.
    lazy
        Give the data variables as Dask arrays, and read only the coordinates. If a run replaces the result before the
        arrays are computed, they give the values that were opened, or raise `StoreError`.
    outdated
        Accept the result of an earlier input, where the present one failed or is unfinished. Such a tree has the
        attribute ``outdated``.
    indexed
        With False, give a plain tree whose tables have no index over their coordinates, and are lazy as a whole.

    Returns
    -------
    xarray.DataTree
        It has a child for each table, whose rows ``.sel`` selects by any of its coordinates. It prints as a summary.

    Raises
    ------
    StoreError
        If the object failed, or is unfinished, damaged or outdated. Also if a monitored store keeps only its row; the
        message then says how to get its tables.

    Examples
    --------
    >>> import lovflow
    >>> results = lovflow.open_results("results.zarr")
    >>> hit = results["impactors"].sel(body="Earth", time=slice("2030", "2035"))
    >>> print(f"{hit.ip.item():.2%}")
    0.95%
    """
    opened = Store(store)
    entry = current_entry(opened, name, outdated=outdated)
    if not indexed:
        return opened.tree(entry, reading=Reading.LAZY if lazy else Reading.ALL)
    return Results.of(opened.tree(entry, reading=Reading.LABELS if lazy else Reading.ALL))


def open_table(
    store: str | os.PathLike[str], table: str, *, skip_failed: bool = False, indexed: bool = True
) -> xr.Dataset:
    """Return one table of all objects, with Dask arrays as its data variables.

    If a run replaces a result before the arrays are computed, they give the values that were opened, or raise
    `StoreError`.

    Parameters
    ----------
    store
        A folder or an fsspec URL.
    table
        The table's name. Of ``"orbit"`` it gives the single numbers, and ``"summary"`` is the risk list. A monitored
        store has the impactors of all objects. Its other tables lack those with nothing to list, and a warning says so.
        It also has ``"history"``, ``"history_impactors"``, ``"changes"`` and ``"alerts"``, which are read at once.
    skip_failed
        Leave out the objects that failed.
    indexed
        Read the coordinates at once, so that ``.sel`` and ``.groupby`` work on them. For approaches that takes about 90
        bytes of memory for each row. Otherwise they are Dask arrays too.

    Returns
    -------
    xarray.Dataset
        The objects' rows follow one another. The coordinate ``object`` tells whose a row is, and ``row`` its number in
        that object's own table. Each object numbers its showers, returns and impactors from 0.

    Raises
    ------
    StoreError
        If the store is unfinished or damaged. Also if an object failed, since it would then seem to have no impactor,
        unless `skip_failed` is given.

    Examples
    --------
    >>> import lovflow
    >>> approaches = lovflow.open_table("results.zarr", "approaches")
    >>> closest = approaches.sel(object="2024 YR4", body="Earth").distance_km.groupby("time.year").min()
    >>> bool(closest.sel(year=2032).compute() < 6378)
    True
    """
    if table == SUMMARY:
        return risk_list(store)
    if table in LOGS:
        logged = to_dataset(table, log_of(Store(store), table, None))
        return results.indexed(logged, table, []) if indexed else logged
    opened = Store(store)
    entries = complete_entries(opened, skip_failed=skip_failed, is_listing=table == "impactors")
    if not indexed:
        return joined(opened, entries, table, Reading.LAZY)
    whole = joined(opened, entries, table, Reading.LABELS)
    return results.indexed(whole, table, [entry.attrs for entry in entries])


def read_table(store: str | os.PathLike[str], table: str, *, skip_failed: bool = False) -> pd.DataFrame:
    """Return one table of all objects as a flat DataFrame.

    Parameters
    ----------
    store, table, skip_failed
        As in `open_table`.

    Returns
    -------
    pandas.DataFrame
        It has each row once. A vector such as ``state`` becomes ``state_0``, ``state_1`` and so on.

    Examples
    --------
    >>> import lovflow
    >>> frame = lovflow.read_table("results.zarr", "impactors")
    >>> frame.groupby(["object", "body"]).ip.sum().round(4)["2024YR4", "Earth"].item()
    0.0095
    """
    return to_frame(open_table(store, table, skip_failed=skip_failed, indexed=False))


def risk_list(store: str | os.PathLike[str]) -> xr.Dataset:
    """Return a table with one row for each object, by falling Palermo value.

    Parameters
    ----------
    store
        A folder or an fsspec URL.

    Returns
    -------
    xarray.Dataset
        An object that failed is listed with its cause, and so is one that is outdated because its new input failed.
        Neither has numbers.

    Raises
    ------
    StoreError
        If the store is unfinished or damaged.

    Examples
    --------
    >>> import lovflow
    >>> row = lovflow.risk_list("results.zarr").sel(object="2024YR4")
    >>> print(row.status.item(), int(row.torino_max))
    complete 1
    """
    opened = Store(store)
    if faults := opened.faults([entry for entry in opened.listed if entry.present.status != Status.FAILED]):
        raise StoreError("; ".join(faults))
    return summarise(opened.listed)


def history(store: str | os.PathLike[str], name: str | None = None, *, impactors: bool = False) -> xr.Dataset:
    """Return a table with a row for each solution that a monitored store has had, the earliest first.

    Parameters
    ----------
    store
        A folder or an fsspec URL. A store that `lovflow.monitor` has never written has only its present solutions.
    name
        The object, by its present name or an earlier one, also if it has left the store. The default is all objects.
    impactors
        Return the impactors of those solutions instead. Their coordinate ``solution`` tells whose they are.

    Returns
    -------
    xarray.Dataset
        Each solution has its ``as_of``, its number of ``observations``, the numbers of the risk list, such as ``ip``,
        and its orbit. They are rated as on the day on which the solution came.

    Examples
    --------
    >>> import lovflow
    >>> settings = lovflow.Settings(until="2033")
    >>> report = lovflow.monitor("catalogs/2024YR4-2025-01.toml", "watch.zarr", settings, as_of="2025-02-01")
    >>> report = lovflow.monitor("catalogs/2024YR4-2025-06.toml", "watch.zarr", as_of="2025-06-04")
    >>> past = lovflow.history("watch.zarr", "2024 YR4")
    >>> past.as_of.values.tolist(), past.ip.round(3).values.tolist()
    (['2025-02-01', '2025-06-04'], [0.009, 0.0])
    """
    table = "history_impactors" if impactors else "history"
    return results.indexed(to_dataset(table, log_of(Store(store), table, name)), table, [])
