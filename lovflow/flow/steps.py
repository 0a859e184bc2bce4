"""The parallel steps of the method, each as a plan, the work on one chunk, and a merge into the tables."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from lovflow.densify import paper, refinement, scouting
from lovflow.orbits.timescales import parse_date
from lovflow.probing import sweep
from lovflow.probing.sampled_lov import SampledLov
from lovflow.returns import table
from lovflow.returns.classification import pieces_to_search
from lovflow.returns.table import Grouped
from lovflow.risk import assessment, integration, merging, short_arcs
from lovflow.risk.completeness import account_for
from lovflow.risk.consequences import with_consequences
from lovflow.risk.links import link
from lovflow.risk.self_check import violations
from lovflow.risk.summary import complete_ip, impactor_totals, plain_numbers
from lovflow.search import minima
from lovflow.store.tables import to_dataset, to_rows
from lovflow.tables.codes import Layer
from lovflow.tables.rows import APPROACH, ATTEMPT, IMPACTOR, MINIMUM, RETURN, SAMPLE, Rows

_LARGE_CUT = 0.01  # of the probability; the tips of a default run leave out 6e-7


class Step(NamedTuple):
    name: str
    plan: Callable[[SampledLov, xr.DataTree], Rows]  # jobs, each with a `va_index`
    work: Callable[[SampledLov, Rows], tuple[Rows, ...]]
    merge: Callable[..., xr.DataTree]  # takes the lov, the tree and the joined outputs of `work`


def _with(tree: xr.DataTree, attrs: dict[str, Any] | None = None, **tables: Rows) -> xr.DataTree:
    """A new tree with some tables or attributes added or replaced."""
    datasets = {name: node.to_dataset() for name, node in tree.children.items()}
    datasets |= {name: to_dataset(name, rows) for name, rows in tables.items()}
    return xr.DataTree.from_dict({"/": xr.Dataset(attrs=tree.attrs | (attrs or {})), **datasets})


def _grouped(tree: xr.DataTree) -> Grouped:
    return Grouped(to_rows(tree, "approaches", APPROACH), to_rows(tree, "returns", RETURN))


def group(tree: xr.DataTree) -> xr.DataTree:
    grouped = table.group_sweep(to_rows(tree, "approaches", APPROACH), tree.children["samples"].sigma.values)
    return _with(tree, _densified(tree, "off"), **grouped._asdict(), attempts=np.zeros(0, ATTEMPT))


def _densified(tree: xr.DataTree, mode: str) -> dict[str, Any]:
    return {"settings": tree.attrs["settings"] | {"densify": mode}}


def _add_points(tree: xr.DataTree, grouped: Grouped, attempts: Rows, layer: Layer) -> xr.DataTree:
    attempts = np.concatenate([to_rows(tree, "attempts", ATTEMPT), attempts])
    return _with(
        tree,
        _densified(tree, "adaptive" if layer == Layer.ADAPTIVE else "paper"),
        **grouped._asdict(),
        attempts=attempts,
    )


def _merge_points(layer: Layer, lov: SampledLov, tree: xr.DataTree, attempts: Rows, added: Rows) -> xr.DataTree:
    return _add_points(tree, table.merge(_grouped(tree), attempts, added, layer), attempts, layer)


def _merge_scouts(lov: SampledLov, tree: xr.DataTree, attempts: Rows, added: Rows) -> xr.DataTree:
    return _add_points(tree, scouting.admit(lov, _grouped(tree), attempts, added), attempts, Layer.ADAPTIVE)


def _merge_assessed(lov: SampledLov, tree: xr.DataTree, found: Rows, verdicts: Rows) -> xr.DataTree:
    searched, found = merging.settle(lov, to_rows(tree, "minima", MINIMUM), found, verdicts)
    return _with(tree, minima=searched, impactors=found)


def _found(tree: xr.DataTree) -> tuple[Rows, Rows]:
    return to_rows(tree, "impactors", IMPACTOR), to_rows(tree, "minima", MINIMUM)


def _merge_sampled(lov: SampledLov, tree: xr.DataTree, sampled: Rows) -> xr.DataTree:
    found, searched = integration.with_estimates(*_found(tree), sampled)
    return _with(tree, minima=searched, impactors=found)


def _is_surface(tree: xr.DataTree) -> bool:
    """Whether the arc is so short that no line can stand for the orbits that fit it."""
    return "observations" in tree.children and tree["observations"].attrs.get("leans_on_prior", False)


def _conclude(lov: SampledLov, tree: xr.DataTree, hits: Rows) -> xr.DataTree:
    """The final tables, the object's row of the risk list, and the run's checks of itself."""
    settings, orbit, grouped = tree.attrs["settings"], tree["orbit"], _grouped(tree)
    found, searched = short_arcs.with_counted(lov, *_found(tree), hits)
    found = with_consequences(found, float(orbit["mass_kg"]), parse_date(settings["as_of"]))
    link(grouped, searched, found)
    samples, attempts = to_rows(tree, "samples", SAMPLE), to_rows(tree, "attempts", ATTEMPT)
    whole = account_for(lov, samples, grouped, attempts, searched, found)
    faults = violations(lov.grid, lov.sigma_limits, *grouped, searched, found)
    numbers = impactor_totals(found) | {name: getattr(whole, name) for name in whole._fields[1:]}
    numbers |= {name: float(orbit[name]) for name in ("diameter_km", "epoch_mjd_tdb")}
    numbers |= {"complete_ip": complete_ip(settings["densify"], lov.ip_floor, lov.grid), "violations": len(faults)}
    if _is_surface(tree):
        numbers["complete_ip"] = np.nan
    notes = [*tree.attrs["notes"], *faults]
    if whole.cut_probability > _LARGE_CUT:
        notes.append(f"{whole.cut_probability:.1%} of the probability lies on orbits that were not searched")
    tables = {"minima": searched, "impactors": found, "completeness": whole.account}
    return _with(tree, {"summary": plain_numbers(numbers), "notes": notes}, **grouped._asdict(), **tables)


SWEEP = Step(
    "sweep",
    lambda lov, tree: to_rows(tree, "samples", SAMPLE),
    sweep.sweep,
    lambda lov, tree, samples, approaches: _with(tree, samples=samples, approaches=approaches),
)
DENSIFY = Step(
    "densify",
    lambda lov, tree: paper.short_returns(lov, _grouped(tree)),
    paper.densify,
    partial(_merge_points, Layer.DENSIFICATION),
)
SCOUT = Step(
    "scout",
    lambda lov, tree: scouting.intervals_to_scout(lov, _grouped(tree)),
    scouting.scout,
    _merge_scouts,
)
REFINE = Step(
    "refine",
    lambda lov, tree: refinement.pieces_to_refine(lov, _grouped(tree)),
    refinement.refine,
    partial(_merge_points, Layer.ADAPTIVE),
)
SEARCH = Step(
    "search",
    lambda lov, tree: pieces_to_search(lov, _grouped(tree)),
    minima.find_minima,
    # Earlier layers come first, and so get the credit for an impactor.
    lambda lov, tree, found: _with(tree, minima=found[np.argsort(found["origin"], kind="stable")]),
)
ASSESS = Step(
    "assess",
    lambda lov, tree: merging.candidates(lov, to_rows(tree, "minima", MINIMUM)),
    assessment.assess,
    _merge_assessed,
)
INTEGRATE = Step(
    "integrate",
    lambda lov, tree: integration.impactors_to_sample(*_found(tree)),
    integration.integrate,
    _merge_sampled,
)
COUNT = Step(
    "count", lambda lov, tree: short_arcs.blocks_to_count(is_wanted=_is_surface(tree)), short_arcs.count, _conclude
)

DENSIFICATIONS = {"off": (), "paper": (DENSIFY,), "adaptive": (DENSIFY, SCOUT, REFINE)}
ASSESSMENT = (ASSESS, INTEGRATE, COUNT)
