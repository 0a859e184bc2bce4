"""Apply the options that change the input of a run or a fit: the object's size, and the date at which its arc ends."""

import logging
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from lovflow.errors import InputError
from lovflow.orbits.observations import Astrometry
from lovflow.orbits.solution import Orbit
from lovflow.orbits.timescales import parse_date, reported_to_tdb
from lovflow.prepare.setting_values import check_range, real, station_sigmas
from lovflow.prepare.settings import Settings
from lovflow.prepare.sources import Source

_log = logging.getLogger("lovflow")
# These sizes reach from a pebble to a dwarf planet. Anything else is taken for a mistake.
_SIZE_RANGES = {"diameter_m": (0.01, 3e6), "h_mag": (-2.0, 42.0)}
# This margin keeps the rounding in a conversion to TDB and back from moving an observation that was made exactly at the
# cut-off to before it.
_SAME_TIME_D = 1e-9


def with_size(sources: Sequence[Source], diameter_m: float | None, h_mag: float | None) -> list[Source]:
    """Return the one source with the size that the user gives it, or all sources unchanged if none is given.

    A diameter replaces an orbit file's mass too, which would otherwise decide the energy.
    """
    given = {"diameter_m": diameter_m, "h_mag": h_mag}
    sizes = {name: float(real(value, name)) for name, value in given.items() if value is not None}
    if not sizes:
        return list(sources)
    for name, value in sizes.items():
        check_range(value, name, *_SIZE_RANGES[name])
        if len(sources) != 1:
            raise InputError(f"`{name}` needs exactly one object as the input, and there are {len(sources)}")
    (source,) = sources
    changes: dict[str, Any] = {"h_mag": sizes["h_mag"]} if "h_mag" in sizes else {}
    if "diameter_m" in sizes:
        changes["diameter_km"] = sizes["diameter_m"] / 1000
        changes |= {"mass_kg": None} if isinstance(source, Orbit) else {}
    elif isinstance(source, Orbit) and (source.diameter_km or source.mass_kg):
        _log.warning("%s: the orbit's file gives a size, which counts before `h_mag`; see `diameter_m`", source.name)
    return [replace(source, **changes)]


def until_date(source: Source, settings: Settings) -> Source:
    """Return astrometry without the observations from `observed_until` on, which are listed as left out."""
    if settings.observed_until is None or not isinstance(source, Astrometry):
        return source
    end_mjd_tdb = parse_date(settings.observed_until) - _SAME_TIME_D
    is_late = reported_to_tdb(source.records["mjd_utc"]) >= end_mjd_tdb
    is_radar_late = reported_to_tdb(source.radar["mjd_utc"]) >= end_mjd_tdb
    reason = f'after `observed_until="{settings.observed_until}"`'
    left_out = (
        *source.left_out,
        *source.listed_as(reason, is_late, of_radar=False),
        *source.listed_as(f"of radar {reason}", is_radar_late, of_radar=True),
    )
    return replace(source, records=source.records[~is_late], radar=source.radar[~is_radar_late], left_out=left_out)


def warn_of_absent_stations(sources: Sequence[Source], settings: Settings) -> None:
    """Log a warning for each code of `station_sigma` that no observation has, since it is probably mistyped."""
    for code in station_sigmas(settings.station_sigma):
        if not any(isinstance(each, Astrometry) and (each.records["station"] == code).any() for each in sources):
            _log.warning("`station_sigma` %s has no effect, since no observation is from that station.", code)
