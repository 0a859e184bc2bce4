"""Hash the source of a run, which is an orbit or astrometry, and check it before any work starts."""

import hashlib
import json
from dataclasses import asdict
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lovflow.dynamics.ephemeris import body_states
from lovflow.dynamics.model import EARTH, MOON, PLANETS, ForceModel
from lovflow.dynamics.table import check_dates
from lovflow.errors import InputError
from lovflow.fit.determination import check_astrometry
from lovflow.orbits.constants import AU_KM
from lovflow.orbits.observations import EARTH_SPK_ID, Astrometry
from lovflow.orbits.solution import Orbit
from lovflow.orbits.timescales import parse_date, utc_date, utc_to_tdb
from lovflow.prepare.ranging_setup import check_arc
from lovflow.prepare.settings import Settings, force_model

Source = Orbit | Astrometry


def input_sha256(source: Source, start: Orbit | None = None) -> str:
    """Return a hash of the input's content, which does not depend on how its file was saved or named.

    For astrometry, the hash also covers `start`, the orbit from which the fit starts.
    """
    if isinstance(source, Orbit):
        said = asdict(source)
        del said["last_observed"], said["observations"]  # they change no result, and release 0.1.0 did not read them
        return hashlib.sha256(json.dumps(said, default=np.ndarray.tolist, sort_keys=True).encode()).hexdigest()
    digest = hashlib.sha256(f"{source.name} {input_sha256(start) if start else ''}".encode())
    if source.h_mag is not None or source.diameter_km is not None:
        digest.update(f"{source.h_mag} {source.diameter_km}".encode())
    for records in (source.records, source.radar):
        for name in records.dtype.names or ():
            if name not in ("file_index", "line", "time_resolution_s"):
                digest.update(_hashed(name, records[name]))
    return digest.hexdigest()


def detail_sha256(source: Source) -> str:
    """Return a hash of what can change a result and is not in `input_sha256`, or nothing if the input has none of it.

    That is the precision of the times, which every 80-column record states and release 0.2.0 did not read.
    """
    if isinstance(source, Orbit) or np.isnan(source.records["time_resolution_s"]).all():
        return ""
    return hashlib.sha256(source.records["time_resolution_s"].tobytes()).hexdigest()


def _hashed(field: str, values: NDArray[Any]) -> bytes:
    """Return the bytes that one field of the records contributes to the hash.

    A field that was added or widened after release 0.1.0 is omitted or narrowed if the input makes no use of that, so
    that such input keeps the hash that it had then.
    """
    if field == "reported_time_rms_s" and np.isnan(values).all():
        return b""
    if field == "centre_spk_id" and (values == EARTH_SPK_ID).all():
        return b""
    if field == "station" and (values.astype("U4") == values).all():
        return values.astype("U4").tobytes()
    return values.tobytes()


def _setting_for_observations(settings: Settings) -> str | None:
    """Return the first setting that needs observations as the input, as a message names it, or None."""
    asked = {
        "`solve`": bool(settings.solve),
        '`lov="nonlinear"`': settings.lov == "nonlinear",
        '`method="ranging"`': settings.method == "ranging",
        "`observed_until`": settings.observed_until is not None,
    }
    return next((name for name, is_asked in asked.items() if is_asked), None)


def check_source(source: Source, settings: Settings) -> None:
    """Raise `InputError` if a source cannot run with these settings, as far as that is known before any work."""
    if isinstance(source, Astrometry):
        check_astrometry(source, settings.solve)
        check_arc(source, settings)
        times = np.append(source.records["mjd_utc"], source.radar["mjd_utc"])
        first, last = utc_to_tdb([times.min(), times.max()]).tolist()
        what = "observation of"
    elif setting := _setting_for_observations(settings):
        raise InputError(f"{source.name}: {setting} needs the observations, and the input is an orbit")
    else:
        first = last = source.epoch_mjd_tdb
        what = "epoch"
    try:
        for mjd_tdb in (first, last):
            check_dates(force_model(settings), **{what: mjd_tdb})
    except InputError as error:
        raise InputError(f"{source.name}: {error}") from None
    if parse_date(str(settings.until)) <= last:
        raise InputError(f"{source.name}: the horizon {settings.until} is not after the {what} {utc_date(last)}")


def refuse_if_underground(orbit: Orbit, model: ForceModel) -> None:
    """Raise `InputError` if the orbit is inside the Earth or the Moon at its epoch."""
    epoch = np.array([orbit.epoch_mjd_tdb])
    position = orbit.vector[:3] + body_states(model, "Sun", epoch)[0, :3]
    for body in (PLANETS[EARTH], PLANETS[MOON]):
        if np.linalg.norm(position - body_states(model, body.name, epoch)[0, :3]) * AU_KM < body.radius_km:
            raise InputError(f"{orbit.name}: at its epoch the orbit is inside the {body.name}; use an earlier epoch")
