"""Which objects to observe on a night: the rule that weighs their risk, the benefit and the end of their visibility.

The priority is the Palermo value, which is a logarithm, plus the logarithms of two factors between 0 and 1. So an
object that gains a tenth as much from an observation needs ten times the risk to rank as high.
"""

from typing import NamedTuple

import erfa
import numpy as np

from lovflow.dynamics.ephemeris import body_states
from lovflow.dynamics.model import ForceModel
from lovflow.dynamics.propagation import states_at
from lovflow.dynamics.table import MARGIN_D, check_covered, coverage_mjd_tdb
from lovflow.fit.observers import site_km
from lovflow.fit.prediction import Sky, Station, sky_of, station_code
from lovflow.orbits.constants import Floats, Ints
from lovflow.orbits.elements import to_icrf
from lovflow.orbits.solution import slot_of
from lovflow.orbits.timescales import is_day, parse_date
from lovflow.places.visibility import Limits
from lovflow.risk.consequences import rated
from lovflow.tables.codes import Target
from lovflow.tables.rows import NO_IMPACTOR, OF_MONITORING, Rows, make_rows

DEFAULT_LIMIT_MAG = 24.0  # what a telescope of 2 to 4 m reaches on a moving object
_ACCURACY_ARCSEC = 0.3  # of a usual follow-up measurement
_FIELD_ARCSEC = 600.0  # an object is found in one field if its uncertainty is below about this
_WEEK_D, _YEAR_D = 7.0, 365  # within a week, weather may well leave no second chance
_TIMES_IN_NIGHT = 48
_MOST_DAYS_TRIED = 90  # for the end of visibility: each day of the first two weeks, and then steps of 7 %


class _Targets(NamedTuple):
    """The objects that have a risk, row for row."""

    palermo: Floats  # cumulative
    solutions: Rows  # rows of the table `history`
    worst: Rows  # rows of `all_impactors`: each object's coming impactor with the largest Palermo value


def _targets(objects: Rows, solutions: Rows, impactors: Rows, as_of_mjd_tdb: float) -> _Targets:
    """Return the complete objects that have a Palermo value at a time."""
    impactors = rated(impactors, as_of_mjd_tdb)
    impactors = impactors[(impactors["body"] == Target.EARTH) & ~np.isnan(impactors["palermo"])]
    impactors = impactors[np.argsort(-impactors["palermo"], kind="stable")]
    names, worst, owners = np.unique(impactors["object"], return_index=True, return_inverse=True)
    numbers = dict(zip(objects["object"], objects["solution"], strict=True))
    palermo = np.log10(np.bincount(owners, 10 ** impactors["palermo"], len(names)))
    return _Targets(palermo, solutions[[numbers[name] for name in names]], impactors[worst])


def _night(day: str, code: str) -> Floats:
    """Return times through the 24 hours from a station's noon on a day, or from a time or at the Earth's centre."""
    site = np.asarray(site_km(code))
    noon_d = 0.5 - np.arctan2(site[1], site[0]) / (2 * np.pi) if site.any() and is_day(day) else 0.0
    return parse_date(day) + noon_d + np.arange(_TIMES_IN_NIGHT) / _TIMES_IN_NIGHT


def _vectors(solution: np.void, steps: Floats) -> Floats:
    """Return the orbit vectors (k, 10) that differ from a solution by `steps` (k, N) in its own parameters."""
    states = [
        to_icrf(solution["element_set"], solution["elements"] + step[:6], solution["epoch_mjd_tdb"]) for step in steps
    ]
    vectors = np.hstack([states, np.tile(solution["nongrav"], (len(steps), 1))])
    vectors[:, [slot_of(name) for name in solution["solved"].split()]] += steps[:, 6:]
    return vectors


def _sigma_steps(solution: np.void) -> Floats:
    """Return independent one-sigma steps (N, N) of a solution's parameters."""
    size = 6 + len(solution["solved"].split())
    covariance = solution["covariance"][:size, :size]
    scale = np.sqrt(covariance.diagonal())
    values, axes = np.linalg.eigh(covariance / np.outer(scale, scale))
    return np.asarray((axes * np.sqrt(np.abs(values))).T * scale)


def _moved_to(mjd_tdb: float, model: ForceModel, epochs_mjd_tdb: Floats, vectors: Floats) -> Floats:
    """Return orbit vectors (n, 10), each with its own epoch, at one common epoch. Those that have ended are NaN."""
    moved, when = vectors.copy(), np.array([mjd_tdb])
    for epoch in np.unique(epochs_mjd_tdb):
        rows = np.flatnonzero(epochs_mjd_tdb == epoch)
        moved[rows, :6] = states_at(model, epoch, vectors[rows], when)[0][:, 0]
    moved[:, :6] -= body_states(model, "Sun", when)
    return moved


def _uncertainty_arcsec(solutions: Rows, station: Station, model: ForceModel) -> Floats:
    """Return each solution's uncertainty on the sky (n, m), from steps of one sigma to either side of its nominal."""
    each = []
    for row in solutions:
        steps = _sigma_steps(row)
        each.append(_vectors(row, np.vstack([np.zeros(len(steps)), steps, -steps])))
    counts, start = np.array([len(vectors) for vectors in each]), station.arc.mjd_tdb[0]
    vectors = _moved_to(start, model, np.repeat(solutions["epoch_mjd_tdb"], counts), np.vstack(each))
    directions, firsts = sky_of(station, model, start, vectors).direction, np.cumsum(counts) - counts
    apart_rad = np.linalg.norm(directions - np.repeat(directions[firsts], counts, axis=0), axis=-1)
    # A step that is no orbit, or has hit, says nothing of the sky.
    return np.asarray(erfa.DR2AS * np.sqrt(np.add.reduceat(np.nan_to_num(apart_rad) ** 2, firsts) / 2))


def _days_left(start_mjd_tdb: float, model: ForceModel, vectors: Floats, h_mag: Floats, limits: Limits) -> Floats:
    """Return for how many days each orbit stays bright enough and far enough from the Sun, from 1 to a year."""
    count = min(_YEAR_D, int(coverage_mjd_tdb(model)[1] - MARGIN_D - start_mjd_tdb))
    days = np.unique(np.geomspace(1, max(count, 2), _MOST_DAYS_TRIED).round())
    centre = Station.of("500", start_mjd_tdb + days[:-1], model)
    is_visible = limits.are_met(centre, sky_of(centre, model, start_mjd_tdb, vectors), h_mag)
    return np.asarray(days[np.cumprod(is_visible, axis=1).sum(axis=1)])


def _best_times(station: Station, sky: Sky, is_visible: np.ndarray) -> Ints:
    """Return the index of the time at which each orbit is highest, or at the Earth's centre brightest."""
    altitude_deg = station.altitude_deg(sky.direction)
    return np.where(is_visible, np.where(np.isnan(altitude_deg), -sky.dimming_mag, altitude_deg), -np.inf).argmax(
        axis=1
    )


def priority_list(tables: tuple[Rows, Rows, Rows], model: ForceModel, night: str, code: str, limits: Limits) -> Rows:
    """Return the rows of the table `priorities` for the night that follows a UTC day or time.

    `tables` are a catalogue's `objects`, `history` and `all_impactors`. Only risks to the Earth count.

    Each object is weighed twice, and keeps the better row. Observing the object itself helps as far as its uncertainty
    exceeds the error of a measurement, and as far as it can be found. The field of its worst impactor helps as far as
    the object cannot be found.
    """
    code = station_code(code)
    limits.check()
    times = _night(night, code)
    check_covered(model, night=times[0], **{"end of the night": times[-1] + 1})
    targets = _targets(*tables, times[0])
    solutions, worst = targets.solutions, targets.worst
    if not (count := len(solutions)):
        return np.zeros(0, OF_MONITORING["priorities"])
    station = Station.of(code, times, model)
    nominal = [_vectors(row, np.zeros((1, 6 + len(row["solved"].split()))))[0] for row in solutions]
    vectors = np.vstack([nominal, np.hstack([worst["state"], worst["nongrav"]])])
    vectors = _moved_to(times[0], model, np.append(solutions["epoch_mjd_tdb"], worst["epoch_mjd_tdb"]), vectors)
    h_mag, sky = np.tile(solutions["h_mag"], 2), sky_of(station, model, times[0], vectors)
    is_visible = limits.are_met(station, sky, h_mag)
    if not len(rows := np.flatnonzero(is_visible.any(axis=1))):
        return np.zeros(0, OF_MONITORING["priorities"])

    best, owner, is_of_impactor = _best_times(station, sky, is_visible)[rows], rows % count, rows >= count
    owners, places = np.unique(owner, return_inverse=True)
    uncertainty = _uncertainty_arcsec(solutions[owners], station, model)[places, best]
    found = _FIELD_ARCSEC / np.maximum(uncertainty, _FIELD_ARCSEC)
    benefit = np.where(
        is_of_impactor, 1 - found, found * (1 - _ACCURACY_ARCSEC / np.hypot(_ACCURACY_ARCSEC, uncertainty))
    )
    days_left = _days_left(times[0], model, vectors[rows], h_mag[rows], limits)
    days_left = np.clip(worst["mjd_tdb"][owner] - times[0], 1, days_left).round()
    palermo, urgency = np.append(targets.palermo, worst["palermo"])[rows], np.minimum(1.0, _WEEK_D / days_left)
    ra, dec = erfa.c2s(sky.direction[rows, best])
    listed = make_rows(
        OF_MONITORING["priorities"],
        len(rows),
        object=worst["object"][owner],
        impactor=np.where(is_of_impactor, worst["impactor"][owner], NO_IMPACTOR),
        palermo=palermo,
        benefit=benefit,
        urgency=urgency,
        days_left=days_left,
        mjd_tdb=times[best],
        uncertainty_arcsec=uncertainty,
        ra_deg=np.degrees(ra) % 360,
        dec_deg=np.degrees(dec),
        v_mag=h_mag[rows] + sky.dimming_mag[rows, best],
        rate_arcsec_min=sky.rate_arcsec_min[rows, best],
        elongation_deg=station.elongation_deg(sky.direction)[rows, best],
    )[benefit > 0]
    listed["priority"] = listed["palermo"] + np.log10(listed["benefit"] * listed["urgency"])
    listed = listed[np.argsort(-listed["priority"], kind="stable")]
    return listed[np.sort(np.unique(listed["object"], return_index=True)[1])]
