"""Formats the summary that `lovflow fit` prints besides the orbit."""

from lovflow.fit.account import account
from lovflow.fit.by_station import by_station
from lovflow.fit.determination import Fit
from lovflow.fit.weights import Weighting
from lovflow.formats.text import printable
from lovflow.views.statements import forces_lines, records_lines

_ORIGINS = {
    "table": "the table of stations",
    "stated": "the observer",
    "floor": "the floor under the observer's",
    "file": "the file's final sigmas",
    "option": "--station-sigma",
}


def _station_lines(fit: Fit, weighting: Weighting) -> list[str]:
    lines = [f"{'Station':<8}{'used':>7}{'of':>7}{'RMS':>10}{'sigma':>10}  (arcsec) sigma from"]
    for row in by_station(fit.astrometry.records, fit.residual_arcsec, fit.sigma_arcsec, fit.used, weighting):
        numbers = f"{row.used:>7}{row.observations:>7}{row.rms_arcsec:>10.3f}{row.sigma_arcsec:>10.3f}"
        lines.append(printable(f"{row.station:<8}{numbers}  {_ORIGINS[row.origin]}"))
    return lines


def fit_lines(fit: Fit, weighting: Weighting) -> list[str]:
    """Return the residuals by station, what became of the records, and how the small forces were treated."""
    radar_count = fit.astrometry.radar_count
    radar = f", and {fit.radar.used.sum()} of {radar_count} by radar" if radar_count else ""
    forces = {"yarkovsky_reason": fit.drift.reason, "demanded_reason": fit.forces_reason}
    return [
        *_station_lines(fit, weighting),
        f"{fit.used.sum()} of {len(fit.used)} observations used{radar}, normalised RMS {fit.normalised_rms:.3f}",
        *records_lines({"records": account(fit)}),
        *forces_lines({"forces": forces}),
    ]
