"""The weights that an observation gets from its technique and its station. The rules are in `station_weights.csv`."""

import csv
from functools import cache
from importlib.resources import files
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from lovflow.orbits.constants import Floats, Mask
from lovflow.orbits.timescales import datetime_to_mjd

# The table's words for groups of the MPC's letters. A CMOS camera (B) and a roving observer's (V) count as CCDs.
_GROUPS = {"CCD": "CcBV", "plate": "PAN", "Gaia": "UVWX36"}
_CONDITIONS = ("stations", "techniques", "catalogs", "programs")

_FIRST_CCD = "1984-01-01"  # Spacewatch's first scans
_LAST_PLATES = "2000-01-01"  # by when the photographic surveys had ended
_FIRST_GAIA_RELEASE = "2016-09-14"
_GAIA_BASED_CATALOGS = "YZ12"  # UCAC-5, ATLAS-2 and Pan-STARRS 1, which are tied to Gaia's frame
_CCD_ERA_CATALOGS = "abcdeklmnoqrstuvwLMNOQRSTYZ12" + _GROUPS["Gaia"]  # those published from 1996 on


class Tabulated(NamedTuple):
    """The table's values (m,) for each record. The table's header explains them."""

    sigma_arcsec: Floats
    floor_arcsec: Floats
    clock_s: Floats


@cache
def rules() -> list[dict[str, str]]:
    """Return the rows of the table, in order."""
    lines = files("lovflow.fit").joinpath("station_weights.csv").read_text(encoding="utf-8").splitlines()
    return list(csv.DictReader(line for line in lines if not line.startswith("#")))


def _codes(condition: str) -> list[str]:
    """Return the codes that a cell of the table lists, with the name of a group replaced by its members."""
    return [code for word in condition.split() for code in _GROUPS.get(word, [word])]


def _ccd_stations() -> list[str]:
    """Return the stations for whose CCD the table assumes a sigma. They took few plates after 1984, or none."""
    with_sigma = [rule for rule in rules() if rule["techniques"] == "CCD" and rule["sigma_arcsec"]]
    return [code for rule in with_sigma for code in _codes(rule["stations"])]


def _is_before(records: NDArray[Any], date: str) -> Mask:
    return records["mjd_utc"] < datetime_to_mjd(date)


def has_old_catalog(records: NDArray[Any]) -> Mask:
    """Return which records use a star catalogue from before Gaia. If one names no catalogue, its date decides."""
    is_unbiased = np.isin(records["catalog"], list(_GROUPS["Gaia"] + _GAIA_BASED_CATALOGS))
    return np.where(records["catalog"] == "", _is_before(records, _FIRST_GAIA_RELEASE), ~is_unbiased)


def has_doubtful_technique(records: NDArray[Any]) -> Mask:
    """Return which records state no technique and are recent enough that they could be from a CCD."""
    return (records["technique"] == "") & ~_is_before(records, _FIRST_CCD)


def likely_techniques(records: NDArray[Any]) -> NDArray[np.str_]:
    """Return each record's technique, with a guess where it states none.

    A record with an observer's position in space is a spacecraft's. Any other is a plate's or a CCD's by its date, and
    in the years when both were in use, by its station and its star catalogue.
    """
    is_modern = np.isin(records["catalog"], list(_CCD_ERA_CATALOGS)) | np.isin(records["station"], _ccd_stations())
    is_ccd = has_doubtful_technique(records) & (is_modern | ~_is_before(records, _LAST_PLATES))
    guess = np.select([np.isfinite(records["geocentric_km"][:, 0]), is_ccd], ["S", "C"], "P")
    return np.where(records["technique"] == "", guess, records["technique"])


def tabulated(records: NDArray[Any]) -> Tabulated:
    """Look up each record's values by its station, technique, star catalogue, program code and date."""
    columns = records["station"], likely_techniques(records), records["catalog"], records["program"]
    # A long arc has few distinct values in each column, so the rules are tried on those.
    distinct = [np.unique(column, return_inverse=True) for column in columns]
    found = Tabulated(*np.empty((3, len(records))))
    for rule in rules():
        holds = np.ones(len(records), bool)
        for (values, index), condition in zip(distinct, _CONDITIONS, strict=True):
            if rule[condition] and holds.any():
                holds &= np.isin(values, _codes(rule[condition]))[index]
        if rule["from"]:
            holds &= ~_is_before(records, rule["from"])
        if rule["before"]:
            holds &= _is_before(records, rule["before"])
        for name, column in found._asdict().items():
            if rule[name]:
                column[holds] = float(rule[name])
    return found._replace(floor_arcsec=np.minimum(found.floor_arcsec, found.sigma_arcsec))
