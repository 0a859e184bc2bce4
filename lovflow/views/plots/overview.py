"""Pictures of all of an object's results."""

import os
from collections.abc import Mapping, Sequence

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure

from lovflow.dynamics.model import EARTH, TARGET_PLANE_AU
from lovflow.errors import InputError
from lovflow.orbits.constants import AU_KM, EARTH_RADIUS_KM
from lovflow.orbits.timescales import parse_date
from lovflow.store.asking import ResultOrStore, SelectedImpactors, all_results_of, result_of
from lovflow.store.entries import is_ranged
from lovflow.views.plots.style import GREY, LAYER_COLOURS, RED, Panels, canvas, legend, name_of, say, year

_MOST_POINTS = 200_000
_MOST_MARKS = 50
_BINS_PER_DECADE = 3


def _span(axes: Axes, results: xr.DataTree) -> None:
    """Make the x axis show the years from the epoch to the horizon."""
    first, last = year([float(results["orbit"]["epoch_mjd_tdb"]), parse_date(results.attrs["settings"]["until"])])
    axes.set_xlim(first - 0.02 * (last - first), last + 0.02 * (last - first))
    axes.ticklabel_format(axis="x", useOffset=False)
    axes.set_xlabel("year")


def _ip_star(results: xr.DataTree) -> float:
    """Return the probability to mark as IP*. For ranging it is the one down to which the samples are complete."""
    own = results.attrs["summary"]["floor_ip"] if is_ranged(results.attrs) else None
    return float(own or results.attrs["settings"]["ip_star"])


def _along(results: xr.DataTree, table: xr.Dataset) -> np.ndarray:
    """Return the σ of each row of a table or, for ranging, the range of the row's sample in au."""
    if not is_ranged(results.attrs):
        return table.sigma.values
    samples = results["ranging"].to_dataset()
    return samples.range_au.values[np.searchsorted(samples.va_index.values, table.va_index.values)]


def impactors(results: ResultOrStore, *, name: str | None = None, ax: Panels = None) -> Figure:
    """Plot each virtual impactor's probability against its date.

    Parameters
    ----------
    results
        An object's result, as `lovflow.open_results` or the computed `lovflow.stages` give it, or the path of a store.
    name
        The object in the store. It is not needed for a result, or for a store of one object.
    ax
        The Matplotlib axes to draw in. By default a new figure is made.

    Returns
    -------
    matplotlib.figure.Figure
        The figure that holds the picture.

    Examples
    --------
    >>> import lovflow
    >>> figure = lovflow.plots.impactors("results.zarr")
    >>> figure.get_suptitle()
    '2024YR4: virtual impactors'
    >>> figure.savefig("impactors.png")
    """
    results = result_of(results, name, ("orbit", "impactors"), SelectedImpactors.ACCEPTED)
    table, ip_star = results["impactors"].to_dataset(), _ip_star(results)
    figure, (axes,) = canvas(f"{name_of(results)}: virtual impactors", ax)
    size = 42 if table.sizes["impactor"] < 100 else 14
    for body in ("Earth", "Moon"):
        for layer, colour in (LAYER_COLOURS | dict.fromkeys(("full_space", "count", "ranging"), RED)).items():
            own = table.isel(impactor=((table.body == body) & (table.found_by == layer)).values)
            if own.sizes["impactor"]:
                look = (
                    {"color": colour, "linewidths": 0}
                    if body == "Earth"
                    else {"facecolors": "none", "edgecolors": colour}
                )
                marker, label = "o" if body == "Earth" else "D", f"{body}, {layer}"
                axes.scatter(year(own.mjd_tdb), own.ip, size, marker=marker, label=label, alpha=0.85, **look)
    axes.axhline(ip_star, color=GREY, linestyle="--", linewidth=0.8, label="IP*")
    if table.past.any():
        first, as_of = year([float(results["orbit"]["epoch_mjd_tdb"]), parse_date(results.attrs["settings"]["as_of"])])
        axes.axvspan(first, as_of, color=GREY, alpha=0.15, linewidth=0, label="past")
    ip = np.append(table.ip.values, ip_star)
    axes.set(yscale="log", ylabel="impact probability", ylim=(ip.min() / 4, max(ip.max() * 4, ip_star * 100)))
    _span(axes, results)
    if not table.sizes["impactor"]:
        say(axes, "no sample hits" if is_ranged(results.attrs) else "no impactor found")
    legend(axes, ax)
    return figure


def approaches(results: ResultOrStore, *, name: str | None = None, ax: Panels = None) -> Figure:
    """Plot the virtual asteroids' Earth approaches by date and σ, or for ranging by date and range.

    Parameters
    ----------
    results
        An object's result, as `lovflow.open_results` or the computed `lovflow.stages` give it, or the path of a store.
    name
        The object in the store. It is not needed for a result, or for a store of one object.
    ax
        The Matplotlib axes to draw in. By default a new figure is made.

    Returns
    -------
    matplotlib.figure.Figure
        The figure that holds the picture.

    Examples
    --------
    This draws into axes of your own.

    >>> import lovflow
    >>> from matplotlib.figure import Figure
    >>> axes = Figure().subplots()
    >>> figure = lovflow.plots.approaches("results.zarr", ax=axes)
    >>> axes.get_title()
    '2024YR4: close approaches to the Earth'
    """
    results = result_of(
        results, name, ("orbit", "samples", "approaches", "impactors", "ranging", "surface"), SelectedImpactors.ACCEPTED
    )
    table, found = results["approaches"].to_dataset(), results["impactors"].to_dataset()
    rows = np.flatnonzero((table.body == "Earth") & (table.origin == "sweep"))
    rows = rows[:: len(rows) // _MOST_POINTS + 1]
    table = table[["mjd_tdb", "distance_km"]].isel(approach=rows[np.argsort(-table.distance_km.values[rows])])
    figure, (axes,) = canvas(f"{name_of(results)}: close approaches to the Earth", ax)
    scale = LogNorm(1, TARGET_PLANE_AU[EARTH] * AU_KM / EARTH_RADIUS_KM)
    radii = np.maximum(1, table.distance_km / EARTH_RADIUS_KM)
    dots = axes.scatter(
        year(table.mjd_tdb), _along(results, table), 3, radii, norm=scale, cmap="viridis", linewidths=0, rasterized=True
    )
    figure.colorbar(dots, ax=axes, label="distance (Earth radii)")
    earth = np.flatnonzero(found.body == "Earth")
    found = found.isel(impactor=earth[np.argsort(-found.ip.values[earth])[:_MOST_MARKS]])
    if len(earth):
        label = "virtual impactor" if len(earth) <= _MOST_MARKS else f"the {_MOST_MARKS} likeliest virtual impactors"
        axes.scatter(year(found.mjd_tdb), _along(results, found), 28, marker="x", color=RED, linewidths=1, label=label)
    if is_ranged(results.attrs):
        ranges_au = np.array(results["surface"]["range_au"])
        axes.set(ylabel="range when observed (au)", yscale="log", ylim=(ranges_au.min(), ranges_au.max()))
    else:
        tip = 1.04 * float(results["samples"]["sigma"].max())
        axes.set(ylabel="σ along the LOV", ylim=(-tip, tip))
    _span(axes, results)
    if not len(rows):
        say(axes, "no close approach")
    legend(axes, ax)
    return figure


def histogram(title: str, probabilities: Mapping[str, np.ndarray], ip_star: float, ax: Panels) -> Figure:
    """Draw histograms of impactors by probability, with the IP^(-2/3) law of Del Vigna et al. (2019).

    The law is scaled to the last series over the two decades from 4 IP* up, where any search should be complete.
    """
    figure, (axes,) = canvas(title, ax)
    everything = np.concatenate([[ip_star], *probabilities.values()])
    steps = np.floor(_BINS_PER_DECADE * np.log10([everything.min(), everything.max()]))
    edges = 10 ** (np.arange(steps[0] - 1, steps[1] + 2) / _BINS_PER_DECADE)
    colours, counts = [*LAYER_COLOURS.values(), RED, GREY], np.zeros(len(edges) - 1)
    for order, (label, ip) in enumerate(probabilities.items()):
        counts = np.histogram(ip, edges)[0]
        axes.stairs(counts, edges, color=colours[order], linewidth=2.4 - 0.4 * order, label=f"{label} ({len(ip):,})")
    centres = np.sqrt(edges[1:] * edges[:-1])
    complete = (centres > 4 * ip_star) & (centres < 400 * ip_star)
    if counts[complete].sum():
        law = centres ** (-2 / 3) * counts[complete].sum() / (centres[complete] ** (-2 / 3)).sum()
        axes.plot(centres, law, color="black", linewidth=0.9, label="$\\propto \\mathrm{IP}^{-2/3}$")
    elif len(everything) == 1:
        say(axes, "no impactor found")
    axes.axvline(ip_star, color=GREY, linestyle="--", linewidth=0.8, label="IP*")
    axes.set(xscale="log", xlim=edges[[0, -1]], ylim=(0.6, 3 * max(counts.max(), 3)), xlabel="impact probability")
    axes.set(yscale="log", ylabel="Earth impactors in a third of a decade")
    legend(axes, ax)
    return figure


def _earth(results: Sequence[xr.DataTree], layers: list[str]) -> np.ndarray:
    """Return the probabilities of the Earth impactors whose `found_by` is one of `layers`."""
    tables = [each["impactors"].to_dataset() for each in results]
    return np.concatenate([each.ip.values[(each.body == "Earth") & np.isin(each.found_by, layers)] for each in tables])


def completeness(
    *results: ResultOrStore,
    name: str | None = None,
    reference: Sequence[ResultOrStore] | ResultOrStore = (),
    ax: Panels = None,
) -> Figure:
    """Draw a histogram of the Earth impactors of one or more objects, with a line for each level of densification.

    Parameters
    ----------
    *results
        Objects' results, as `lovflow.open_results` or the computed `lovflow.stages` give them, or the paths of stores.
    name
        The object to take from each store. By default a store gives all of its complete objects, with a warning if it
        has others.
    reference
        Denser runs of the same objects, as results or stores. They are drawn as a further line.
    ax
        The Matplotlib axes to draw in. By default a new figure is made.

    Returns
    -------
    matplotlib.figure.Figure
        The figure that holds the picture.

    Examples
    --------
    >>> import lovflow
    >>> figure = lovflow.plots.completeness("results.zarr")
    >>> figure.get_suptitle()
    '2024YR4: impactors by probability'
    """
    if not results:
        raise InputError("the picture needs at least one result or store")
    trees, denser = list[xr.DataTree](), list[xr.DataTree]()
    references = [reference] if isinstance(reference, xr.DataTree | str | os.PathLike) else reference
    for opened, given in ((trees, results), (denser, references)):
        for each in given:
            opened += all_results_of(each, name, ("impactors",))
    layers = [*LAYER_COLOURS, "full_space"]
    of_mode = {"off": layers[:1], "paper": layers[:2], "adaptive": layers}
    modes = list(of_mode)[: list(of_mode).index(trees[0].attrs["settings"]["densify"]) + 1]
    series = {f"densify {mode}": _earth(trees, of_mode[mode]) for mode in modes}
    if ranged := [each for each in trees if is_ranged(each.attrs)]:
        series = (series if len(ranged) < len(trees) else {}) | {"ranging": _earth(ranged, ["ranging"])}
    if denser:
        series[f"IP* = {denser[0].attrs['settings']['ip_star']:g}"] = _earth(denser, layers)
    subject = name_of(trees[0]) if len(trees) == 1 else f"{len(trees)} objects"
    return histogram(f"{subject}: impactors by probability", series, _ip_star(trees[0]), ax)
