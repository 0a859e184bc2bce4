"""A finished run's checks of itself. They cost no propagation, and use only the tables as they will be stored.

The virtual asteroids are a small Monte Carlo count of their own (section 5.2 of the paper sums them), and every point
that hits proves an impactor. A result that contradicts either is wrong, whatever went astray.
"""

import numpy as np

from lovflow.lov.sampling import probability_between
from lovflow.orbits.constants import Floats, Mask
from lovflow.orbits.timescales import utc_date
from lovflow.probing.point import Point
from lovflow.risk.links import owners
from lovflow.tables.codes import Layer, Outcome
from lovflow.tables.rows import NO_IMPACTOR, ApproachRows, ImpactorRows, MinimumRows, ReturnRows, Rows

FAILED = "the run's check of itself failed"
_LEEWAY = 1.25  # the factor allowed beyond an impactor's confidence interval, because `_bounds` assumes linearity


def _bounds(row: np.void, inside: ApproachRows, grid: Floats, limits: tuple[float, float]) -> tuple[float, float]:
    """Return the least and the most probability that an impactor can have, given the virtual asteroids `inside` it.

    Between two neighbours that hit, the LOV hits. At least the share 1 - exp(-depth² / 2 spread²) of the orbits beside
    it then does too, since that many stay within its depth inside the rim. And unless those orbits spread widely, none
    hits beyond the nearest virtual asteroids outside the impactor's interval of σ.
    """
    points = Point.many(inside)
    spread2 = np.maximum(inside["stretching"] ** 2 - points.lov_stretching**2, 0) + inside["width"] ** 2
    with np.errstate(divide="ignore", invalid="ignore"):
        share = np.nan_to_num(-np.expm1(-(points.height**2) / (2 * spread2)))
    between = probability_between(inside["sigma"][:-1], inside["sigma"][1:]) * np.minimum(share[:-1], share[1:])
    least = float(between[np.diff(inside["va_index"]) == 1].sum())

    edges = np.concatenate([[min(limits[0], grid[0])], grid, [max(limits[1], grid[-1])]])
    before, after = np.searchsorted(grid, row["sigma_in"]), np.searchsorted(grid, row["sigma_out"], side="right") + 1
    along2 = row["stretching"] ** 2 - row["lov_stretching"] ** 2
    is_narrow = along2 * (1 + row["sigma"] ** 2) < (_LEEWAY - 1) * row["lov_stretching"] ** 2
    is_narrow &= row["found_by"] != Layer.FULL_SPACE  # such an interval of σ is that of one line beside the LOV
    return least, float(probability_between(edges[before], edges[after])) if is_narrow else 1.0


def _some(rows: Rows, which: Mask) -> str:
    """Describe the first of the marked rows by its date and σ, for a message."""
    first = rows[which][0]
    return f"the first is on {utc_date(first['mjd_tdb'])} at sigma = {first['sigma']:+.6f}"


def violations(
    grid: Floats,
    sigma_limits: tuple[float, float],
    approaches: ApproachRows,
    returns: ReturnRows,
    minima: MinimumRows,
    impactors: ImpactorRows,
) -> list[str]:
    """Check the final tables against each other, and return a message for each check that fails.

    Only the approaches that hit are needed.
    """
    faults = []
    hits = np.sort(approaches[approaches["impact"]], order="sigma")
    owner = owners(hits, impactors)
    if (lost := owner == NO_IMPACTOR).any():
        faults.append(f"{lost.sum()} stored points hit, and lie in no listed impactor; {_some(hits, lost)}")

    for kind, rows in (("minima", minima), ("returns", returns)):
        claims = np.isin(rows["outcome"], (Outcome.DUPLICATE, Outcome.IMPACTOR))
        if unnamed := np.count_nonzero(claims & ~((rows["impactor"] >= 0) & (rows["impactor"] < len(impactors)))):
            faults.append(f"{unnamed} {kind} are said to lead to an impactor, and name none that is listed")

    is_sampled = hits["origin"] == Layer.SWEEP
    bounds = [
        _bounds(row, hits[is_sampled & (owner == number)], grid, sigma_limits) for number, row in enumerate(impactors)
    ]
    least, most = np.reshape(bounds, (-1, 2)).T
    low, high = np.fmin(impactors["ip_low"], impactors["ip"]), np.fmax(impactors["ip_high"], impactors["ip"])
    if (is_off := ~((high * _LEEWAY >= least) & (low <= most * _LEEWAY) & (impactors["ip"] > 0))).any():
        first = is_off.argmax()
        faults.append(
            f"the probability of {is_off.sum()} impactors contradicts the virtual asteroids in them; "
            f"{_some(impactors, is_off)}, with {impactors['ip'][first]:.2e} where they give "
            f"{least[first]:.2e} to {most[first]:.2e}"
        )
    return [f"{FAILED}: {fault}" for fault in faults]
