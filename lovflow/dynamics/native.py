"""The Python side of the native engine, which packs the kernel's arrays, runs it, and unpacks the results."""

import threading
import time
from collections import Counter

import numpy as np

from lovflow.dynamics import batch as layout
from lovflow.dynamics.kernel import integrate
from lovflow.dynamics.lanes import WIDTH
from lovflow.dynamics.launch import Encounters, Launch, Propagation
from lovflow.dynamics.model import ForceModel
from lovflow.dynamics.step_size import FINEST_LEVEL
from lovflow.dynamics.table import EphemerisTable
from lovflow.orbits.solution import DelayedLaw

# Running totals of this process's work in the kernel, for benchmarks.
tally: Counter[str] = Counter()
_tally_lock = threading.Lock()

_ENCOUNTERS_PER_DAY = 0.01  # sizes the array of encounters; if that overflows, the kernel is run again


def propagate_launch(table: EphemerisTable, model: ForceModel, launch: Launch) -> Propagation:
    """Propagate with the kernel. `table` must hold the model's bodies over `launch.span_mjd_tdb`."""
    count, columns, _ = launch.vectors.shape
    room = int(
        2 * count
        + _ENCOUNTERS_PER_DAY * np.maximum(0, launch.end_d - np.maximum(launch.start_d, launch.watch_from_d)).sum()
    )
    while True:
        batch = layout.Batch(
            epoch_mjd_tdb=float(launch.epoch_mjd_tdb),
            direction=float(launch.direction),
            variations=columns - 1,
            has_nongrav=bool(launch.vectors[..., layout.PARAMETERS :].any()),
            law=DelayedLaw(*map(float, (*model.law[:5], model.law.delay_d))),
            orbits=np.hstack([np.zeros((count, layout.STATE)), launch.vectors.reshape(count, -1)]).copy(),
            start_d=launch.start_d.copy(),
            watch_from_d=launch.watch_from_d.reshape(count, 1).copy(),
            end_d=launch.end_d.copy(),
            fate=np.zeros(count, np.int64),
            level=np.zeros(count, np.int64),
            steps=np.zeros(count, np.int64),
            encounters=np.empty((room, layout.RELATIVE_STATE + 6 * columns)),
            track_d=launch.track_d.copy(),
            tracks=np.full((count, len(launch.track_d) * columns * 6), np.nan),
            counts=np.zeros(4, np.int64),
        )
        scratch = [np.zeros(size, np.int64) for size in (count, WIDTH, FINEST_LEVEL + 2)]
        started_s = time.thread_time()
        integrate(table, batch, np.argsort(launch.start_d, kind="stable"), *scratch)
        _add_to_tally(batch, time.thread_time() - started_s)
        if batch.counts[layout.ENCOUNTERS] <= room:
            break
        room = int(batch.counts[layout.ENCOUNTERS])

    records = batch.encounters[: batch.counts[layout.ENCOUNTERS]]
    encounters = Encounters(
        orbit=records[:, layout.ORBIT].astype(np.int64),
        body=records[:, layout.BODY].astype(np.int64),
        is_impact=records[:, layout.IS_IMPACT] > 0,
        mjd_tdb=launch.epoch_mjd_tdb + launch.direction * records[:, layout.TIME],
        acceleration=records[:, layout.RELATIVE_ACCELERATION : layout.BODY_POSITION],
        body_motion=records[:, layout.BODY_POSITION : layout.RELATIVE_STATE],
        states=records[:, layout.RELATIVE_STATE :].reshape(-1, columns, 6),
    )
    end_mjd_tdb = launch.epoch_mjd_tdb + launch.direction * batch.end_d
    return Propagation(batch.fate, end_mjd_tdb, encounters, batch.tracks.reshape(count, -1, columns, 6))


def _add_to_tally(batch: layout.Batch, cpu_s: float) -> None:
    with _tally_lock:
        tally.update(
            calls=1,
            propagations=len(batch.fate),
            orbit_steps=int(batch.steps.sum()) - len(batch.fate),
            block_steps=int(batch.counts[layout.BLOCK_STEPS]),
            variation_steps=int(batch.counts[layout.BLOCK_STEPS]) * batch.variations,
            force_passes=int(batch.counts[layout.FORCE_PASSES]),
            intervals=int(batch.counts[layout.INTERVALS]),
            cpu_us=round(cpu_s * 1e6),
        )
