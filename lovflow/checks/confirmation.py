"""Confirms an impactor by propagating its representative with the other integrator."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from lovflow.dynamics.launch import Propagation
from lovflow.dynamics.target_plane import target_plane
from lovflow.orbits.constants import DAY_S
from lovflow.probing.sampled_lov import SampledLov

_TRIALS = 12  # Newton's method needs two or three; the rest are for regaining a lost encounter
_SAME_ENCOUNTER_D = 20.0  # the least window in which OrbFit accepts a point of the same return
_LINEAR_AU = 0.01  # the difference between two orbits this close is still linear in their partials


class Confirmation(NamedTuple):
    """The outcome of `confirm`: whether the orbit hits, its shifts in σ and in impact time, and the tries needed."""

    confirmed: bool
    sigma_shift: float
    time_shift_s: float
    propagations: int


def _shift_to_rejoin(own: Propagation, other: Propagation) -> float:
    """Return the change of σ that brings `other` onto `own` at the last checkpoint where they are still close."""
    gap, tangent = (other.tracks[0, :, 0] - own.tracks[0, :, 0])[:, :3], other.tracks[0, :, 1, :3]
    close = np.flatnonzero(np.logical_and.accumulate(np.linalg.norm(gap, axis=1) < _LINEAR_AU))
    return (
        float(-gap[close[-1]] @ tangent[close[-1]] / (tangent[close[-1]] @ tangent[close[-1]])) if len(close) else 0.0
    )


def confirm(lov: SampledLov, impactor: Any) -> Confirmation:
    """Propagate a representative with the other engine, moving it along the LOV if it misses.

    After several encounters, the integrators' small differences exceed a narrow impactor's size. They act as a
    shift in σ, which Newton's method finds.
    """
    other = replace(
        lov,
        model=replace(lov.model, engine="rebound" if lov.model.engine == "native" else "native"),
    )
    lateral, mjd_tdb = impactor["lateral"][None, : lov.curve.dimension - 1], impactor["mjd_tdb"]

    def around_impact(by: SampledLov, shift: float) -> Propagation:
        window = {"start_mjd_tdb": mjd_tdb - _SAME_ENCOUNTER_D, "end_mjd_tdb": mjd_tdb + _SAME_ENCOUNTER_D}
        sigma = np.array([impactor["representative_sigma"] + shift])
        return by.from_epoch(sigma, lateral, columns=1, tracked=True, **window)

    own, shift = around_impact(lov, 0.0), 0.0
    for trial in range(1, _TRIALS + 1):
        propagation = around_impact(other, shift)
        found = propagation.encounters
        found = found.take((found.body == impactor["body"]) & (abs(found.mjd_tdb - mjd_tdb) < _SAME_ENCOUNTER_D))
        if found.is_impact.any():
            own_mjd_tdb = own.encounters.mjd_tdb[-1] if len(own.encounters.orbit) else mjd_tdb
            return Confirmation(True, shift, float(found.mjd_tdb[-1] - own_mjd_tdb) * DAY_S, trial)
        if len(found.orbit):
            plane = target_plane(found.take(np.array([abs(found.mjd_tdb - mjd_tdb).argmin()])))
            trace, tangent = plane.trace[0], plane.jacobian[0, 0]
            shift -= float(trace @ tangent / (tangent @ tangent))
        else:
            shift += _shift_to_rejoin(own, propagation)
    return Confirmation(False, np.nan, np.nan, _TRIALS)


def confirm_sample(axes: SampledLov, impactor: Any) -> Confirmation:
    """Confirm an impactor that was found by ranging.

    Ranging has no LOV: its stored curve holds only the axes of the samples' covariance. Those axes are moved to pass
    through the impactor's own sample, which is then confirmed as usual.
    """
    origin = np.append(impactor["state"], impactor["nongrav"])
    return confirm(replace(axes, curve=replace(axes.curve, origin=origin)), impactor)
