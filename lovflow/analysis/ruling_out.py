"""`lovflow.rule_out`: what is left of each impactor when some fields do not show the object (Milani et al. 2000).

Each orbit's probability is multiplied by its chance of having gone unseen, and all are normalised again.
"""

import os
import warnings
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from lovflow.analysis.clouds import IMPACTOR_ORBITS, Cloud, Clouds
from lovflow.analysis.clouds import TABLES as CLOUD_TABLES
from lovflow.analysis.sky import Time
from lovflow.dynamics.model import ForceModel
from lovflow.dynamics.table import check_covered
from lovflow.errors import InputError, LovflowWarning
from lovflow.fit.prediction import Station, station_code
from lovflow.formats.sky_fields import Rectangle, SkyField, read_fields, sky_field
from lovflow.formats.text import located
from lovflow.orbits.constants import Floats
from lovflow.places.visibility import Detection, Limits, trailing_mag
from lovflow.store.asking import ResultOrStore, result_of
from lovflow.tables.datasets import to_dataset

# Fields that follow the first of a look within this time belong to it: the object is then behind the same star in all.
_SAME_LOOK_D = 10 / 1440
_FULLY_SAMPLED, _FEW_ORBITS = 50, 64  # the impactors after the likeliest so many get so few orbits
_STATES_AT_ONCE = 2_000_000  # orbits times fields, which take about 500 MB
_ERRORS = np.linspace(-5, 5, 41)  # of the brightness, in sigmas
_WEIGHTS = np.exp(-(_ERRORS**2) / 2)
_SURPRISING = 0.99  # if so much of all orbits should have been seen, the assumptions are more likely wrong


class _Looks(NamedTuple):
    """The fields in order of time, with their observers."""

    fields: list[SkyField]
    station: Station  # at one time for each field
    look: np.ndarray  # the number of the look that each belongs to
    doubt: str  # a sentence on fields that cannot have been taken as they are given, or nothing


def _looks(fields: list[SkyField], model: ForceModel) -> _Looks:
    fields = sorted(fields, key=lambda field: field.mjd_tdb)
    for field in fields:
        with located(field.place):
            station_code(field.station)
            check_covered(model, time=field.mjd_tdb)
    mjd_tdb = np.array([field.mjd_tdb for field in fields])
    station = Station.of([field.station for field in fields], mjd_tdb, model)
    centres = np.array([field.rectangle.centre for field in fields])
    is_odd = (station.altitude_deg(centres) < 0) | ~Limits(0, max_sun_altitude_deg=0).is_dark(station)
    doubt = ""
    if is_odd.any():
        more = f", as were {is_odd.sum() - 1} more" if is_odd.sum() > 1 else ""
        doubt = (
            f"{fields[is_odd.argmax()].place} was below the horizon or in daylight{more}. It counts as searched all "
            "the same; check that the time is in UTC"
        )
        warnings.warn(doubt, LovflowWarning, stacklevel=3)
    starts = [mjd_tdb[0]]
    for time in mjd_tdb:
        starts += [time] * bool(time > starts[-1] + _SAME_LOOK_D)
    return _Looks(fields, station, np.searchsorted(starts, mjd_tdb, "right") - 1, f" Warning: {doubt}." * bool(doubt))


def _fates(orbits: Cloud, looks: _Looks, image: Detection) -> tuple[np.ndarray, Floats]:
    """Return whether each orbit lies in some field, and its chance of being seen in at least one."""
    sky = orbits.seen_from(looks.station)
    margin_mag = np.full((len(orbits.vectors), looks.look[-1] + 1), -np.inf)
    rate, is_inside = sky.rate_arcsec_min, np.zeros(len(orbits.vectors), bool)
    for number, field in enumerate(looks.fields):
        rows = np.flatnonzero(field.rectangle.holds(sky.direction[:, number]))
        is_inside[rows] = True
        v_mag = orbits.h_mag[rows] + sky.dimming_mag[rows, number]
        margin = field.limit_mag - v_mag - trailing_mag(rate[rows, number], field.exposure_s, image.seeing_arcsec)
        margin_mag[rows, looks.look[number]] = np.fmax(margin_mag[rows, looks.look[number]], margin)
    seen = np.zeros(len(margin_mag))
    # The object is taken to be equally much too faint or too bright in all looks. That is so of an error of H, and of
    # the light curve of a slow rotator. For a fast one it errs on the safe side.
    for error, weight in zip(_ERRORS * image.brightness_sigma_mag, _WEIGHTS / _WEIGHTS.sum(), strict=True):
        seen[is_inside] += weight * (1 - (1 - image.chance(margin_mag[is_inside] - error)).prod(axis=1))
    return np.asarray(is_inside), seen


def _shares(clouds: list[Cloud], looks: _Looks, image: Detection) -> Floats:
    """Return the share of each cloud (n, 2) that lies in some field, and the share that would have been seen."""
    vectors, weight, h_mag = (
        np.concatenate([getattr(each, key) for each in clouds]) for key in ("vectors", "weight", "h_mag")
    )
    ends_mjd_tdb = np.concatenate([np.full(len(each.weight), each.end_mjd_tdb) for each in clouds])
    joined = clouds[0]._replace(vectors=vectors, weight=weight, h_mag=h_mag, end_mjd_tdb=ends_mjd_tdb)
    step = _STATES_AT_ONCE // len(looks.fields)
    batches = np.split(np.arange(len(vectors)), range(step, len(vectors), step))
    fates = np.hstack([_fates(joined.of_rows(rows), looks, image) for rows in batches])
    starts = np.cumsum([0, *(len(each.weight) for each in clouds[:-1])])
    return np.minimum(1.0, np.add.reduceat(fates * weight, starts, axis=1).T)


def _fields(given: dict[str, Any], field: Any, fields: Any) -> list[SkyField]:
    if (field is None) == (fields is None):
        raise InputError("give either one `field`, or a table of many as `fields`")
    if fields is not None:
        return read_fields(fields if isinstance(fields, pd.DataFrame) else Path(fields), given)
    return [sky_field("the field", given | Rectangle.of(field)._asdict())]


def _assumptions(image: Detection) -> str:
    return (
        f"Assumed: H is uncertain by {image.h_sigma_mag:g} mag, and a light curve adds {image.light_curve_mag:g} mag. "
        f"Half of all point sources are found at the limiting magnitude, in V. The object trails for "
        f"{image.exposure_s:g} s unless a field says otherwise, in a seeing of {image.seeing_arcsec:g} arcsec. Gaps "
        f"and stars hide {100 * (1 - image.fill):.2g} % of each field. "
        "Fields within ten minutes count as one look. The Earth's shadow is allowed for, but not the Moon."
    )


def rule_out(
    results: ResultOrStore,
    station: str | None = None,
    time: Time | None = None,
    field: tuple[float, float, float, float] | None = None,
    limit_mag: float | None = None,
    *,
    fields: str | os.PathLike[str] | pd.DataFrame | None = None,
    name: str | None = None,
    exposure_s: float = 60.0,
    seeing_arcsec: float = 1.0,
    fill: float = 0.97,
    h_sigma_mag: float = 0.5,
    light_curve_mag: float = 0.5,
) -> xr.Dataset:
    """Tell how likely each impactor still is, given that the object was not found in some fields.

    An impactor outside the fields becomes likelier, since they exclude other orbits. No stored result changes.

    Parameters
    ----------
    results
        An object's result, as `lovflow.open_results` or the computed `lovflow.stages` give it, or the path of a store.
    station, time
        The MPC's code of the observer, and the UTC time of the middle of the exposure.
    field
        The right ascension and declination of the field's centre in degrees (J2000), and its width and height in
        arcminutes.
    limit_mag
        The V at which half of all point sources are detected.
    fields
        In place of `field`, a CSV file or a DataFrame with up to 2000 fields. Its columns are ``time``, ``station``,
        ``ra_deg``, ``dec_deg``, ``width_arcmin``, ``height_arcmin``, ``limit_mag`` and ``exposure_s``. The arguments of
        the same names stand in for any that it lacks.
    name
        The object in the store. It is not needed for a result, or for a store of one object.
    exposure_s, seeing_arcsec
        The length of one exposure and the width of a star's image, which give the loss by trailing. For a telescope
        that has followed the predicted motion, the exposure is 0.
    fill
        The share of a field that is not lost to gaps between chips and to stars.
    h_sigma_mag, light_curve_mag
        The standard deviations of the absolute magnitude, and of the brightness as the object rotates.

    Returns
    -------
    xarray.Dataset
        For each impactor ``ip``, the share that would have been ``seen``, and ``ip_after``. The attribute
        ``object_seen`` is that share for all orbits, and ``assumptions`` states the model in words.

    Raises
    ------
    InputError
        If a field lacks its limiting magnitude, has an unknown station or lies outside the ephemeris, or if the object
        has no H.
    StoreError
        If the store has no whole result of the object.

    Examples
    --------
    A field that does not reach the object's brightness rules out nothing.

    >>> import lovflow
    >>> left = lovflow.rule_out("results.zarr", "G96", "2025-03-01T06:00", (122.07, 13.70, 5, 5), 20)
    >>> first = left.isel(impactor=0)
    >>> print(f"in the field: {first.in_field:.0%}, seen: {first.seen:.0%}, IP {first.ip_after:.4f}")
    in the field: 100%, seen: 0%, IP 0.0095
    """
    tree, image = (
        result_of(results, name, CLOUD_TABLES),
        Detection(exposure_s, seeing_arcsec, fill, h_sigma_mag, light_curve_mag),
    )
    image.check()
    searched = _fields(
        {"station": station, "time": time, "limit_mag": limit_mag, "exposure_s": exposure_s}, field, fields
    )
    clouds = Clouds(tree)
    clouds.check_has_brightness()
    looks, impactors = _looks(searched, clouds.whole.model), clouds.impactors
    order = clouds.likeliest(len(impactors))
    samples = clouds.of_impactors(order[:_FULLY_SAMPLED], IMPACTOR_ORBITS) + clouds.of_impactors(
        order[_FULLY_SAMPLED:], _FEW_ORBITS
    )
    samples = [samples[rank] for rank in np.argsort(order)]
    shares = _shares([clouds.whole, *samples], looks, image)
    # Even if all n orbits of a sample are seen, about one part in n + 1 of what they stand for may not be.
    counts = np.array([1 / (each.weight**2).sum() for each in (clouds.whole, *samples)])
    counts[0] = min(counts[0], counts[1:].max(initial=0) or np.inf)  # or that margin alone would raise a probability
    seen = shares[:, 1] * counts / (counts + 1) * [each.covered for each in (clouds.whole, *samples)]
    unseen_ip = impactors["ip"] * (1 - seen[1:])
    if seen[0] > _SURPRISING:
        warnings.warn(
            f"{tree.attrs['object']}: {seen[0]:.1%} of all its orbits should have been seen, so the empty fields more "
            "likely show that the orbit, the magnitude or the search is wrong. Do not rely on these probabilities",
            LovflowWarning,
            stacklevel=2,
        )
    columns = {"body": impactors["body"], "mjd_tdb": impactors["mjd_tdb"], "ip": impactors["ip"]}
    columns |= {"in_field": shares[1:, 0], "seen": seen[1:], "ip_after": unseen_ip / max(1 - seen[0], unseen_ip.sum())}
    columns["orbits"] = np.round(counts[1:]).astype(np.int32)
    attrs = {"object": tree.attrs["object"], "fields": len(searched), "assumptions": _assumptions(image) + looks.doubt}
    return to_dataset("ruled_out", columns, **attrs, object_in_field=float(shares[0, 0]), object_seen=float(seen[0]))
