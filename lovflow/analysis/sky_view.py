"""What a picture of the sky shows: equally likely orbits that fit and that hit, and a field."""

import math
from typing import Any, NamedTuple

import erfa
import numpy as np
import xarray as xr

from lovflow.analysis.clouds import Cloud, Clouds, equally_likely
from lovflow.analysis.exports import impactor_number
from lovflow.analysis.sky import Time, middle_of, station_at
from lovflow.fit.prediction import offsets_arcsec, station_code
from lovflow.formats.sky_fields import Rectangle
from lovflow.formats.stations import has_site
from lovflow.orbits.constants import Floats
from lovflow.orbits.timescales import mjd_to_datetime, tdb_to_utc
from lovflow.store.entries import is_ranged

_DRAWN_IMPACTORS, _DRAWN_ORBITS = 20, 4096
_FOLLOW_UP_D = 1 / 24  # how long after a tracklet's last observation another telescope may follow it up
# The close-up holds the first of these shares of the orbits that hit, unless a smaller one fits into a frame that is
# `_FAR_SMALLER`. The rest then lie elsewhere, as other impactors do.
_SHARES, _FAR_SMALLER = (0.9, 0.7, 0.5), 10


class View(NamedTuple):
    """The points of a picture, as offsets (n, 2) in arcseconds to the east and north of its centre."""

    station: str
    when: str
    centre_deg: tuple[float, float]
    fitting: Floats
    hitting: Floats
    close_up: Floats  # those of `hitting` that lie nearest together
    share: float  # the share that they make up
    field: Floats  # its outline


def _usual_view(results: xr.DataTree) -> tuple[str, Time]:
    """Return the default station and time for a picture of the sky.

    These are the Earth's centre and `as_of`. For ranging they are the last station, if it has a known site, and an hour
    after the last observation.
    """
    if not is_ranged(results.attrs):
        return "500", results.attrs["settings"]["as_of"]
    last = str(np.array(results["observations"]["station"])[-1])
    soon = mjd_to_datetime(tdb_to_utc(results.attrs["arc"]["last_mjd_tdb"] + _FOLLOW_UP_D))
    return last if has_site(last) else "500", str(soon.astype("datetime64[m]"))


def _equally_likely(directions: list[Floats], weights: list[Floats]) -> Floats:
    """Resample the orbits of some clouds by their weights. Orbits that have ended are left out."""
    joined, weight = np.vstack([np.zeros((0, 3)), *directions]), np.concatenate([[], *weights])
    return joined[equally_likely(weight * np.isfinite(joined[:, 0]), _DRAWN_ORBITS)]


def _close_up(hitting: Floats) -> tuple[Floats, float]:
    """Return the points nearest to the median that the close-up should hold, and their share."""
    if not len(hitting):
        return hitting, 0.0
    distance = np.linalg.norm(hitting - np.median(hitting, axis=0), axis=1)
    radii = np.quantile(distance, _SHARES)
    chosen = next((number for number, radius in enumerate(radii) if radius * _FAR_SMALLER < radii[0]), 0)
    return hitting[distance <= radii[chosen]], _SHARES[chosen]


def view_of(results: xr.DataTree, station: str | None, time: Time | None, impactor: int | None, field: Any) -> View:
    """Compute where a station sees the orbits that fit, and those of one impactor or the likeliest, at one time."""
    usual_station, usual_time = _usual_view(results)
    station, outline = (
        station_code(station or usual_station),
        np.zeros((0, 3)) if field is None else Rectangle.of(field).outline(),
    )
    clouds = Clouds(results)
    numbers = clouds.likeliest(_DRAWN_IMPACTORS) if impactor is None else [impactor_number(results, impactor)]
    observer = station_at(clouds.whole, station, [time or usual_time], "time")
    when = str(mjd_to_datetime(tdb_to_utc(observer.arc.mjd_tdb[0])))[:16].replace("T", " ")
    shown: list[Cloud] = [clouds.whole, *clouds.of_impactors(numbers)]
    directions = [cloud.seen_from(observer).direction[:, 0] for cloud in shown]
    # The centre is the place of the one impactor, unless that has hit by then.
    centre = None
    for number in (0,) if impactor is None else (1, 0):
        if centre is None and (row := middle_of(shown[number], directions[number])) is not None:
            centre = directions[number][row]
    if centre is None:
        nothing = np.zeros((0, 2))
        return View(station, when, (math.nan, math.nan), nothing, nothing, nothing, 0.0, nothing)
    weights = [cloud.weight * clouds.ip(number) for cloud, number in zip(shown[1:], numbers, strict=True)]
    fitting, hitting = _equally_likely(directions[:1], [clouds.whole.weight]), _equally_likely(directions[1:], weights)
    fitting, hitting, outline = (offsets_arcsec(each, centre) for each in (fitting, hitting, outline))
    ra, dec = erfa.c2s(centre)
    return View(
        station, when, (math.degrees(ra) % 360, math.degrees(dec)), fitting, hitting, *_close_up(hitting), outline
    )
