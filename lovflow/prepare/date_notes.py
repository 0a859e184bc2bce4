"""A result's warnings that depend on the present, and how they change when the present moves on."""

import functools
import re
from collections.abc import Sequence

from lovflow.orbits.constants import Floats
from lovflow.orbits.timescales import parse_date, utc_date

_ENDS, _STARTS = "the search ends on ", "the search starts at the orbit's epoch, "
_LATER_OBSERVATIONS = re.compile(r"\d+ observations, up to (\S+), are later than --as-of ")
_mjd_tdb = functools.lru_cache(parse_date)  # a catalogue's objects share a few dates


def early_end(until: str, as_of: str) -> list[str]:
    """Return a warning if the search ends by `as_of`."""
    if _mjd_tdb(until) > _mjd_tdb(as_of):
        return []
    return [
        f"{_ENDS}{until}, which is not after --as-of {as_of}, so it says nothing of the future; pass a later --until"
    ]


def late_start(epoch_mjd_tdb: float, as_of: str) -> list[str]:
    """Return a warning if the search starts only after `as_of`."""
    if epoch_mjd_tdb <= _mjd_tdb(as_of):
        return []
    return [
        f"{_STARTS}{utc_date(epoch_mjd_tdb)}, so the time from --as-of {as_of} until then was not searched; use an "
        "orbit with an earlier epoch for it"
    ]


def hindsight(observed_mjd_tdb: Floats, as_of: str) -> list[str]:
    """Return a warning if some observations are from after the day of `as_of`."""
    if not (count := int((observed_mjd_tdb > _mjd_tdb(as_of) + 1).sum())):
        return []
    return [
        f"{count} observations, up to {utc_date(observed_mjd_tdb.max())}, are later than --as-of {as_of}, and are "
        f"used. For what was known then, pass --observed-until {as_of}"
    ]


def redated(notes: Sequence[str], epoch_mjd_tdb: float, until: str, as_of: str) -> list[str]:
    """Return a result's warnings for a present that is later than the one for which they were written."""
    kept = []
    for note in notes:
        if note.startswith(_STARTS):
            kept += late_start(epoch_mjd_tdb, as_of)
        elif later := _LATER_OBSERVATIONS.match(note):
            kept += [note] if _mjd_tdb(later[1]) > _mjd_tdb(as_of) else []
        elif not note.startswith(_ENDS):
            kept.append(note)
    return kept + early_end(until, as_of)
