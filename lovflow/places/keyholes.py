"""Keyholes: the parts of one encounter's target plane that lead to a later impact."""

import numpy as np

from lovflow.dynamics.ephemeris import body_states
from lovflow.dynamics.launch import Encounters
from lovflow.dynamics.model import EARTH
from lovflow.dynamics.propagation import propagate, states_at
from lovflow.dynamics.target_plane import target_plane
from lovflow.lov.sampling import probability_between
from lovflow.orbits.constants import EARTH_RADIUS_KM, GM_SUN_AU3_D2, YEAR_D, Floats, Ints
from lovflow.probing.point import PASSAGE_D, TINY
from lovflow.probing.sampled_lov import SampledLov
from lovflow.returns.showers import SHOWER_SPAN_D
from lovflow.risk.dates import cluster_dates
from lovflow.tables.codes import Integral
from lovflow.tables.rows import ImpactorRows

# An asteroid that is back within this of a whole number of years meets the Earth at the same place on both orbits.
_WHOLE_YEARS = 0.1
_SETTLING_D = 120.0  # this long after an encounter, the Earth no longer disturbs even a slow orbit's period
_TURNING_AU = 0.01  # an encounter closer than this changes the period, and so starts a new leg
# Over a longer interval of σ, the tangent no longer gives the distance between the traces of its ends.
_LONG_SIGMA = 0.01


def _vectors(impactors: ImpactorRows) -> Floats:
    return np.hstack([impactors["state"], impactors["nongrav"]])


def earlier_passes(lov: SampledLov, impactors: ImpactorRows) -> Encounters:
    """Propagate the impactors' representatives; return their Earth approaches before the passage of the impact.

    Each approach carries the partials along the LOV's tangent, which are zero for ranging.
    """
    tangents = np.zeros((len(impactors), 1, 10))
    if np.isfinite(impactors["sigma"]).all():  # ranging has no LOV
        lateral = impactors["lateral"][:, : lov.curve.dimension - 1]
        tangents = lov.curve.points(impactors["representative_sigma"].copy(), lateral, columns=1).variations
    ends = impactors["mjd_tdb"] - PASSAGE_D
    found = propagate(lov.model, lov.curve.epoch_mjd_tdb, _vectors(impactors), ends, tangents).encounters
    return found.take((found.body == EARTH) & ~found.is_impact)


def _distance_au(passes: Encounters) -> Floats:
    return np.linalg.norm(passes.states[:, 0, :3], axis=1)


def _closest(passes: Encounters) -> Ints:
    """Return the index of each orbit's closest pass."""
    order = np.lexsort((_distance_au(passes), passes.orbit))
    return order[np.unique(passes.orbit[order], return_index=True)[1]]


def decisive_dates(passes: Encounters) -> list[tuple[float, int]]:
    """Group the impactors by the date of their closest earlier pass.

    Return each group's median time (MJD, TDB) and its number of impactors, with the largest group first.
    """
    times = passes.mjd_tdb[_closest(passes)]
    date = cluster_dates(times, PASSAGE_D)
    counted = [(float(np.median(times[date == each])), int((date == each).sum())) for each in np.unique(date)]
    return sorted(counted, key=lambda each: -each[1])


def passes_about(passes: Encounters, mjd_tdb: float) -> Encounters:
    """Return each orbit's closest pass within half a shower's span of a date."""
    own = passes.take(abs(passes.mjd_tdb - mjd_tdb) <= SHOWER_SPAN_D / 2)
    return own.take(_closest(own))


def _length_sigma(impactors: ImpactorRows) -> Floats:
    """Return the length of each impactor's interval of σ, from σ_in to σ_out.

    The interval of a wide or rough impactor holds many misses, so it is shortened to the length that has the impactor's
    probability.
    """
    low, high, ip = impactors["sigma_in"], impactors["sigma_out"], impactors["ip"]
    share = np.minimum(1, ip / (probability_between(low, high) + TINY))
    return (high - low) * np.where(impactors["integral"] == Integral.RIM_TO_RIM, 1, share)


def _width_km(lov: SampledLov, impactors: ImpactorRows, passes: Encounters) -> Floats:
    """Return each keyhole's width: the length of the trace of the impactor's interval of σ on the target plane.

    For a short interval that is the stretching times its length. For a long one, the two ends are propagated.
    """
    length = _length_sigma(impactors)
    width = np.linalg.norm(target_plane(passes).jacobian[:, 0], axis=1) * length
    for row in np.flatnonzero(length > _LONG_SIGMA):
        ends, time = np.array([impactors[row][name] for name in ("sigma_in", "sigma_out")]), passes.mjd_tdb[row]
        found = lov.from_epoch(ends, columns=1, end_mjd_tdb=time + SHOWER_SPAN_D).encounters
        traces = target_plane(passes_about(found.take(found.body == EARTH), time)).trace
        if len(traces) == 2:
            width[row] = np.linalg.norm(traces[1] - traces[0]) * length[row] / (ends[1] - ends[0])
    return width * EARTH_RADIUS_KM


def _period_d(lov: SampledLov, impactors: ImpactorRows, mjd_tdb: float) -> Floats:
    """Return the representatives' heliocentric periods at a date, or at the horizon if earlier; NaN if unbound."""
    date = np.array([min(mjd_tdb, lov.until_mjd_tdb)])
    states = states_at(lov.model, lov.curve.epoch_mjd_tdb, _vectors(impactors), date)[0][:, 0]
    states -= body_states(lov.model, "Sun", date)
    inverse_axis = 2 / np.linalg.norm(states[:, :3], axis=1) - (states[:, 3:] ** 2).sum(axis=1) / GM_SUN_AU3_D2
    return 2 * np.pi / np.sqrt(GM_SUN_AU3_D2 * np.where(inverse_axis > 0, inverse_axis, np.nan) ** 3)


def keyholes(lov: SampledLov, impactors: ImpactorRows, passes: Encounters, mjd_tdb: float) -> dict[str, Floats]:
    """Return the columns of the table `keyholes` for the encounter near `mjd_tdb`.

    `passes` comes from `earlier_passes`. An impactor gets a row if it has a pass at that encounter.
    """
    own = passes_about(passes, mjd_tdb)
    rows, plane = impactors[own.orbit], target_plane(own)
    # The first leg ends at the next pass that is close enough to change the period, or else at the impact.
    leg_end, since = impactors["mjd_tdb"].copy(), np.full(len(impactors), np.inf)
    since[own.orbit] = own.mjd_tdb + _SETTLING_D
    turns = passes.take((passes.mjd_tdb > since[passes.orbit]) & (_distance_au(passes) < _TURNING_AU))
    np.minimum.at(leg_end, turns.orbit, turns.mjd_tdb)
    leg_d = leg_end[own.orbit] - own.mjd_tdb
    years, revolutions = np.round(leg_d / YEAR_D), np.round(leg_d / _period_d(lov, rows, mjd_tdb + _SETTLING_D))
    is_resonant = (abs(leg_d / YEAR_D - years) < _WHOLE_YEARS) & (years > 0) & (revolutions > 0)
    pairs = zip(revolutions.tolist(), years.tolist(), is_resonant.tolist(), strict=True)
    return {
        "impactor": own.orbit,
        **{name: rows[name] for name in ("mjd_tdb", "body", "sigma", "ip")},
        "xi_km": plane.trace[:, 0] * EARTH_RADIUS_KM,
        "zeta_km": plane.trace[:, 1] * EARTH_RADIUS_KM,
        "width_km": _width_km(lov, rows, own),
        "distance_km": plane.distance_km,
        "encounter_mjd_tdb": own.mjd_tdb,
        "resonance": np.array([f"{h:.0f}:{k:.0f}" if holds else "none" for h, k, holds in pairs], object),
        "via_mjd_tdb": np.where(leg_end[own.orbit] < rows["mjd_tdb"], leg_end[own.orbit], np.nan),
    }
