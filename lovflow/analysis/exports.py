"""The orbit that represents an impactor, for export to other programs."""

from typing import Any

import numpy as np
import xarray as xr

from lovflow.errors import InputError
from lovflow.orbits.solution import NONGRAV_NAMES, Orbit, slot_of
from lovflow.orbits.timescales import utc_date
from lovflow.store.asking import ResultOrStore, SelectedImpactors, result_of, row_number
from lovflow.store.entries import is_ranged

TABLES = ("orbit", "samples", "ranging", "impactors")


def impactor_number(results: xr.DataTree, impactor: int | None) -> int:
    """Return the row number of the impactor asked for, or of the likeliest; raise `InputError` if there is none."""
    ip = np.array(results["impactors"]["ip"])
    if not 0 <= (impactor or 0) < len(ip):
        has = f"the impactors 0 to {len(ip) - 1}, and no {impactor}" if len(ip) else "no impactor"
        raise InputError(f"{results.attrs['object']} has {has}")
    return int(ip.argmax() if impactor is None else impactor)


def representative(results: ResultOrStore, impactor: int | None = None, *, name: str | None = None) -> Orbit:
    """Return the orbit that represents an impactor, with the exact state that hits.

    If the impactor is not ``confirmed``, the orbit is the LOV's at its σ, and rounding makes it miss.

    Parameters
    ----------
    results
        An object's result, as `lovflow.open_results` or the computed `lovflow.stages` give it, or the path of a store.
    impactor
        The impactor's number, which the command line shows as #. The default is the likeliest.
    name
        The object in the store. It is not needed for a result, or for a store of one object.

    Returns
    -------
    Orbit
        The orbit, as a state in the ICRF. It carries the solution's covariance at its place on the LOV, or the
        covariance of ranging's samples. A run on this orbit treats it as the best fit, so the probabilities of that run
        are not the object's.

    Raises
    ------
    InputError
        If the object has no such impactor.
    StoreError
        If the store has no whole result of the object.

    Examples
    --------
    >>> import lovflow
    >>> orbit = lovflow.representative("results.zarr", 1)
    >>> orbit.credit
    'Not a best fit: one of its orbits, which hits the Moon on 2032-12-22'
    """
    from lovflow.prepare.lov_setup import sampled_lov

    impactor = row_number("impactor", impactor)
    tree = result_of(results, name, TABLES, SelectedImpactors.RENUMBERED)
    row = tree["impactors"].to_dataset().isel(impactor=impactor_number(tree, impactor))
    lov, solved = sampled_lov(tree), tuple(tree["orbit"].attrs["solved"])
    axes = lov.curve.points(np.array([float(row.representative_sigma)])).variations[0]
    axes = axes[:, [*range(6), *map(slot_of, solved)]]
    date = utc_date(float(row.mjd_tdb))
    verb = "hits" if row.confirmed else "but for rounding would hit"
    size: dict[str, Any] = {key: float(tree["orbit"][key]) for key in ("h_mag", "diameter_km", "mass_kg")}
    if is_ranged(tree.attrs):  # each sample has a size of its own
        samples = tree["ranging"].to_dataset()
        size = {"h_mag": float(samples.h_mag[np.searchsorted(samples.va_index.values, float(row.va_index))])}
    return Orbit(
        tree.attrs["object"],
        float(row.epoch_mjd_tdb),
        "icrf",
        row.state.values,
        axes.T @ axes,
        solved,
        {
            key: value
            for key, value in zip(NONGRAV_NAMES, row.nongrav.values.tolist(), strict=True)
            if value or key in solved
        },
        lov.model.law,
        credit=f"Not a best fit: one of its orbits, which {verb} the {row.body.item()} on {date}",
        **{key: value for key, value in size.items() if np.isfinite(value)},
    )
