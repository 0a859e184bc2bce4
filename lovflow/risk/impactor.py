"""One virtual impactor (section 2.1 of the paper), and its row of the table."""

import math
from typing import Any, NamedTuple

import numpy as np

from lovflow.dynamics.target_plane import ellipse
from lovflow.lov.sampling import index_at
from lovflow.probing.point import Point
from lovflow.probing.sampled_lov import SampledLov
from lovflow.risk.probability import principal_axes
from lovflow.search.minima import SigmaInterval
from lovflow.tables.codes import Integral
from lovflow.tables.rows import IMPACTOR, ImpactorRows, make_rows


class Estimate(NamedTuple):
    """An impact probability and its confidence interval. The interval is NaN where nothing bounds the error."""

    ip: float
    ip_low: float = math.nan
    ip_high: float = math.nan


class Impactor(NamedTuple):
    """A virtual impactor as the assessment finds it, before it becomes a row of the table."""

    point: Point  # the LOV's nearest point to the target
    exact: Point | None  # a point with all partials, at or near that one
    hit: Point | None  # the representative; None if no orbit hits from the epoch
    sigma_interval: SigmaInterval
    integral: Integral  # IMPORTANCE_SAMPLING here means that the sampling is still to be done
    estimate: Estimate


def impactor_row(lov: SampledLov, impactor: Impactor) -> ImpactorRows:
    """Return the IMPACTOR row of one impactor. Its links to other tables and its consequences are filled in later."""
    point, exact, hit = impactor[:3]
    shown = hit or point
    lateral = hit.detail.lateral if hit else np.zeros(lov.curve.dimension - 1)
    vector = lov.curve.points(np.array([shown.sigma]), lateral[None], columns=1).vectors[0]
    fields: dict[str, Any] = dict.fromkeys(("stretching", "width", "sigma_imp"), np.nan)
    if exact:
        fields["stretching"], fields["width"], _ = ellipse(exact.detail.jacobian[None])
        _, least_width, _, minor = principal_axes(exact.detail.jacobian)
        fields["sigma_imp"] = max(0.0, abs(minor @ (point.xi, point.zeta)) - point.focused_radius) / least_width
    fields |= {name: getattr(point, name) for name in ("sigma", "xi", "zeta", "distance", "lov_stretching")}
    fields |= impactor.sigma_interval._asdict() | impactor.estimate._asdict()
    return make_rows(
        IMPACTOR,
        1,
        mjd_tdb=shown.mjd_tdb,
        body=point.body,
        va_index=index_at(lov.grid, point.sigma),
        focused_radius=point.focused_radius,
        v_infinity_km_s=shown.v_infinity_km_s,
        integral=impactor.integral,
        confirmed=bool(hit),
        epoch_mjd_tdb=lov.curve.epoch_mjd_tdb,
        state=vector[:6],
        nongrav=vector[6:],
        representative_sigma=shown.sigma,
        lateral=np.pad(lateral, (0, IMPACTOR["lateral"].shape[0] - len(lateral))),
        chi=math.sqrt(max(0.0, lov.curve.chi2(np.array([shown.sigma]))[0] + lateral @ lateral)),
        impact_state=hit.detail.relative_state if hit else np.nan,
        **fields,
    )
