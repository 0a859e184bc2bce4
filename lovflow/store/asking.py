"""The first argument of every function that asks about a result: the result itself, or a store and a name."""

import os
import warnings
from collections.abc import Sequence
from enum import Enum
from typing import Any

import numpy as np
import xarray as xr
from dask.delayed import Delayed

from lovflow.errors import InputError, LovflowWarning, StoreError
from lovflow.formats.names import spelling
from lovflow.store.entries import TABLE_LENGTHS, Entry, is_ranged
from lovflow.store.reading import Store, table_lengths
from lovflow.tables.codes import Status
from lovflow.tables.registry import TABLES

ResultOrStore = xr.DataTree | str | os.PathLike[str]

_WANTED = "pass an object's result, as lovflow.open_results gives it, or the path of a store"
# Only some objects have these tables, so a result may lack them.
_OF_RANGING, _OF_ASTROMETRY = ("sightings", "surface", "ranging"), ("observations", "radar")
# Rows of these tables are found by their position, or are weighted as a whole. A selection would give wrong answers.
_NEEDED_WHOLE = ("impactors", "returns", "samples", *_OF_RANGING)


class SelectedImpactors(Enum):
    """What a function does with a tree whose table `impactors` has lost rows, or has them in another order."""

    REFUSED = "it needs them all"
    RENUMBERED = "it numbers them by their place in the selection, and says so in a warning"
    ACCEPTED = "it uses no number of an impactor"


def _check_is_result(given: object) -> None:
    """Raise `InputError` for anything but one object's tree, and say what was given in its place."""
    if isinstance(given, xr.DataTree) and {"object", "settings"} <= set(given.attrs):
        return
    if isinstance(given, Delayed):
        raise InputError("this result of lovflow.stages is not computed yet; call its compute() and pass what it gives")
    if isinstance(given, xr.Dataset | xr.DataArray) or (isinstance(given, xr.DataTree) and given.name in TABLES):
        raise InputError(f"a single table is not a whole result; {_WANTED}")
    if isinstance(given, xr.DataTree):
        raise InputError(f"this tree is not the result of one object; {_WANTED}")
    raise InputError(f"a value of type {type(given).__name__} is neither a result nor a store; {_WANTED}")


def _check_name(tree: xr.DataTree, name: str | None) -> None:
    """Raise `InputError` unless `name` is None or would select this object in a store."""
    own = tree.attrs["object"]
    if name is not None and spelling(name) not in (spelling(own), spelling(own.partition("_")[0])):
        raise InputError(f"`name` is {name!r}, but this is the result of {own}; a result needs no `name`")


def _check_has(tree: xr.DataTree, tables: Sequence[str]) -> None:
    """Raise `InputError` if the tree lacks one of these tables, unless such an object never has that table."""
    recorded = tree.attrs.get(TABLE_LENGTHS, {})
    optional = {*_OF_ASTROMETRY, *(() if is_ranged(tree.attrs) else _OF_RANGING)} - set(recorded)
    missing = [table for table in tables if table not in tree.children and table not in optional]
    if "impactors" in missing and "impactors" not in recorded:
        raise InputError(
            f"{tree.attrs['object']}: this result has no impactors yet, since it has not passed lovflow.stages.assess; "
            "apply the remaining stages first"
        )
    if missing:
        raise InputError(
            f"{tree.attrs['object']}: this result lacks the table{'s' * (len(missing) > 1)} {', '.join(missing)}; "
            "pass the whole result"
        )


def _check_whole(tree: xr.DataTree, tables: Sequence[str], selection: SelectedImpactors) -> None:
    """Raise `InputError` if one of these tables is needed whole, and has lost rows or has them in another order."""
    needed = {table: tree[table].to_dataset() for table in tables if table in _NEEDED_WHOLE and table in tree.children}
    for table, length in table_lengths(needed).items():
        whole, numbers = tree.attrs.get(TABLE_LENGTHS, {}).get(table, length), needed[table].coords
        is_reordered = (
            table == "impactors"
            and "impactor" in numbers
            and not np.array_equal(numbers["impactor"].values, np.arange(length))
        )
        if (length == whole and not is_reordered) or (table == "impactors" and selection == SelectedImpactors.ACCEPTED):
            continue
        fault = f"{length} of its {whole} rows" if length != whole else "its rows in another order"
        fault = f"{tree.attrs['object']}: the table {table} has {fault}"
        # Ranging's samples refer to the impactors by number, and would be matched with the wrong ones.
        if table != "impactors" or selection == SelectedImpactors.REFUSED or is_ranged(tree.attrs):
            raise InputError(
                f"{fault}, so rows would be taken for others; pass the result as it was opened or computed"
            )
        remark = "so an impactor's number is here its place in that table, and not the one that the command line shows"
        warnings.warn(f"{fault}, {remark}", LovflowWarning, stacklevel=6)


def _of_tree(
    tree: xr.DataTree, name: str | None, tables: Sequence[str] | None, selection: SelectedImpactors
) -> xr.DataTree:
    _check_is_result(tree)
    _check_name(tree, name)
    _check_has(tree, ("orbit", "samples", "impactors") if tables is None else tables)
    _check_whole(tree, _NEEDED_WHOLE if tables is None else tables, selection)
    if tables is None:
        return tree
    loaded = {
        table: tree[table].to_dataset().compute(scheduler="synchronous") for table in tables if table in tree.children
    }
    return xr.DataTree.from_dict({"/": xr.Dataset(attrs=tree.attrs), **loaded})


def _open(
    results: ResultOrStore, name: str | None, tables: Sequence[str] | None, selection: SelectedImpactors
) -> tuple[xr.DataTree, Entry | None]:
    if not isinstance(name, str | None):
        raise InputError(f"`name` must be an object's name as text, like '2024YR4' or '99942', and is {name!r}")
    if not isinstance(results, str | os.PathLike):
        return _of_tree(results, name, tables, selection), None
    opened = Store(results)
    entry = opened.one(name, stacklevel=5)  # the level is that of the user's call of the public function
    return opened.tree(entry, None if tables is None else tuple(tables)), entry


def result_of(
    results: ResultOrStore,
    name: str | None,
    tables: Sequence[str] | None = None,
    selection: SelectedImpactors = SelectedImpactors.REFUSED,
) -> xr.DataTree:
    """Return the result that the user means: the given tree, or that of the object `name` in the given store.

    `tables` names the tables that the caller needs. The tree that is returned has only those, in memory, and leaves out
    any that such an object never has. Without `tables` the result must have passed `assess`; a given tree is then
    returned as it is, and may be lazy.

    It raises `InputError` for anything that is not one object's whole result, except as `selection` allows. An outdated
    result in a store comes with a `LovflowWarning`.
    """
    return _open(results, name, tables, selection)[0]


def result_to_check(
    results: ResultOrStore, name: str | None, tables: Sequence[str], *, keep: bool
) -> tuple[xr.DataTree, tuple[str | os.PathLike[str], Entry] | None]:
    """Return the same as `result_of` and, with `keep`, the store and the entry under which to keep a check.

    A tree belongs to no store, so `keep` is refused for it here, before the check has taken its time.
    """
    tree, entry = _open(results, name, tables, SelectedImpactors.REFUSED)
    if not keep:
        return tree, None
    if entry is None or isinstance(results, xr.DataTree):
        raise InputError("`keep=True` needs a store to keep the check in; pass the store's path in place of the result")
    return tree, (results, entry)


def all_results_of(results: ResultOrStore, name: str | None, tables: Sequence[str]) -> list[xr.DataTree]:
    """Return the same as `result_of`, but for a store of several objects and no `name` return all that are complete.

    The objects that are left out are named in a `LovflowWarning`.
    """
    opened = Store(results) if isinstance(results, str | os.PathLike) and name is None else None
    if opened is None or len(opened.attrs["objects"]) == 1:
        return [_open(results, name, tables, SelectedImpactors.ACCEPTED)[0]]
    complete = [entry for entry in opened.entries if entry.status == Status.COMPLETE]
    faults = "; ".join(opened.faults(opened.entries))
    if not complete:
        raise StoreError(faults)
    if faults:
        warnings.warn(f"only the complete objects are taken: {faults}", LovflowWarning, stacklevel=3)
    return [opened.tree(entry, tuple(tables)) for entry in opened.with_tables(complete)]


def row_number(argument: str, value: Any) -> int | None:
    """Return an argument that numbers a row as an integer, or raise `InputError` if it is no whole number.

    Call it before `result_of`, so that a name in the number's place is reported as that, and not as a missing name.
    """
    if value is None:
        return None
    if isinstance(value, str):
        raise InputError(f"`{argument}` must be a number, and is the text {value!r}; give an object's name as `name`")
    number = np.asarray(value)
    if number.size != 1 or number.dtype.kind not in "iuf" or not float(number.item()).is_integer():
        raise InputError(f"`{argument}` must be one whole number, and is {value!r}")
    return int(number.item())
