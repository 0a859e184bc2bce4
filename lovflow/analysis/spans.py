"""The times at which one orbit can be observed, and the best of them."""

import itertools
import math
from typing import NamedTuple

import erfa
import numpy as np

from lovflow.analysis.clouds import Cloud, equally_likely
from lovflow.analysis.sky import middle_of
from lovflow.fit.prediction import Station
from lovflow.orbits.constants import Floats
from lovflow.orbits.timescales import datetime_to_mjd, mjd_to_datetime, tdb_to_utc, utc_to_tdb
from lovflow.places.visibility import Detection, Limits, trailing_mag
from lovflow.risk.dates import cluster_dates

# A first pass looks once a day from the Earth's centre, and keeps the days on which the orbit is within these margins
# of the limits, or so near that it can change by more than them within hours.
_MARGIN_MAG, _MARGIN_DEG, _NEAR_AU = 1.0, 15.0, 0.05
# The second pass has about this many times in all, but its step stays between a minute and half an hour.
_FINE_TIMES, _STEPS_PER_DAY = 40_000, (48, 1440)
_AT_ONCE = 50_000  # times, which bounds the memory
_SAME_WINDOW_D = 1.5  # a longer gap has a whole night in it
_FIELD_RAD = math.radians(10 / 60)  # of a usual follow-up telescope
_EXTINCTION_MAG = 0.15  # in V, for each air mass at a good site
_SPREAD_ORBITS, _MOST_CANDIDATES = 32, 200  # enough to tell which of a window's nights has the smallest field
_OTHER_CANDIDATES = 24  # one for each hour, if a window lasts a day
_STILL_FLYING = 0.95  # a stray orbit that hits early must not decide the best time
_SURE_MAG = 2.5  # an object that is this far above the limit is all but sure to be detected
_ARCHIVE_STEP_DEG, _MOST_ARCHIVE_LINES = 0.5, 20_000  # an archive interpolates linearly between the lines


class Span(NamedTuple):
    """A run of nights on which an orbit can be observed. The times are MJDs (TDB)."""

    start: float
    end: float
    best: float
    nights: int
    fastest_arcsec_min: float


class _Visible(NamedTuple):
    """The times at which an orbit can be observed, and how it appears then."""

    mjd_tdb: Floats
    margin_mag: Floats  # by how much it is brighter than the limit, after trailing and extinction
    rate_arcsec_min: Floats


def leading_orbit(cloud: Cloud, first_mjd_tdb: float, last_mjd_tdb: float) -> Cloud:
    """Return the one orbit by which a cloud's visibility is judged between two times.

    That is the middle one at the end that is farther from the epoch. If most orbits have hit by then, it is the middle
    one at the other end.
    """
    ends = sorted((first_mjd_tdb, last_mjd_tdb), key=lambda each: -abs(each - cloud.epoch_mjd_tdb))
    directions = cloud.seen_from(Station.of("500", np.array(ends), cloud.model)).direction
    is_flying = cloud.weight[np.isfinite(directions[:, 0, 0])].sum() > 0.5
    return cloud.of_rows(np.array([middle_of(cloud, directions[:, 0 if is_flying else 1]) or 0]))


def _promising_days(orbits: list[Cloud], first: float, last: float, limits: Limits) -> Floats:
    """Return the start of each day, counted from `first`, on which one of the orbits may be observable."""
    model, days = orbits[0].model, first + np.arange(math.ceil(last - first) + 1, dtype=float)
    generous = Limits(limits.limit_mag + _MARGIN_MAG, limits.min_elongation_deg - _MARGIN_DEG)
    is_promising = np.zeros(len(days), bool)
    for start in range(0, len(days), _AT_ONCE):
        centre = Station.of("500", np.minimum(days[start : start + _AT_ONCE], last), model)
        for orbit in orbits:
            sky = orbit.seen_from(centre)
            is_near = sky.range_au[0] < _NEAR_AU
            is_promising[start : start + _AT_ONCE] |= generous.are_met(centre, sky, orbit.h_mag)[0] | is_near
    return days[:-1][is_promising[:-1] | is_promising[1:]] if len(days) > 1 else days


def _visible(orbits: list[Cloud], code: str, first: float, last: float, limits: Limits) -> list[_Visible]:
    """Return when each of the orbits can be observed."""
    days, image = _promising_days(orbits, first, last, limits), Detection()
    steps = int(np.clip(_FINE_TIMES / max(1, len(days)), *_STEPS_PER_DAY))
    times = np.unique(np.minimum(np.add.outer(days, np.arange(steps + 1) / steps), last))
    parts: list[list[_Visible]] = [[_Visible(np.zeros(0), np.zeros(0), np.zeros(0))] for _ in orbits]
    for start in range(0, len(times), _AT_ONCE):
        station = Station.of(code, times[start : start + _AT_ONCE], orbits[0].model)
        station = station.at(np.flatnonzero(limits.is_dark(station)))
        if not len(station.arc):
            continue
        for orbit, own in zip(orbits, parts, strict=True):
            sky = orbit.seen_from(station)
            is_met, rate = limits.are_met(station, sky, orbit.h_mag)[0], sky.rate_arcsec_min[0]
            altitude_deg = np.nan_to_num(station.altitude_deg(sky.direction)[0], nan=90)
            loss_mag = _EXTINCTION_MAG * (1 / np.sin(np.radians(np.maximum(altitude_deg, 5))) - 1)
            loss_mag += trailing_mag(rate, image.exposure_s, image.seeing_arcsec)
            margin_mag = limits.limit_mag - orbit.h_mag[0] - sky.dimming_mag[0] - loss_mag
            own.append(_Visible(station.arc.mjd_tdb[is_met], margin_mag[is_met], rate[is_met]))
    return [_Visible(*map(np.concatenate, zip(*own, strict=True))) for own in parts]


def _groups(numbers: np.ndarray) -> list[np.ndarray]:
    """Return the indices of each run of equal numbers."""
    return np.split(np.arange(len(numbers)), np.flatnonzero(np.diff(numbers)) + 1) if len(numbers) else []


def _nights(mjd_tdb: Floats) -> list[np.ndarray]:
    """Return the indices of the times of each night. Where it is never day, every 24 hours count as one."""
    runs = _groups(cluster_dates(mjd_tdb, 0.2))
    return [run[day] for run in runs for day in _groups(np.floor(mjd_tdb[run] - mjd_tdb[run[0]] - 1e-6).clip(0))]


def _spans(cloud: Cloud, code: str, visible: _Visible) -> list[Span]:
    """Join the observable times into runs of nights, and choose the best time of each.

    The best time comes before the orbits begin to hit. It makes the product of two chances largest: that the object
    lies in one field, and that it is detected there. Among equally good times it is the first.
    """
    windows, candidates, counts = _groups(cluster_dates(visible.mjd_tdb, _SAME_WINDOW_D)), [], []
    if not windows:
        return []
    for rows in windows:
        nights = [rows[night] for night in _nights(visible.mjd_tdb[rows])]
        counts.append(len(nights))
        nights = nights[:: math.ceil(len(nights) / _MOST_CANDIDATES)]
        # Each night's brightest time is a candidate. A short window has room for others, since it can change in hours.
        others = rows[np.linspace(0, len(rows) - 1, _OTHER_CANDIDATES).astype(int)]
        candidates.append(np.union1d([night[visible.margin_mag[night].argmax()] for night in nights], others))
    rows = np.concatenate(candidates)
    few = cloud.of_rows(equally_likely(cloud.weight, _SPREAD_ORBITS))
    directions = few.seen_from(Station.of(code, visible.mjd_tdb[rows], cloud.model)).direction
    size_rad = np.nan_to_num(np.linalg.norm(np.fmax.reduce(directions) - np.fmin.reduce(directions), axis=-1))
    image, flying = Detection(), np.isfinite(directions[..., 0]).mean(axis=0)
    detected = image.chance(np.minimum(visible.margin_mag[rows], _SURE_MAG), image.brightness_sigma_mag)
    merit = _FIELD_RAD / np.maximum(size_rad, _FIELD_RAD) * detected
    spans = []
    bounds = itertools.pairwise(np.cumsum([0, *map(len, candidates)]))
    for own, count, (low, high) in zip(windows, counts, bounds, strict=True):
        is_in_time = flying[low:high] >= _STILL_FLYING * flying[low:high].max()
        chosen = rows[low + (merit[low:high] * is_in_time).argmax()]
        start, end, best = visible.mjd_tdb[[own[0], own[-1], chosen]]
        spans.append(Span(start, end, best, count, visible.rate_arcsec_min[own].max()))
    return spans


def spans_of(clouds: list[Cloud], code: str, first: float, last: float, limits: Limits) -> list[list[Span]]:
    """Return the windows of each cloud between two MJDs (TDB), for the station with this code."""
    orbits = [leading_orbit(cloud, first, last) for cloud in clouds]
    return [
        _spans(cloud, code, own) for cloud, own in zip(clouds, _visible(orbits, code, first, last, limits), strict=True)
    ]


def archive_ephemeris(orbit: Cloud, code: str, spans: list[Span]) -> str:
    """Return an orbit's path in its windows, as CADC's SSOIS takes it: lines of UTC time, RA and Dec in degrees."""
    counts = [
        max(span.end - span.start, (span.end - span.start) * span.fastest_arcsec_min * 1440 / 3600 / _ARCHIVE_STEP_DEG)
        for span in spans
    ]
    if not spans:
        return ""
    thinning = min(1.0, _MOST_ARCHIVE_LINES / max(1.0, sum(counts)))
    times = [
        np.linspace(span.start, span.end, 2 + int(count * thinning)) for span, count in zip(spans, counts, strict=True)
    ]
    # The times are whole seconds of UTC, so that each line's place is that of the time as written.
    utc = np.unique(mjd_to_datetime(tdb_to_utc(np.concatenate(times))).astype("datetime64[s]"))
    directions = orbit.seen_from(Station.of(code, utc_to_tdb(datetime_to_mjd(utc)), orbit.model)).direction[0]
    exists = np.isfinite(directions[:, 0])
    ra, dec = np.degrees(erfa.c2s(directions[exists]))
    return "".join(f"{time} {a % 360:.6f} {d:.6f}\n" for time, a, d in zip(utc[exists], ra, dec, strict=True))
