"""The usual error of a lone observation: Vereš et al. 2017, with the figures of OrbFit's table vfcc17."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from lovflow.orbits.constants import Floats, Mask
from lovflow.orbits.timescales import datetime_to_mjd

# Techniques and star catalogues are the MPC's letters. The table knows neither CMOS cameras (B) nor Gaia's releases
# after the second, which count as their forerunners do. A roving observer's camera (V) is a CCD like any other.
_CCD, _PLATE = "CcBV", "PAN"
_GAIA = "UVWX36"
_PPMXL_UCAC4 = "tq"
_MODERN = _GAIA + _PPMXL_UCAC4 + "Lrue"  # with 2MASS and the other UCACs

_FIRST_CCD = "1984-01-01"  # Spacewatch's first scans
_LAST_PLATES = "2000-01-01"  # by when the photographic surveys had ended
_CCD_ERA_CATALOGS = "abcdeklmnoqrstuvwLMNOQRSTYZ12" + _GAIA  # those published from 1996 on


class _Rule(NamedTuple):
    """An empty condition always holds."""

    sigma_arcsec: float
    stations: str = ""
    techniques: str = _CCD
    catalogs: str = ""
    programs: str = ""
    before: str = ""


# The last rule that holds counts.
_RULES = (
    _Rule(1.0, techniques=""),
    _Rule(0.6, catalogs=_GAIA),
    _Rule(2.5, techniques=_PLATE),
    _Rule(5.0, techniques=_PLATE, before="1950-01-01"),
    _Rule(10.0, techniques=_PLATE, before="1890-01-01"),
    _Rule(0.2, techniques="E"),  # occultations
    _Rule(0.4, techniques="H"),  # Hipparcos
    _Rule(0.5, techniques="T"),  # transit circles
    _Rule(0.75, techniques="e"),  # encoders
    _Rule(1.5, techniques="S"),  # spacecraft
    _Rule(3.0, techniques="M"),  # micrometers
    # Stations
    _Rule(0.1, "T09 T12 T14"),
    _Rule(0.2, "F51 F52"),
    _Rule(0.3, "645 673"),
    _Rule(0.4, "644 F65 E10 W85 W86 W87 Q63 Q64 K91 K92 K93 V37"),
    _Rule(0.5, "G96 W84 689 568 691 291"),
    _Rule(0.6, "G45 608"),
    _Rule(0.75, "E12 D29"),
    _Rule(0.8, "703 699 T05 T08"),
    _Rule(1.0, "704"),
    # Stations with good catalogues
    _Rule(0.3, "H01", catalogs=_GAIA + "Lt"),
    _Rule(0.3, "Y28", catalogs=_GAIA + "t"),
    _Rule(0.4, "J04 Z84", catalogs=_MODERN),
    _Rule(0.5, "950", catalogs=_MODERN),
    _Rule(0.5, "181", catalogs=_GAIA),
    # Stations before an upgrade
    _Rule(0.6, "691 291", before="2003-01-01"),
    _Rule(0.6, "644", before="2003-09-01"),
    _Rule(1.0, "703", before="2014-01-01"),
    _Rule(1.0, "Y28", before="2015-01-01"),
    _Rule(1.0, "181", before="2019-01-01"),
    # Single observers at shared telescopes
    _Rule(0.1, "568", catalogs=_GAIA, programs="_2"),
    _Rule(0.2, "568", catalogs=_GAIA, programs="^"),
    _Rule(0.2, "568", catalogs=_PPMXL_UCAC4, programs="_"),
    _Rule(0.2, "568", catalogs="t", programs="2"),
    _Rule(0.2, "309", catalogs=_GAIA, programs="&%"),
    _Rule(0.3, "309", catalogs=_PPMXL_UCAC4, programs="&%"),
    _Rule(0.2, "G83", catalogs=_GAIA, programs="2"),
    _Rule(0.3, "G83", catalogs=_PPMXL_UCAC4, programs="2"),
    _Rule(0.2, "Z18", catalogs=_GAIA, programs="1"),
    _Rule(0.3, "Z18", catalogs=_PPMXL_UCAC4, programs="1"),
    _Rule(0.2, "C65", catalogs=_GAIA, programs="3"),
    _Rule(0.5, "094", catalogs=_GAIA, programs="9"),
    # Spacecraft
    _Rule(0.15, "248", techniques=""),  # Hipparcos
    _Rule(0.2, "248", techniques="", before="1991-01-01"),
    _Rule(0.5, "258", techniques=""),  # Gaia
    _Rule(1.0, "C51", techniques=""),  # WISE
    _Rule(1.3, "250", techniques=""),  # Hubble
    _Rule(60.0, "249 C49 C50", techniques=""),  # the coronagraphs of SOHO and STEREO
)
_CCD_STATIONS = [code for rule in _RULES if rule.techniques == _CCD for code in rule.stations.split()]


def _is_before(records: NDArray[Any], date: str) -> Mask:
    return records["mjd_utc"] < datetime_to_mjd(date)


def has_doubtful_technique(records: NDArray[Any]) -> Mask:
    """The records that state no technique, and date from when there were CCDs."""
    return (records["technique"] == "") & ~_is_before(records, _FIRST_CCD)


def likely_techniques(records: NDArray[Any]) -> NDArray[np.str_]:
    """Those stated, and for the rest a CCD or a plate: by the date, and between the eras by station and catalogue."""
    is_modern = np.isin(records["catalog"], list(_CCD_ERA_CATALOGS)) | np.isin(records["station"], _CCD_STATIONS)
    is_ccd = has_doubtful_technique(records) & (is_modern | ~_is_before(records, _LAST_PLATES))
    guess = np.select([np.isfinite(records["geocentric_km"][:, 0]), is_ccd], ["S", "C"], "P")
    return np.where(records["technique"] == "", guess, records["technique"])


def tabulated_arcsec(records: NDArray[Any]) -> Floats:
    """The sigma (m,) of a lone observation, from its technique, station, date, star catalogue and program code."""
    columns = records["station"], likely_techniques(records), records["catalog"], records["program"]
    # A long arc has few distinct values in each column, so the rules are tried on those.
    distinct = [np.unique(column, return_inverse=True) for column in columns]
    sigma = np.empty(len(records))
    for rule in _RULES:
        holds = _is_before(records, rule.before) if rule.before else np.ones(len(records), bool)
        conditions = rule.stations.split(), list(rule.techniques), list(rule.catalogs), list(rule.programs)
        for (values, index), allowed in zip(distinct, conditions, strict=True):
            if allowed:
                holds &= np.isin(values, allowed)[index]
        sigma[holds] = rule.sigma_arcsec
    return sigma
