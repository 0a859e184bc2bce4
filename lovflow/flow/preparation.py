"""From an orbit or from astrometry to the first tables: the solution, its LOV and the virtual asteroids."""

import hashlib
import json
from dataclasses import asdict, replace
from importlib.metadata import version
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from lovflow.dynamics.ephemeris import body_states
from lovflow.dynamics.model import EARTH, MOON, PLANETS, ForceModel
from lovflow.dynamics.table import check_dates, ephemeris_name
from lovflow.errors import InputError
from lovflow.fit.account import account
from lovflow.fit.determination import Fit, check_astrometry
from lovflow.fit.notes import LEANS_ON_PRIOR
from lovflow.flow.fit_tables import fit_tables
from lovflow.flow.forces import fit_astrometry, forces_for, forces_of_ranging
from lovflow.flow.ranging_setup import Ranged, check_arc, first_tables, ranging_for, tolerable_cut
from lovflow.flow.settings import Settings, force_model, from_attrs, grid, to_attrs
from lovflow.lov.coordinates import usable_coordinates, weak_direction
from lovflow.lov.curve import Curve
from lovflow.lov.linear import doubt_about_line, linear_curve
from lovflow.lov.nonlinear import is_linear, nonlinear_curve
from lovflow.lov.sampling import probability_between
from lovflow.lov.scattering import Direction, choose_direction
from lovflow.orbits import size
from lovflow.orbits.constants import AU_KM
from lovflow.orbits.observations import EARTH_SPK_ID, Astrometry
from lovflow.orbits.solution import DistanceLaw, Orbit
from lovflow.orbits.timescales import parse_date, utc_date, utc_to_tdb
from lovflow.probing.sampled_lov import SampledLov
from lovflow.ranging.tracklet import tracklet_of
from lovflow.store.tables import to_dataset
from lovflow.tables.rows import SAMPLE, make_rows

Source = Orbit | Astrometry
_CURVE_ARRAYS = ("origin", "sigma", "offsets", "across", "excess_chi2")


def input_sha256(source: Source, start: Orbit | None = None) -> str:
    """A hash of what the input says. How its file was saved or named does not count."""
    if isinstance(source, Orbit):
        return hashlib.sha256(
            json.dumps(asdict(source), default=np.ndarray.tolist, sort_keys=True).encode()
        ).hexdigest()
    digest = hashlib.sha256(f"{source.name} {input_sha256(start) if start else ''}".encode())
    for records in (source.records, source.radar):
        for name in records.dtype.names or ():
            if name not in ("file_index", "line"):
                digest.update(_hashed(name, records[name]))
    return digest.hexdigest()


def _hashed(field: str, values: NDArray[Any]) -> bytes:
    """Input that uses nothing which was added after release 0.1.0 keeps the hash that it had then."""
    if field == "reported_time_rms_s" and np.isnan(values).all():
        return b""
    if field == "centre_spk_id" and (values == EARTH_SPK_ID).all():
        return b""
    if field == "station" and (values.astype("U4") == values).all():
        return values.astype("U4").tobytes()
    return values.tobytes()


def check_source(source: Source, settings: Settings) -> None:
    """Raise `InputError` for what can be known to be wrong before any work."""
    if isinstance(source, Astrometry):
        check_astrometry(source, settings.solve)
        check_arc(source, settings)
        times = np.append(source.records["mjd_utc"], source.radar["mjd_utc"])
        first, last = utc_to_tdb([times.min(), times.max()]).tolist()
        what = "observation of"
    elif settings.lov == "nonlinear" or settings.solve or settings.method == "ranging":
        option = "--solve" if settings.solve else "--method ranging" if settings.lov == "auto" else "--lov nonlinear"
        raise InputError(f"{source.name}: {option} needs the observations, and the input is an orbit")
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


def _refuse_if_underground(orbit: Orbit, model: ForceModel) -> None:
    epoch = np.array([orbit.epoch_mjd_tdb])
    position = orbit.vector[:3] + body_states(model, "Sun", epoch)[0, :3]
    for body in (PLANETS[EARTH], PLANETS[MOON]):
        if np.linalg.norm(position - body_states(model, body.name, epoch)[0, :3]) * AU_KM < body.radius_km:
            raise InputError(f"{orbit.name}: at its epoch the orbit is inside the {body.name}; use an earlier epoch")


def _line(orbit: Orbit, model: ForceModel, settings: Settings, coordinates: str) -> Direction:
    weak = weak_direction(orbit, coordinates, scaled=settings.scaled)
    if settings.direction == "weak":
        return Direction(weak)
    near = None if settings.direction == "auto" else parse_date(settings.direction)
    return choose_direction(orbit, model, weak, parse_date(str(settings.until)), near)


def _bent(fit: Fit, settings: Settings) -> tuple[Curve, str, list[str], float]:
    """The curve, its coordinates, a note for each branch that ends early, and the probability beyond those."""
    options: dict[str, Any] = {"coordinates": settings.coordinates, "scaled": settings.scaled}
    curve, ends, coordinates = nonlinear_curve(fit, fit.problem.model, sigma_max=float(grid(settings)[-1]), **options)
    early = [(sigma, cause) for sigma, cause in zip(curve.sigma[[0, -1]], ends, strict=True) if cause]
    beyond = [float(probability_between(abs(sigma), np.inf)) for sigma, _ in early]
    notes = [
        f"the LOV ends at sigma = {sigma:+.2f} ({cause}), which leaves out a probability of {probability:.2g}"
        for (sigma, cause), probability in zip(early, beyond, strict=True)
    ]
    return curve, coordinates, notes, sum(beyond)


def _orbit_table(orbit: Orbit, curve: Curve, scattering_mjd_tdb: float, **attrs: Any) -> xr.Dataset:
    h_mag = np.nan if orbit.h_mag is None else orbit.h_mag
    diameter_km = orbit.diameter_km or size.diameter_km(h_mag)
    columns = {
        name: getattr(orbit, name)
        for name in ("epoch_mjd_tdb", "elements", "covariance", "covariance_repair", "vector")
    }
    columns |= {
        "h_mag": h_mag,
        "diameter_km": diameter_km,
        "mass_kg": orbit.mass_kg or size.mass_kg(diameter_km),
    }
    columns |= {"scattering_mjd_tdb": scattering_mjd_tdb} | {
        f"curve_{name}": getattr(curve, name) for name in _CURVE_ARRAYS
    }
    return to_dataset(
        "orbit",
        {name: np.asarray(values, float) for name, values in columns.items()},
        element_set=orbit.element_set,
        solved=list(orbit.solved),
        distance_law=orbit.law._asdict(),
        credit=orbit.credit,
        curve_coordinates=curve.coordinates,
        **attrs,
    )


def _gaps(epoch_mjd_tdb: float, settings: Settings, *, is_observed: bool) -> list[str]:
    """A warning for each time from `as_of` on that the search does not cover.

    A fitted orbit's epoch lies within its observations, and an object that was seen then had not hit before.
    """
    as_of, notes = parse_date(str(settings.as_of)), []
    if parse_date(str(settings.until)) <= as_of:
        notes.append(
            f"the search ends on {settings.until}, which is not after --as-of {settings.as_of}, so it says nothing "
            "of the future; pass a later --until"
        )
    if epoch_mjd_tdb > as_of and not is_observed:
        notes.append(
            f"the search starts at the orbit's epoch, {utc_date(epoch_mjd_tdb)}, so the time from --as-of "
            f"{settings.as_of} until then was not searched; use an orbit with an earlier epoch for it"
        )
    return notes


class _Begun(NamedTuple):
    """What a method adds to an object at its start."""

    orbit: Orbit
    model: ForceModel
    tables: dict[str, xr.Dataset]
    forces: dict[str, Any]
    notes: list[str]
    cut_probability: float = 0.0  # beyond branches of the LOV that end early


def _with_lov(name: str, given: Orbit | Fit, settings: Settings) -> _Begun:
    fit = given if isinstance(given, Fit) else None
    orbit, model, forces, notes = forces_for(name, given, settings)
    may_bend, cut = settings.lov != "linear" and settings.direction in ("auto", "weak"), 0.0
    is_straight = (
        fit is not None and settings.lov != "nonlinear" and is_linear(fit, fit.problem.model, settings.sigma_max)
    )
    if fit and may_bend and not is_straight:
        curve, coordinates, ends, cut = _bent(fit, settings)
        lov, scattering_mjd_tdb, notes = "nonlinear", np.nan, notes + ends
    else:
        coordinates = usable_coordinates(orbit, settings.coordinates.replace("auto", "equinoctial"))
        unit, scattering_mjd_tdb = _line(orbit, model, settings, coordinates)
        lov, curve = "linear", linear_curve(orbit, unit)
        if not is_straight and (doubt := doubt_about_line(orbit, settings.sigma_max)):
            notes.append(doubt)
    if orbit.covariance_repair > 1e-12:
        notes.append(
            f"the covariance is indefinite by rounding; an eigenvalue of -{orbit.covariance_repair:.1g} was flipped"
        )
    direction, sigma = "weak" if np.isnan(scattering_mjd_tdb) else utc_date(scattering_mjd_tdb), grid(settings)
    tables = {
        "orbit": _orbit_table(
            orbit, curve, scattering_mjd_tdb, lov=lov, direction=direction, weak_coordinates=coordinates
        ),
        "samples": to_dataset(
            "samples", make_rows(SAMPLE, len(sigma), va_index=np.arange(len(sigma)) + 1, sigma=sigma)
        ),
    }
    return _Begun(orbit, model, tables, forces, [*(fit.notes if fit else ()), *notes], cut)


def _with_ranging(fit: Fit, ranged: Ranged, settings: Settings) -> _Begun:
    orbit, tables = first_tables(fit.orbit.name, ranged, settings)
    axes = linear_curve(orbit, np.eye(6)[0], cartesian=True)
    tables["orbit"] = _orbit_table(orbit, axes, np.nan, lov="none", direction="none", weak_coordinates="none")
    tables["samples"] = to_dataset("samples", np.zeros(0, SAMPLE))
    notes = [note for note in fit.notes if note not in (LEANS_ON_PRIOR, fit.drift.warning)]
    if fit.drift.treatment == "prior":
        notes.append("ranging leaves out the Yarkovsky effect, which matters for this object; use --method lov")
    return _Begun(orbit, force_model(settings, fit.orbit.name), tables, forces_of_ranging(settings), notes)


def _begun(fit: Fit, settings: Settings) -> tuple[_Begun, dict[str, str]]:
    """By the method that suits the arc, and the attributes that say which and why."""
    name, line, doubt = fit.orbit.name, None, None
    if fit.problem.prior:
        doubt = "the observations do not fix the distance"
    elif settings.method != "ranging":
        line = _with_lov(name, fit, settings)
        if line.cut_probability > tolerable_cut(fit):
            doubt = f"the LOV ends early, with {line.cut_probability:.0%} of the probability beyond it"
    ranged, reason = ranging_for(fit, settings, doubt)
    begun = _with_ranging(fit, ranged, settings) if ranged else line or _with_lov(name, fit, settings)
    return begun, {"method": "ranging" if ranged else "lov", "method_reason": reason}


def _of_observations(fit: Fit) -> dict[str, Any]:
    seen = tracklet_of(fit.astrometry.records[fit.used])
    arc = {"minutes": seen.minutes, "curvature_chi2": seen.curvature_chi2, "significant": seen.is_significant}
    return {"records": account(fit), "arc": arc | {"last_mjd_tdb": float(fit.mjd_tdb[fit.used].max())}}


def prepare(source: Source, settings: Settings, start: Orbit | None) -> xr.DataTree:
    """The tables `orbit` and `samples`; from astrometry `observations` and any `radar`; and those of ranging."""
    if isinstance(source, Astrometry):
        fit = fit_astrometry(source, settings, start)
        _refuse_if_underground(fit.orbit, force_model(settings))
        begun, more = _begun(fit, settings)
        tables, attrs = begun.tables | fit_tables(fit), more | _of_observations(fit)
    else:
        _refuse_if_underground(source, force_model(settings))
        begun = _with_lov(source.name, source, settings)
        tables, attrs = begun.tables, {"method": "lov"}
    notes = begun.notes + _gaps(begun.orbit.epoch_mjd_tdb, settings, is_observed=isinstance(source, Astrometry))
    if np.isnan(tables["orbit"].mass_kg):
        notes.append("the input gives no H, diameter or mass, so there are no energies and no hazard scales")
    attrs |= {
        "object": source.name,
        "input_sha256": input_sha256(source, start),
        "settings": to_attrs(settings),
        "notes": notes,
        "forces": begun.forces,
        **provenance(begun.model),
    }
    return xr.DataTree.from_dict({"/": xr.Dataset(attrs=attrs), **tables})


def provenance(model: ForceModel) -> dict[str, str]:
    integrator = "IAS15 in adaptive mode 2, with ASSIST" if model.engine == "rebound" else "Gauss-Legendre, order 16"
    return {
        "lovflow_version": version("lovflow"),
        "force_model": model.describe(),
        "integrator": integrator,
        "ephemeris": ephemeris_name(model),
    }


def sampled_lov(tree: xr.DataTree) -> SampledLov:
    """What the search needs, from the tables that `prepare` made."""
    settings, orbit = from_attrs(tree.attrs["settings"]), tree["orbit"].to_dataset()
    if settings.asteroids is None:
        settings = replace(settings, asteroids=tree.attrs["forces"]["asteroids"])
    arrays = {name: orbit[f"curve_{name}"].values for name in _CURVE_ARRAYS}
    return SampledLov(
        Curve(float(orbit["epoch_mjd_tdb"]), orbit.attrs["curve_coordinates"], **arrays),
        force_model(settings, tree.attrs["object"], DistanceLaw(**orbit.attrs["distance_law"])),
        np.array(tree["samples"]["sigma"].values),
        parse_date(str(settings.until)),
        settings.sigma_max,
        settings.delta,
        settings.k_max,
        settings.ip_floor or settings.ip_star,
    )
