"""Pictures of one return, including the points and the returns that densification derived from it."""

from collections.abc import Iterator
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.patches import Circle
from scipy.interpolate import CubicHermiteSpline

from lovflow.errors import InputError
from lovflow.orbits.constants import Floats
from lovflow.orbits.timescales import utc_date
from lovflow.probing.point import TINY, Point
from lovflow.returns.geometry import is_simple
from lovflow.returns.table import LABELS, roots
from lovflow.store.asking import ResultOrStore, SelectedImpactors, result_of, row_number
from lovflow.store.entries import is_ranged
from lovflow.tables.codes import Attempt, Layer, Outcome
from lovflow.tables.datasets import to_rows
from lovflow.tables.rows import (
    APPROACH,
    ATTEMPT,
    MINIMUM,
    NO_RETURN,
    RETURN,
    ApproachRows,
    AttemptRows,
    MinimumRows,
    Rows,
)
from lovflow.views.plots.clouds import samples_on_plane
from lovflow.views.plots.style import (
    BLUE,
    CROSS_SECTION,
    GREY,
    LAYER_COLOURS,
    RED,
    Panels,
    canvas,
    legend,
    name_of,
    say,
)

_TABLES = ("returns", "approaches", "attempts", "minima", "impactors")
_ZOOM_RADII = 4.0
_MOST_LABELS = 5
# The cubic between two points is evaluated at these fractions of the interval. They crowd towards its ends, because the
# close-up may show nothing but one end.
_SHARES = np.union1d(np.linspace(0, 1, 17), [(each, 1 - each) for each in np.geomspace(1e-5, 0.03, 8)])


class Family(NamedTuple):
    """A return before densification, and everything that came from it."""

    title: str
    body: str
    points: ApproachRows  # sorted by σ
    minima: MinimumRows  # the points at which the searches for a minimum distance ended
    attempts: AttemptRows
    impactors: xr.Dataset


def _family(results: xr.DataTree, impactor: int | None, return_id: int | None, *, densified: bool) -> Family | None:
    """Return the family of the given impactor or return, or None if there is no return to show.

    The default is the return of the likeliest impactor, or else the closest return. With `densified`, the default is
    chosen only among returns of at most three points that were densified.
    """
    returns, found = results["returns"].to_dataset(), results["impactors"].to_dataset()
    for what, number, count in (
        ("impactor", impactor, found.sizes["impactor"]),
        ("return", return_id, returns.sizes["return"]),
    ):
        if number is not None and not 0 <= number < count:
            raise InputError(f"{results.attrs['object']} has {count} {what}s, numbered from 0, and no {what} {number}")
    root = roots(to_rows(returns, RETURN))
    if impactor is not None:
        return_id = int(found.return_id[impactor])
        if return_id == NO_RETURN:
            raise InputError(f"impactor {impactor} was found by {found.found_by[impactor].item()}, and has no return")
    elif return_id is None:
        ranked = np.concatenate(
            [found.return_id.values[np.argsort(-found.ip.values)], np.argsort(returns.least_distance_km.values)]
        )
        ranked = ranked[ranked != NO_RETURN]
        if densified:
            was_short = (returns.outcome_code.values == Outcome.DENSIFIED) & (returns.points.values <= 3)
            by_paper = found.return_id.values[found.found_by == "densification"]
            ranked = np.concatenate([ranked[np.isin(ranked, by_paper)], ranked])
            ranked = ranked[was_short[root[ranked]]]
        if not len(ranked):
            return None
        return_id = int(ranked[0])
    members = np.flatnonzero(root == root[return_id])

    def own(table: str, dtype: np.dtype[Any]) -> Rows:
        rows = to_rows(results[table], dtype)
        return rows[np.isin(rows["return_id"], members)]

    points = np.sort(own("approaches", APPROACH), order="sigma")
    body, is_own = returns.body[return_id].item(), np.isin(found.return_id, members)
    if is_own.any():
        number = int(np.where(is_own, found.ip, -1).argmax()) if impactor is None else impactor
        event = f"with impactor {number} on the {body}, {utc_date(found.mjd_tdb.values[number])}"
    else:
        event = f"closest to the {body} on {utc_date(points['mjd_tdb'][points['distance_km'].argmin()])}"
    title = f"{name_of(results)}: return {root[return_id]}, {event}"
    return Family(title, body, points, own("minima", MINIMUM), own("attempts", ATTEMPT), found.isel(impactor=is_own))


def _known_points(family: Family) -> tuple[list[Point], list[bool]]:
    """Return the family's points and minima in order of σ, and whether each pair of neighbours is connected.

    Two neighbours are not connected if an attempt between them failed to reach the target plane.
    """
    rows, minima = family.points, family.minima[np.isfinite(family.minima["xi"])]
    points = {each.sigma: each for each in Point.each(minima) + Point.each(rows)}
    points = dict(sorted(points.items()))
    gaps = np.sort(family.attempts["sigma"][~family.attempts["success"]])
    return list(points.values()), (np.diff(np.searchsorted(gaps, list(points))) == 0).tolist()


def _tangents(points: list[Point], reach: float) -> Iterator[Floats]:
    """Yield tangent segments at the points within `reach` of the target, on each side where no cubic is drawn.

    A segment goes at most halfway to the next point.
    """
    for before, point, after in zip([None, *points], points, [*points[1:], None], strict=False):
        for side, other in ((-1, before), (1, after)):
            if point.distance < reach and not (other and is_simple(*sorted((point, other)))):
                most = abs(other.sigma - point.sigma) / 2 if other else 1
                step = side * min(2 * reach / (point.lov_stretching + TINY), most)
                yield np.outer([0, step], [point.dxi_dsigma, point.dzeta_dsigma]) + np.array([point.xi, point.zeta])


def _draw_curve(axes: Axes, family: Family, reach: float | None) -> None:
    """Draw the LOV's trace, with a cubic between each two points where its shape is simple.

    Elsewhere the whole view (`reach` is None) gets a dotted chord, and the close-up gets the tangents at the points
    within `reach` of the target.
    """
    points, goes_on = _known_points(family)
    pieces, look = list[Floats](), dict[str, Any](color=GREY, linewidth=0.8)
    for (a, b), is_joined in zip(pairwise(points), goes_on, strict=True):
        if is_joined and is_simple(a, b):
            ends = [(a.xi, a.zeta), (b.xi, b.zeta)], [(a.dxi_dsigma, a.dzeta_dsigma), (b.dxi_dsigma, b.dzeta_dsigma)]
            pieces.append(CubicHermiteSpline([0, b.sigma - a.sigma], *ends)(_SHARES * (b.sigma - a.sigma)))
        elif is_joined and reach is None:
            axes.plot([a.xi, b.xi], [a.zeta, b.zeta], linestyle=":", **look)
    pieces += _tangents(points, reach) if reach else []
    axes.add_collection(LineCollection(pieces, label="LOV", **look))


def _mark_sigmas(axes: Axes, rows: ApproachRows) -> None:
    """Label σ at both ends of the return, and at the point nearest each whole number that is not close to an end."""
    whole = np.arange(np.ceil(rows["sigma"][0] + 0.5), rows["sigma"][-1] - 0.5)
    marked = np.unique([0, len(rows) - 1, *abs(rows["sigma"] - whole[:, None]).argmin(axis=1)]).astype(int)
    digits = int(np.clip(1 - np.log10(np.ptp(rows["sigma"]) or 1e-3), 1, 8))
    axes.margins(0.35, 0.08)
    for row in rows[marked]:
        text = f"σ = {row['sigma']:+.{digits}f}"
        axes.annotate(text, (row["xi"], row["zeta"]), (6, -3), textcoords="offset points", fontsize=7.5)


def _draw_points(axes: Axes, family: Family) -> None:
    """Mark the nominal, the virtual asteroids, the points that densification added, and its failed attempts."""
    rows = family.points
    if len(nominal := rows[rows["sigma"] == 0]):
        axes.scatter(nominal["xi"], nominal["zeta"], 60, "black", marker="D", linewidths=0, label="nominal", zorder=4)
    size = 26 if len(rows) < 100 else 7
    for layer, (name, colour) in zip(LABELS, LAYER_COLOURS.items(), strict=True):
        if len(own := rows[rows["origin"] == layer]):
            label = "virtual asteroid" if layer == Layer.SWEEP else f"added ({name})"
            axes.scatter(own["xi"], own["zeta"], size, colour, label=label, linewidths=0, zorder=3)
    if len(failed := family.attempts[~family.attempts["success"]]):
        # A failed point has no place on the plane, so it is marked at the point that is next to it on the LOV.
        beside = rows[np.abs(failed["sigma"][:, None] - rows["sigma"]).argmin(axis=1)]
        axes.scatter(
            beside["xi"], beside["zeta"], 90, "black", marker="x", linewidths=0.8, label="failed just beyond", zorder=4
        )


def plane(
    results: ResultOrStore,
    *,
    name: str | None = None,
    impactor: int | None = None,
    return_id: int | None = None,
    ax: Panels = None,
) -> Figure:
    """Draw a return on its target plane, both whole and in a close-up of the cross section.

    Dotted lines join neighbours between which the trace is unresolved. The default is the return of the likeliest
    impactor, or else the closest return. Ranging has no returns, so for it the picture shows the samples around an
    impactor.

    Parameters
    ----------
    results
        An object's result, as `lovflow.open_results` or the computed `lovflow.stages` give it, or the path of a store.
    name
        The object in the store. It is not needed for a result, or for a store of one object.
    impactor
        Draw the return of the impactor with this number, which the command line shows as #.
    return_id
        Draw this return, if no `impactor` is given.
    ax
        Two Matplotlib axes to draw in, or one for the close-up alone. Ranging takes one.
        By default a new figure is made.

    Returns
    -------
    matplotlib.figure.Figure
        The figure that holds the picture.

    Raises
    ------
    InputError
        If the object has no such impactor or return, or if the impactor was found without a return.

    Examples
    --------
    >>> import lovflow
    >>> figure = lovflow.plots.plane("results.zarr", impactor=1)
    >>> figure.get_suptitle()
    '2024YR4: return ..., with impactor 1 on the Moon, 2032-12-22'
    """
    impactor, return_id = row_number("impactor", impactor), row_number("return_id", return_id)
    results = result_of(results, name, (*_TABLES, "ranging"), SelectedImpactors.RENUMBERED)
    if is_ranged(results.attrs) and return_id is None:
        return samples_on_plane(results, impactor, ax)
    family = _family(results, impactor, return_id, densified=False)
    figure, panels = canvas(
        family.title if family else f"{name_of(results)}: target plane", ax, 4.6, ncols=1 + bool(family)
    )
    near = panels[-1]
    if family is None:
        say(near, "no close approach")
        return figure
    found, distance = family.impactors, Point.many(family.points).distance
    radius = (
        float(found.focused_radius.max())
        if found.sizes["impactor"]
        else family.points["focused_radius"][distance.argmin()]
    )
    for axes in panels:
        _draw_curve(axes, family, 2 * _ZOOM_RADII * radius if axes is near else None)
        _draw_points(axes, family)
        axes.set(xlabel=f"ξ ({family.body} radii)", box_aspect=1)
        if found.sizes["impactor"]:
            axes.scatter(found.xi, found.zeta, 110, RED, marker="*", linewidths=0, label="virtual impactor", zorder=5)
    for line, row in enumerate(np.argsort(-found.ip.values)[:_MOST_LABELS]):
        leader = {"arrowstyle": "-", "color": RED, "linewidth": 0.5, "relpos": (0, 0.5)}
        place, spot = (0.66, 0.88 - 0.12 * line), (found.xi.values[row], found.zeta.values[row])
        text = f"IP {found.ip.values[row]:.1e}\nσ = {found.sigma.values[row]:+.4f}"
        near.annotate(text, spot, place, textcoords="axes fraction", fontsize=8.5, color=RED, arrowprops=leader)
    near.add_patch(Circle((0, 0), radius, **CROSS_SECTION))
    near.add_patch(Circle((0, 0), 1, fill=False, color=BLUE, linewidth=0.8, label=f"the {family.body}"))
    for whole in panels[:-1]:
        whole.plot(0, 0, "+", color="black", zorder=6)
        _mark_sigmas(whole, family.points)
    panels[0].set_ylabel(f"ζ ({family.body} radii)")
    near.set(xlim=(-_ZOOM_RADII * radius, _ZOOM_RADII * radius), ylim=(-_ZOOM_RADII * radius, _ZOOM_RADII * radius))
    legend(near, ax)
    return figure


def densification(
    results: ResultOrStore,
    *,
    name: str | None = None,
    impactor: int | None = None,
    return_id: int | None = None,
    ax: Panels = None,
) -> Figure:
    """Draw the paper's diagram of the indices along the LOV that densification tried for one return.

    The default is the return of the likeliest impactor that densification found, or else another short return.

    Parameters
    ----------
    results
        An object's result, as `lovflow.open_results` or the computed `lovflow.stages` give it, or the path of a store.
    name
        The object in the store. It is not needed for a result, or for a store of one object.
    impactor
        Draw the return of the impactor with this number, which the command line shows as #.
    return_id
        Draw this return, if no `impactor` is given.
    ax
        The Matplotlib axes to draw in. By default a new figure is made.

    Returns
    -------
    matplotlib.figure.Figure
        The figure that holds the picture.

    Raises
    ------
    InputError
        If the object has no such impactor or return, or if the impactor was found without a return.

    Examples
    --------
    >>> import lovflow
    >>> figure = lovflow.plots.densification("results.zarr", impactor=2)
    >>> figure.get_suptitle()
    '2024YR4: return ..., with impactor 2 on the Earth, 2039-12-23'
    """
    impactor, return_id = row_number("impactor", impactor), row_number("return_id", return_id)
    results = result_of(results, name, _TABLES, SelectedImpactors.RENUMBERED)
    family = _family(results, impactor, return_id, densified=True)
    figure, (axes,) = canvas(family.title if family else f"{name_of(results)}: densification", ax, height=2.3)
    axes.set(yticks=[], ylim=(-1, 1.6))
    axes.spines[["left", "right", "top"]].set_visible(False)
    axes.tick_params(top=False)
    if family is None:
        say(axes, "no return was densified")
        return figure
    attempts, nodes = family.attempts, family.points["va_index"][family.points["origin"] == Layer.SWEEP]
    ring = {"facecolors": "#DDDDDD", "edgecolors": "black", "linewidths": 0.7}
    marks = (
        (nodes, 380, "o", ring, "virtual asteroid"),
        (np.append(nodes, attempts["va_index"][attempts["success"]]), 170, "o", ring, "on the target plane"),
        (
            np.append(nodes, attempts["va_index"][attempts["kind"] == Attempt.FIRST]),
            45,
            "x",
            {"c": "black"},
            "first attempt",
        ),
        (
            attempts["va_index"][attempts["kind"] == Attempt.SECOND],
            60,
            "*",
            {"c": "black", "linewidths": 0},
            "second attempt",
        ),
        (
            attempts["va_index"][attempts["origin"] == Layer.ADAPTIVE],
            50,
            "|",
            {"c": LAYER_COLOURS["adaptive"]},
            "adaptive",
        ),
    )
    axes.axhline(0, color="black", linewidth=0.8, zorder=0)
    for indices, size, marker, look, label in marks:
        if len(indices):
            axes.scatter(indices, np.zeros(len(indices)), size, marker=marker, label=label, **look)
    for index in family.impactors.va_index.values:
        axes.plot(index, 0, alpha=0)
        axes.annotate(
            "VI", (index, 0), (index, 1.1), ha="center", color=RED, arrowprops={"arrowstyle": "-|>", "color": RED}
        )
    axes.ticklabel_format(axis="x", useOffset=False)
    axes.locator_params(axis="x", nbins=6)
    axes.set_xlabel("index along the LOV")
    axes.margins(x=0.08)
    legend(axes, ax)
    return figure
