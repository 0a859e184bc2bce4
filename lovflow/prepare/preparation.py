"""Choose the method that suits an orbit or astrometry, and build the object's first tables."""

from importlib.metadata import version
from typing import Any

import numpy as np
import xarray as xr

from lovflow.dynamics.model import ForceModel
from lovflow.dynamics.table import ephemeris_name
from lovflow.fit.account import account
from lovflow.fit.determination import Fit
from lovflow.fit.notes import BOUND_TO_EARTH, LEANS_ON_PRIOR
from lovflow.lov.linear import linear_curve
from lovflow.orbits.observations import Astrometry
from lovflow.orbits.solution import Orbit
from lovflow.prepare.date_notes import early_end, hindsight, late_start
from lovflow.prepare.fit_tables import fit_tables
from lovflow.prepare.forces import fit_astrometry, forces_of_ranging
from lovflow.prepare.lov_setup import Begun, orbit_table, with_lov
from lovflow.prepare.ranging_setup import Ranged, first_tables, ranging_for, tolerable_cut
from lovflow.prepare.settings import Settings, force_model, to_attrs, weighting_of
from lovflow.prepare.sources import Source, input_sha256, refuse_if_underground
from lovflow.ranging.tracklet import tracklet_of
from lovflow.tables.datasets import to_dataset
from lovflow.tables.rows import SAMPLE


def _with_ranging(fit: Fit, ranged: Ranged, settings: Settings) -> Begun:
    """Set up a search by ranging, and build its first tables.

    Ranging has no LOV, so the curve in the table `orbit` holds only the axes of the covariance, and `samples` starts
    empty.
    """
    orbit, tables = first_tables(fit, ranged, settings)
    axes = linear_curve(orbit, np.eye(6)[0], cartesian=True)
    tables["orbit"] = orbit_table(orbit, axes, np.nan, lov="none", direction="none", weak_coordinates="none")
    if fit.astrometry.h_mag is not None or orbit.diameter_km or orbit.mass_kg:
        tables["orbit"].attrs["size_is_given"] = True  # otherwise each orbit's size follows from its own range
    tables["samples"] = to_dataset("samples", np.zeros(0, SAMPLE))
    # Drop the warnings that concern only the one fitted orbit. Ranging has many orbits, and itself reports how many of
    # them are bound to the Earth.
    notes = [note for note in fit.notes if note not in (LEANS_ON_PRIOR, BOUND_TO_EARTH, fit.drift.warning)]
    if fit.drift.treatment == "prior":
        notes.append("ranging leaves out the Yarkovsky effect, which matters for this object; use --method lov")
    return Begun(orbit, force_model(settings, fit.orbit.name), tables, forces_of_ranging(settings), notes)


def _begun(fit: Fit, settings: Settings) -> tuple[Begun, dict[str, str]]:
    """Choose between the LOV and ranging for a fitted arc, and set up that method.

    Return the setup, and the attributes `method` and `method_reason`, which record the choice.
    """
    name, line, doubt = fit.orbit.name, None, None
    if fit.problem.prior:
        doubt = "the observations do not fix the distance"
    elif settings.method != "ranging":
        line = with_lov(name, fit, settings)
        if line.cut_probability > tolerable_cut(fit):
            doubt = f"the LOV ends early, with {line.cut_probability:.0%} of the probability beyond it"
    ranged, reason = ranging_for(fit, settings, doubt)
    begun = _with_ranging(fit, ranged, settings) if ranged else line or with_lov(name, fit, settings)
    return begun, {"method": "ranging" if ranged else "lov", "method_reason": reason}


def _of_observations(fit: Fit, settings: Settings) -> dict[str, Any]:
    """Return the attributes `records`, which accounts for every record, and `arc`, which describes the used arc."""
    seen = tracklet_of(fit.astrometry.records[fit.used], weighting_of(settings))
    arc = {"minutes": seen.minutes, "curvature_chi2": seen.curvature_chi2, "significant": seen.is_significant}
    return {"records": account(fit), "arc": arc | {"last_mjd_tdb": float(fit.mjd_tdb[fit.used].max())}}


def prepare(source: Source, settings: Settings, start: Orbit | None) -> xr.DataTree:
    """Return the tree of an object's first tables and attributes, after fitting an orbit if the source is astrometry.

    The tree always has `orbit` and `samples`. Astrometry adds `observations` and any `radar`, and ranging adds
    `sightings` and `surface`. `start` is an orbit from which to start the fit.
    """
    if isinstance(source, Astrometry):
        fit = fit_astrometry(source, settings, start)
        refuse_if_underground(fit.orbit, force_model(settings))
        begun, more = _begun(fit, settings)
        begun = begun._replace(notes=begun.notes + hindsight(fit.problem.mjd_tdb, str(settings.as_of)))
        tables, attrs = begun.tables | fit_tables(fit), more | _of_observations(fit, settings)
    else:
        refuse_if_underground(source, force_model(settings))
        begun = with_lov(source.name, source, settings)
        tables, attrs = begun.tables, {"method": "lov"}
    # The epoch of a fitted orbit lies within its observations, and an object that was seen then had not hit before.
    late = [] if isinstance(source, Astrometry) else late_start(begun.orbit.epoch_mjd_tdb, str(settings.as_of))
    notes = begun.notes + early_end(str(settings.until), str(settings.as_of)) + late
    if np.isnan(tables["orbit"].mass_kg):
        notes.append(
            "the input gives no H, diameter or mass, so there are no energies and no hazard scales; see --h-mag"
        )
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
    """Return the attributes that record lovflow's version, the force model, the integrator and the ephemeris."""
    integrator = "IAS15 in adaptive mode 2, with ASSIST" if model.engine == "rebound" else "Gauss-Legendre, order 16"
    return {
        "lovflow_version": version("lovflow"),
        "force_model": model.describe(),
        "integrator": integrator,
        "ephemeris": ephemeris_name(model),
    }
