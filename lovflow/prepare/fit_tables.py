"""Build the stored tables of a fit's observations and residuals."""

import numpy as np
import xarray as xr

from lovflow.fit.determination import Fit
from lovflow.orbits.timescales import reported_to_tdb
from lovflow.tables.datasets import to_dataset


def _observations(fit: Fit) -> xr.Dataset:
    records = fit.astrometry.records
    columns = {name: records[name].copy() for name in ("station", "ra_deg", "dec_deg", "magnitude")}
    columns |= {
        name: getattr(fit, name)
        for name in ("mjd_tdb", "residual_arcsec", "sigma_arcsec", "bias_arcsec", "chi", "used")
    }
    return to_dataset(
        "observations",
        columns,
        normalised_rms=fit.normalised_rms,
        radar_left_out=int((~fit.radar.used).sum()),
        leans_on_prior=fit.problem.prior,
    )


def _radar(fit: Fit) -> xr.Dataset:
    """Return the table `radar`. Delays go into the columns in km, and Doppler shifts into those in km/day."""
    records, (residual, sigma, used) = fit.astrometry.radar, fit.radar
    columns = {name: records[name].copy() for name in ("transmitter", "receiver", "is_delay", "is_surface")}
    for name, values in (("observed", records["value"]), ("residual", residual), ("sigma", sigma)):
        columns[f"{name}_km"] = np.where(records["is_delay"], values, np.nan)
        columns[f"{name}_km_d"] = np.where(records["is_delay"], np.nan, values)
    columns |= {"mjd_tdb": reported_to_tdb(records["mjd_utc"]), "chi": abs(residual) / sigma, "used": used}
    return to_dataset("radar", columns)


def fit_tables(fit: Fit) -> dict[str, xr.Dataset]:
    """Return the table `observations` of a fit, and the table `radar` if it has radar measurements."""
    return {"observations": _observations(fit)} | ({"radar": _radar(fit)} if fit.astrometry.radar_count else {})
