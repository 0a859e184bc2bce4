"""Computes an impactor's corridor from a stored result."""

import warnings
from dataclasses import replace
from typing import Any

import shapely
import xarray as xr

from lovflow.analysis.exports import impactor_number
from lovflow.errors import InputError, LovflowError, LovflowWarning
from lovflow.orbits.timescales import utc_date
from lovflow.places import corridor as corridors
from lovflow.places.arrivals import Goal
from lovflow.places.outlines import SHARES
from lovflow.prepare.lov_setup import sampled_lov
from lovflow.risk.impact_site import HIGHEST_KM
from lovflow.store.asking import ResultOrStore, SelectedImpactors, result_of, row_number
from lovflow.store.entries import is_ranged
from lovflow.tables.codes import Target
from lovflow.tables.datasets import to_dataset, to_rows
from lovflow.tables.registry import label
from lovflow.tables.rows import IMPACTOR, RANGED

TABLES = ("orbit", "samples", "ranging", "impactors")
_SAME_IP = 1.5  # within this factor, the corridor's own sample agrees with the listed probability


def _notes(found: corridors.Corridor, ip: float) -> list[str]:
    """Return a warning for each way in which the corridor is unresolved. `ip` is the impactor's listed probability."""
    notes = [
        f"the {sigmas}-sigma outline is unresolved: it holds only {each.share:.1%} of the probability"
        for sigmas, each in found.outlines.items()
        if each.share < SHARES[sigmas]
    ]
    if not found.outlines:
        notes.append(
            f"the outlines are unresolved, since fewer than {corridors.FEWEST_FOR_OUTLINES} samples hit. After the "
            "first month, a run that draws more samples gives more"
        )
    if not ip / _SAME_IP < found.sampled_ip < ip * _SAME_IP:
        notes.append(
            f"the corridor is unresolved: its orbits have a probability of {found.sampled_ip:.2g}, and the impactor "
            f"{ip:.2g}, so it may lack a part or hold another impactor's"
        )
    return notes


def quiet_corridor(results: xr.DataTree, impactor: int | None, height_km: float) -> xr.Dataset:
    """Compute the same as `corridor`, but issue no warnings. They are still in the attribute `notes`."""
    name, number = results.attrs["object"], impactor_number(results, impactor)
    row = to_rows(results["impactors"], IMPACTOR)[number]
    if not 0 <= height_km <= HIGHEST_KM:
        raise InputError(f"`height_km` must lie between 0 and {HIGHEST_KM:g}, and is {height_km:g}")
    if height_km and row["body"] == Target.MOON:
        raise InputError(f"{name}: impactor {number} hits the Moon, which has no air to enter; leave out `height_km`")
    if not row["confirmed"]:
        raise InputError(f"{name}: impactor {number} is narrower than the integrator's rounding, and so has no place")
    lov = sampled_lov(results)
    lov = replace(lov, model=replace(lov.model, engine="native"))
    try:
        if is_ranged(results.attrs):
            samples = to_rows(results["ranging"], RANGED)
            goal = Goal.of(lov.model, row, height_km)
            found = corridors.of_samples(goal, lov.curve.epoch_mjd_tdb, samples[samples["impactor"] == number])
        else:
            found = corridors.along_lov(lov, row, height_km)
    except LovflowError as error:
        raise type(error)(f"{name}: impactor {number}: {error}") from None
    attrs: dict[str, Any] = {"object": name, "impactor": number, "body": label(Target(row["body"]))}
    attrs |= {"date": utc_date(row["mjd_tdb"]), "impactor_ip": float(row["ip"]), "sampled_ip": found.sampled_ip}
    attrs |= {"height_km": float(height_km), "notes": _notes(found, row["ip"])}
    attrs["outlines"] = {sigmas: shapely.geometry.mapping(each.region) for sigmas, each in found.outlines.items()}
    return to_dataset("corridor", found.waypoints, **attrs)


def corridor(
    results: ResultOrStore, impactor: int | None = None, *, name: str | None = None, height_km: float = 0.0
) -> xr.Dataset:
    """Compute where an impactor meets the ground, or a height above it.

    Parameters
    ----------
    results
        An object's result, as `lovflow.open_results` or the computed `lovflow.stages` give it, or the path of a store.
    impactor
        The impactor's number, which the command line shows as #. The default is the likeliest.
    name
        The object in the store. It is not needed for a result, or for a store of one object.
    height_km
        The height above the ground, up to 150 km. Fireballs begin at about 100 km. It must be 0 for the Moon.

    Returns
    -------
    xarray.Dataset
        The centre line from rim to rim, whose ``ip`` sums to the impactor's. The attribute ``outlines`` has, under 1
        and 3, GeoJSON geometries that hold 68.27 % and 99.73 % of that probability. Anything unresolved is listed in
        the attribute ``notes``, and is also issued as a `lovflow.LovflowWarning`.

    Raises
    ------
    InputError
        If the object has no such impactor, if the impactor is not ``confirmed``, or if the height is out of range.
    StoreError
        If the store has no whole result of the object.

    Examples
    --------
    The corridor of 2024 YR4 ran from the eastern Pacific to South Asia.

    >>> import lovflow
    >>> line = lovflow.corridor("results.zarr", name="2024 YR4")
    >>> line.attrs["body"], line.attrs["date"]
    ('Earth', '2032-12-22')
    >>> print(f"{line.longitude_deg.min():.0f} to {line.longitude_deg.max():.0f} degrees east")
    -105 to 95 degrees east
    """
    impactor = row_number("impactor", impactor)
    line = quiet_corridor(result_of(results, name, TABLES, SelectedImpactors.RENUMBERED), impactor, height_km)
    for note in line.notes:
        warnings.warn(f"{line.attrs['object']}: {note}", LovflowWarning, stacklevel=2)
    return line
