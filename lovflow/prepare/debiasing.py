"""Look up the star-catalogue biases of astrometry, before it is sent to the workers. The fit subtracts them."""

from collections.abc import Sequence
from dataclasses import replace
from typing import TypeVar

import hpgeom
import numpy as np

from lovflow.formats.bias_table import CATALOGS, BiasTable, read_bias_table
from lovflow.orbits.constants import J2000_MJD, YEAR_D
from lovflow.orbits.observations import Astrometry

_Source = TypeVar("_Source")
_UNCORRECTED = "UlgY"  # Gaia DR1, ACT, Tycho-2 and UCAC-5, whose columns JPL does not apply


def _with_biases(astrometry: Astrometry, table: BiasTable) -> Astrometry:
    """Return the astrometry with `bias_arcsec` filled in from the table.

    A record that already has a bias keeps it, even if it is zero, so that no record is debiased twice.
    """
    records = astrometry.records.copy()
    corrected = [code for code in CATALOGS if code not in _UNCORRECTED]
    wanted = np.isin(records["catalog"], corrected) & np.isnan(records["bias_arcsec"]).all(axis=1)
    if not wanted.any():
        return astrometry
    own = records[wanted]
    pixel = hpgeom.angle_to_pixel(table.nside, own["ra_deg"], own["dec_deg"], nest=False)
    values = table.values[pixel, [CATALOGS.index(code) for code in own["catalog"].tolist()]]
    years = (own["mjd_utc"][:, None] - J2000_MJD) / YEAR_D
    records["bias_arcsec"][wanted] = values[:, :2] + values[:, 2:] / 1000 * years
    return replace(astrometry, records=records)


def debiased(sources: Sequence[_Source], path: str | None) -> list[_Source]:
    """Return the sources with the biases of the table at `path` filled into their astrometry.

    Orbits are returned unchanged, and so is everything if `path` is None.
    """
    if path is None:
        return list(sources)
    table = read_bias_table(path)
    return [_with_biases(each, table) if isinstance(each, Astrometry) else each for each in sources]  # type: ignore[misc]
