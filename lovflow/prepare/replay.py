"""What was known of some astrometry on each day of the past."""

from collections.abc import Iterator
from dataclasses import replace
from typing import cast

import numpy as np

from lovflow.errors import InputError
from lovflow.formats.text import some_names
from lovflow.orbits.observations import Astrometry
from lovflow.orbits.timescales import mjd_to_datetime
from lovflow.prepare.input_options import until_date
from lovflow.prepare.inputs import Gathered, NoUsableInputError, screen
from lovflow.prepare.settings import Settings


def replayed_days(gathered: Gathered, first: str, last: str) -> list[str]:
    """Return the first day, the last, and each day in between that follows one with observations."""
    if orbits := [each.name for each in gathered.sources if not isinstance(each, Astrometry)]:
        raise InputError(f"`replay` needs astrometry, and the input of {some_names(orbits)} is an orbit")
    if gathered.failures:
        raise InputError("\n".join(failure.cause for failure in gathered.failures))
    if first > last:
        raise InputError(f"`replay` needs the earlier date first, and {first} is after {last}")
    sources = cast(list[Astrometry], gathered.sources)
    mjd_utc = np.concatenate([records["mjd_utc"] for each in sources for records in (each.records, each.radar)])
    mornings = np.datetime_as_string(mjd_to_datetime(np.unique(np.floor(mjd_utc)) + 1), "D").tolist()
    return sorted({first, last, *(day for day in mornings if first < day < last)})


def known_on(days: list[str], gathered: Gathered, settings: Settings) -> Iterator[tuple[str, Gathered]]:
    """Yield each day with the observations before it, without the objects that still have too few.

    A day with no object is skipped. If that is so of the last one, it raises `InputError` with the causes.
    """
    for day in days:
        sources = [until_date(each, replace(settings, observed_until=day)) for each in gathered.sources]
        try:
            known = screen(gathered._replace(sources=sources), settings, None)
        except NoUsableInputError:
            if day == days[-1]:
                raise
            continue
        yield day, known._replace(failures=[], origins={each.name: known.origins[each.name] for each in known.sources})
