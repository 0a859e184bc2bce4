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
from lovflow.risk import impactors
from lovflow.risk.completeness import account_for
from lovflow.risk.consequences import with_consequences
from lovflow.risk.hazard import cumulative_palermo
from lovflow.search import minima
from lovflow.store.tables import to_dataset, to_rows
from lovflow.tables.codes import Layer, Target
from lovflow.tables.rows import APPROACH, ATTEMPT, MINIMUM, RETURN, SAMPLE, Rows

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


def _summary(found: Rows, **more: float) -> dict[str, float | None]:
    earth, moon = found[found["body"] == Target.EARTH], found[found["body"] == Target.MOON]
    numbers = {
        "impactors": len(earth),
        "ip": min(1.0, earth["ip"].sum()),
        "ip_max": earth["ip"].max(initial=0),
        "palermo": cumulative_palermo(earth["palermo"]),
        "palermo_max": np.fmax.reduce(earth["palermo"], initial=np.nan),
        "torino_max": np.fmax.reduce(earth["torino"], initial=np.nan),
        "mjd_tdb": earth["mjd_tdb"][earth["ip"].argmax()] if len(earth) else np.nan,
        "moon_impactors": len(moon),
        "moon_ip": min(1.0, moon["ip"].sum()),
    }
    return {name: None if np.isnan(value) else float(value) for name, value in (numbers | more).items()}


def _merge_assessed(lov: SampledLov, tree: xr.DataTree, found: Rows, verdicts: Rows) -> xr.DataTree:
    searched, found = impactors.settle(to_rows(tree, "minima", MINIMUM), found, verdicts)
    found = with_consequences(found, float(tree["orbit"]["mass_kg"]), parse_date(tree.attrs["settings"]["as_of"]))
    grouped = _grouped(tree)
    whole = account_for(lov, to_rows(tree, "samples", SAMPLE), grouped, searched)
    left_out = {name: value for name, value in whole._asdict().items() if name.endswith("_probability")}
    summary = _summary(found, diameter_km=float(tree["orbit"]["diameter_km"]), **left_out)
    tables = {"minima": searched, "impactors": found, "completeness": whole.account}
    notes = list(tree.attrs["notes"])
    if whole.cut_probability > _LARGE_CUT:
        notes.append(f"{whole.cut_probability:.1%} of the probability lies on orbits that were not searched")
    return _with(tree, {"summary": summary, "notes": notes}, **grouped._asdict(), **tables)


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
    lambda lov, tree: impactors.candidates(lov, to_rows(tree, "minima", MINIMUM)),
    impactors.assess,
    _merge_assessed,
)

DENSIFICATIONS = {"off": (), "paper": (DENSIFY,), "adaptive": (DENSIFY, SCOUT, REFINE)}
