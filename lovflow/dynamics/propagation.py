"""Propagation with either engine."""

import numpy as np
from numpy.typing import ArrayLike

from lovflow.dynamics import native
from lovflow.dynamics.batch import MAX_VARIATIONS
from lovflow.dynamics.ephemeris import body_states
from lovflow.dynamics.launch import Encounters, Launch, Propagation
from lovflow.dynamics.loading import load_table
from lovflow.dynamics.model import ForceModel
from lovflow.orbits.constants import Floats, Ints
from lovflow.orbits.fate import Fate


def _with_engine(model: ForceModel, launch: Launch) -> Propagation:
    if not len(launch.vectors):
        columns = launch.vectors.shape[1]
        tracks = np.zeros((0, len(launch.track_d), columns, 6))
        return Propagation(np.zeros(0, np.int64), np.zeros(0), Encounters.none(columns), tracks)
    if model.engine == "rebound":
        from lovflow.dynamics import rebound_engine

        return rebound_engine.propagate_launch(model, launch)
    return native.propagate_launch(load_table(model, *launch.span_mjd_tdb), model, launch)


def launch_vectors(model: ForceModel, epoch_mjd_tdb: float, vectors: Floats, variations: Floats | None) -> Floats:
    """Make heliocentric orbit vectors (n, 10) barycentric, and stack them with their variations as (n, 1 + k, 10)."""
    stacked = np.concatenate([vectors[:, None], *([] if variations is None else [variations])], axis=1, dtype=float)
    if stacked.shape[1] > 1 + MAX_VARIATIONS:
        raise ValueError(f"at most {MAX_VARIATIONS} variations can be propagated")
    stacked[:, 0, :6] += body_states(model, "Sun", np.array([epoch_mjd_tdb]))
    return stacked


def propagate_launch(model: ForceModel, launch: Launch) -> Propagation:
    """Propagate with the model's engine. A vector with a NaN gets the fate NO_ORBIT.

    Minima of distance are reported from `watch_from_d` to `end_d`, and impacts at any time, sorted by orbit and
    time. An orbit's result does not depend on the others, to the bit.
    """
    count, epoch = len(launch.vectors), launch.epoch_mjd_tdb
    valid = np.flatnonzero(np.isfinite(launch.vectors).all(axis=(1, 2)))
    each = ("vectors", "start_d", "watch_from_d", "end_d")
    propagated = _with_engine(model, launch._replace(**{name: getattr(launch, name)[valid] for name in each}))

    fate, ended = np.full(count, Fate.NO_ORBIT.value), np.full(count, epoch, dtype=float)
    fate[valid], ended[valid], tracks = propagated.fate, propagated.end_mjd_tdb, propagated.tracks
    if len(valid) < count:  # tracks are too large to copy without need
        tracks = np.full((count, *tracks.shape[1:]), np.nan)
        tracks[valid] = propagated.tracks
    ended_d = launch.direction * (ended - epoch)
    tracks[(launch.track_d > ended_d[:, None]) & (fate != Fate.COMPLETED)[:, None]] = np.nan
    found = propagated.encounters._replace(orbit=valid[propagated.encounters.orbit])
    time_d = launch.direction * (found.mjd_tdb - epoch)
    keep = found.is_impact | ((time_d >= launch.watch_from_d[found.orbit]) & (time_d <= ended_d[found.orbit]))
    order = np.lexsort((found.body, time_d, found.orbit))
    return Propagation(fate, ended, found.take(order[keep[order]]), tracks)


def propagate_shared(model: ForceModel, launch: Launch, kind: Ints) -> Propagation:
    """Propagate forward like `propagate_launch`, but integrate only once for orbits that start identically.

    `kind` numbers the groups of such orbits from 0. Each orbit gets the result that it would have got alone, over its
    own span of time, except that its tracks may go on beyond its end.
    """
    first = np.unique(kind, return_index=True)[1]
    if len(first) == len(kind):
        return propagate_launch(model, launch)
    watch_from_d, end_d = launch.watch_from_d[first], launch.end_d[first]
    np.minimum.at(watch_from_d, kind, launch.watch_from_d)
    np.maximum.at(end_d, kind, launch.end_d)
    shared = launch._replace(vectors=launch.vectors[first], start_d=launch.start_d[first])
    propagated = propagate_launch(model, shared._replace(watch_from_d=watch_from_d, end_d=end_d))

    bounds = np.searchsorted(propagated.encounters.orbit, np.arange(len(first) + 1))
    counts = np.diff(bounds)[kind]
    orbit = np.repeat(np.arange(len(kind)), counts)
    rows = np.arange(len(orbit)) + (bounds[kind] - np.cumsum(counts) + counts)[orbit]
    time_d = propagated.encounters.mjd_tdb[rows] - launch.epoch_mjd_tdb
    keep = (propagated.encounters.is_impact[rows] | (time_d >= launch.watch_from_d[orbit])) & (
        time_d <= launch.end_d[orbit]
    )
    found = propagated.encounters.take(rows[keep])._replace(orbit=orbit[keep])
    own_end_mjd_tdb = launch.epoch_mjd_tdb + launch.end_d
    fate = np.where(propagated.end_mjd_tdb[kind] > own_end_mjd_tdb, Fate.COMPLETED.value, propagated.fate[kind])
    return Propagation(fate, np.minimum(propagated.end_mjd_tdb[kind], own_end_mjd_tdb), found, propagated.tracks[kind])


def propagate(
    model: ForceModel,
    epoch_mjd_tdb: float,
    vectors: Floats,
    end_mjd_tdb: ArrayLike,
    variations: Floats | None = None,
    *,
    watch_from_mjd_tdb: ArrayLike | None = None,
    track_mjd_tdb: ArrayLike = (),
    direction: int = 1,
) -> Propagation:
    """Propagate heliocentric orbit vectors (n, 10) and their variations (n, k, 10) from their epoch.

    See `propagate_launch` for what is reported.

    Parameters
    ----------
    end_mjd_tdb, watch_from_mjd_tdb
        One date, or one for each orbit.
    track_mjd_tdb
        Dates, in the order of `direction` (1 forward, -1 backward), at which to report every state.
    """

    def elapsed_d(mjd_tdb: ArrayLike) -> Floats:
        return direction * (np.asarray(mjd_tdb, dtype=float) - epoch_mjd_tdb)

    zero = np.zeros(len(vectors))
    launch = Launch(
        epoch_mjd_tdb,
        direction,
        launch_vectors(model, epoch_mjd_tdb, vectors, variations),
        start_d=zero,
        watch_from_d=zero if watch_from_mjd_tdb is None else zero + elapsed_d(watch_from_mjd_tdb),
        end_d=np.maximum(zero, elapsed_d(end_mjd_tdb)),
        track_d=elapsed_d(track_mjd_tdb),
    )
    return propagate_launch(model, launch)


def states_at(
    model: ForceModel,
    epoch_mjd_tdb: float,
    vectors: Floats,
    mjd_tdb: Floats,
    variations: Floats | None = None,
) -> tuple[Floats, Floats]:
    """Return the barycentric states (n, m, 6) and variations (n, m, k, 6) at m dates on either side of the epoch.

    They are NaN where an orbit has ended, as after an impact.
    """
    mjd_tdb = np.asarray(mjd_tdb, dtype=float)
    tracks = np.empty((len(vectors), len(mjd_tdb), 1 if variations is None else 1 + variations.shape[1], 6))
    for direction, side in ((1, mjd_tdb >= epoch_mjd_tdb), (-1, mjd_tdb < epoch_mjd_tdb)):
        rows = np.flatnonzero(side)[np.argsort(direction * mjd_tdb[side])]
        if len(rows):
            end = mjd_tdb[rows[-1]]
            dates = {"watch_from_mjd_tdb": end, "track_mjd_tdb": mjd_tdb[rows]}
            tracks[:, rows] = propagate(
                model, epoch_mjd_tdb, vectors, end, variations, direction=direction, **dates
            ).tracks
    return tracks[:, :, 0], tracks[:, :, 1:]
