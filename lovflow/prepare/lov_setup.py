"""Build the first tables of an object that is searched along its LOV, and rebuild the sampled LOV from them."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from lovflow.dynamics.model import ForceModel
from lovflow.fit.determination import Fit
from lovflow.lov.coordinates import usable_coordinates, weak_direction
from lovflow.lov.curve import Curve
from lovflow.lov.linear import doubt_about_line, linear_curve
from lovflow.lov.nonlinear import is_linear, nonlinear_curve
from lovflow.lov.sampling import probability_between
from lovflow.lov.scattering import Direction, choose_direction
from lovflow.orbits import size
from lovflow.orbits.solution import Orbit, distance_law
from lovflow.orbits.timescales import parse_date, utc_date
from lovflow.prepare.forces import forces_for
from lovflow.prepare.settings import Settings, force_model, from_attrs, grid
from lovflow.probing.sampled_lov import SampledLov
from lovflow.tables.datasets import to_dataset
from lovflow.tables.rows import SAMPLE, make_rows

_CURVE_ARRAYS = ("origin", "sigma", "offsets", "across", "excess_chi2")


class Begun(NamedTuple):
    """The result of setting up an object for either method, the LOV or ranging.

    It holds the nominal orbit, the force model, the first tables, the attribute `forces`, and any warnings.
    """

    orbit: Orbit
    model: ForceModel
    tables: dict[str, xr.Dataset]
    forces: dict[str, Any]
    notes: list[str]
    cut_probability: float = 0.0  # the probability beyond any branches of the LOV that end early


def _line(orbit: Orbit, model: ForceModel, settings: Settings, coordinates: str) -> Direction:
    """Return the direction of a linear LOV: the weak direction, or one chosen from a scattering encounter."""
    weak = weak_direction(orbit, coordinates, scaled=settings.scaled)
    if settings.direction == "weak":
        return Direction(weak)
    near = None if settings.direction == "auto" else parse_date(settings.direction)
    return choose_direction(orbit, model, weak, parse_date(str(settings.until)), near)


def _bent(fit: Fit, settings: Settings) -> tuple[Curve, str, list[str], float]:
    """Compute the nonlinear LOV of a fit.

    Return the curve, the name of its coordinates, a warning for each branch that ends early, and the total probability
    beyond those ends.
    """
    options: dict[str, Any] = {"coordinates": settings.coordinates, "scaled": settings.scaled}
    curve, ends, coordinates = nonlinear_curve(fit, fit.problem.model, sigma_max=float(grid(settings)[-1]), **options)
    early = [(sigma, cause) for sigma, cause in zip(curve.sigma[[0, -1]], ends, strict=True) if cause]
    beyond = [float(probability_between(abs(sigma), np.inf)) for sigma, _ in early]
    notes = [
        f"the LOV ends at sigma = {sigma:+.2f} ({cause}), which leaves out a probability of {probability:.2g}"
        for (sigma, cause), probability in zip(early, beyond, strict=True)
    ]
    return curve, coordinates, notes, sum(beyond)


def orbit_table(orbit: Orbit, curve: Curve, scattering_mjd_tdb: float, **attrs: Any) -> xr.Dataset:
    """Return the table `orbit`, which holds the solution, the object's size and the curve of its LOV.

    A missing diameter is estimated from H, and a missing mass from the diameter.
    """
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
        last_observed=orbit.last_observed,
        curve_coordinates=curve.coordinates,
        **({} if orbit.observations is None else {"observations": orbit.observations}),
        **attrs,
    )


def with_lov(name: str, given: Orbit | Fit, settings: Settings) -> Begun:
    """Set up a search along the LOV: choose the forces, compute the LOV, and build the tables `orbit` and `samples`.

    A given orbit always gets a linear LOV. A fit gets a nonlinear one if the settings ask for that, or if they allow it
    and the fit is not linear enough.
    """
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
        "orbit": orbit_table(
            orbit, curve, scattering_mjd_tdb, lov=lov, direction=direction, weak_coordinates=coordinates
        ),
        "samples": to_dataset(
            "samples", make_rows(SAMPLE, len(sigma), va_index=np.arange(len(sigma)) + 1, sigma=sigma)
        ),
    }
    return Begun(orbit, model, tables, forces, [*(fit.notes if fit else ()), *notes], cut)


def sampled_lov(tree: xr.DataTree) -> SampledLov:
    """Rebuild the `SampledLov` that the search works on, from the tables and attributes that `prepare` made."""
    settings, orbit = from_attrs(tree.attrs["settings"]), tree["orbit"].to_dataset()
    if settings.asteroids is None:
        settings = replace(settings, asteroids=tree.attrs["forces"]["asteroids"])
    arrays = {name: orbit[f"curve_{name}"].values for name in _CURVE_ARRAYS}
    return SampledLov(
        Curve(float(orbit["epoch_mjd_tdb"]), orbit.attrs["curve_coordinates"], **arrays),
        force_model(settings, tree.attrs["object"], distance_law(**orbit.attrs["distance_law"])),
        np.array(tree["samples"]["sigma"].values),
        parse_date(str(settings.until)),
        settings.sigma_max,
        settings.delta,
        settings.k_max,
        settings.ip_floor or settings.ip_star,
        settings.sampling == "coarse",
    )
