"""Which values of one coordinate a label of `.sel` stands for: a single value, a list of values, or a slice."""

import datetime
import re
from collections.abc import Collection, Hashable
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from lovflow.formats.text import some_names
from lovflow.orbits.constants import Mask
from lovflow.store.reading import matching_names

_ISO_DATE = re.compile(r"(\d{4}(-\d\d(-\d\d([T ]\d\d(:\d\d(:\d\d(\.\d{1,6})?)?)?)?)?)?)Z?")
# Times are compared in microseconds. In nanoseconds, those after the year 2262 would overflow without a word.
_MICROSECONDS = "datetime64[us]"


def _period(label: Any) -> tuple[np.datetime64, np.datetime64]:
    """Return the first and the last instant that a label of time stands for.

    As in pandas, a text stands for all of its last unit, so "2032-12" is the whole month. Anything else is one instant.
    """
    if isinstance(label, str) and (found := _ISO_DATE.fullmatch(label.strip())):
        start = np.datetime64(found[1])
        end = start + np.ones((), start.dtype.str.replace("M8", "m8"))  # one year, month, day or whatever it ends in
        return start.astype(_MICROSECONDS), end.astype(_MICROSECONDS) - np.timedelta64(1, "us")
    if isinstance(label, datetime.date):
        label = pd.Timestamp(label).to_datetime64()  # which is in UTC, if the label has a time zone
    if not isinstance(label, np.datetime64):
        raise KeyError(f"a time must be a datetime, or a text like '2032', '2032-12' or '2032-12-22', and is {label!r}")
    return label.astype(_MICROSECONDS), label.astype(_MICROSECONDS)


def _stored_name(label: Any, names: Collection[Any]) -> Any:
    """Return the stored name of an object that may be spelt in another way, like "2008 JL3" or "Apophis"."""
    alike = matching_names(str(label), names)
    return alike[0] if len(alike) == 1 else label


def _missing(name: Hashable, label: Any, known: Collection[Any] | None) -> KeyError:
    if known is None:
        return KeyError(f"no row has {name} {label}; give a slice, or method='nearest'")
    if isinstance(known, range):
        return KeyError(f"there is no {name} {label!r}; the numbers run from {known[0]} to {known[-1]}")
    return KeyError(f"there is no {name} {label!r}; the table has {some_names(list(map(str, known))) or 'none'}")


def _in_slice(values: NDArray[Any], label: slice) -> Mask:
    if label.step is not None:
        raise ValueError("a slice of labels cannot have a step; use isel for that")
    first, last = label.start, label.stop
    if values.dtype.kind == "M":
        first, last = (None if each is None else _period(each)[end] for end, each in enumerate((first, last)))
    is_inside = np.ones(len(values), bool)
    if first is not None:
        is_inside &= values >= first
    if last is not None:
        is_inside &= values <= last
    return is_inside


def _as_list(label: Any) -> list[Any]:
    """Return a single label or a collection of labels as a list. Times keep NumPy's type, and with it their unit."""
    if isinstance(label, list | tuple | set | frozenset):
        return [value for each in label for value in _as_list(each)]
    values = np.ravel(label)
    return list(values) if values.dtype.kind == "M" else values.tolist()


def is_single(label: Any) -> bool:
    """Tell whether a label is one value, and neither a slice nor a collection."""
    return not isinstance(label, slice | list | tuple | set | frozenset) and np.ndim(label) == 0


def matches(name: Hashable, column: pd.Index, label: Any, known: Collection[Any] | None) -> Mask:
    """Return which values of a coordinate the label selects. A slice includes both of its ends.

    `known` holds the values that a coordinate of texts or of whole numbers can have, and is None for any other. A
    single value that is not among them raises `KeyError`, so that a typing error never reads as "no risk". So does an
    exact time or a real number that no row has.
    """
    values = column.to_numpy()
    names = known if name == "object" else None
    if isinstance(label, slice):
        first, last = (
            each if each is None or names is None else _stored_name(each, names) for each in (label.start, label.stop)
        )
        return _in_slice(values, slice(first, last, label.step))
    wanted = _as_list(label)
    if values.dtype.kind != "b" and wanted and all(isinstance(each, bool) for each in wanted):
        if len(wanted) != len(values):
            raise IndexError(f"a mask for {name} needs {len(values)} entries, and has {len(wanted)}")
        return np.array(wanted)
    if values.dtype.kind == "M":
        is_selected = np.zeros(len(values), bool)
        for each in wanted:
            is_then = _in_slice(values, slice(each, each))
            if not isinstance(each, str) and not is_then.any():
                raise _missing(name, each, None)
            is_selected |= is_then
        return is_selected
    if names is not None:
        wanted = [_stored_name(each, names) for each in wanted]
    possible = set(column.unique().tolist() if known is None else known)
    if unknown := [each for each in wanted if each not in possible]:
        raise _missing(name, unknown[0], known)
    return column.isin(wanted)


def nearby(name: Hashable, column: pd.Index, label: Any, among: Mask, method: str, tolerance: Any) -> Mask:
    """Return which of the rows `among` have the value that a method of pandas, such as "nearest", finds for a label."""
    candidates = column[among].dropna().unique().sort_values()
    if not len(candidates):
        return np.zeros(len(column), bool)
    wanted: Any = _as_list(label)
    if column.dtype.kind == "M":
        wanted = np.array([_period(each)[0] for each in wanted], _MICROSECONDS)
    found = candidates.get_indexer(wanted, method=method, tolerance=tolerance)
    if (found < 0).any():
        raise KeyError(f"the method {method!r} finds no {name} for {wanted[int(found.argmin())]}")
    return among & column.isin(candidates[found])
