"""Ranging as a Dask graph: chunks of samples, and the tables that follow from them."""

from functools import partial

import numpy as np
import xarray as xr
from dask.delayed import Delayed

from lovflow.flow.carrying import Flow
from lovflow.flow.graph import node
from lovflow.flow.head import Head
from lovflow.orbits.timescales import parse_date
from lovflow.prepare.ranging_setup import ranging_problem
from lovflow.ranging import estimates, sampling
from lovflow.ranging.sampling import PropagatedSamples, RangingProblem
from lovflow.risk.summary import impactor_totals, of_orbit, plain_numbers
from lovflow.store.parts import Parts
from lovflow.tables.datasets import to_dataset
from lovflow.tables.rows import ACCOUNT, ATTEMPT, MINIMUM, RETURN, Rows

STEPS = ("month", "later")
_LIKELY_SATELLITE = 0.01  # a smaller share of bound orbits is stated, but is no reason to doubt the object's nature
_BOUNDS = ("imminent_ip_high", "ip_high", "complete_ip", "unresolved_probability")


def _chunk(parts: Parts | None, is_late: bool, number: int, chunks: int, problem: RangingProblem) -> PropagatedSamples:
    compute = partial(sampling.chunk, problem, number, chunks, is_late=is_late)
    is_saved = problem.late_count > 0  # the month alone is too quick for that
    return PropagatedSamples(*parts.once(STEPS[is_late], number, chunks, compute)) if parts and is_saved else compute()


def _chunks(problem: Delayed, chunks: int, parts: Parts | None, *, is_late: bool) -> list[Delayed]:
    return [node(STEPS[is_late], partial(_chunk, parts, is_late, number, chunks), problem) for number in range(chunks)]


def _impacts_only(propagated: PropagatedSamples) -> PropagatedSamples:
    return propagated._replace(approaches=propagated.approaches[propagated.approaches["impact"]])


def _joined(problem: RangingProblem, *chunks: PropagatedSamples) -> tuple[PropagatedSamples, estimates.Hits]:
    propagated = PropagatedSamples._make(map(np.concatenate, zip(*map(_impacts_only, chunks), strict=True)))
    propagated = propagated._replace(ranged=estimates.normalised(propagated.ranged))
    return propagated, estimates.hits_of(problem, propagated)


def _totals(tree: xr.DataTree, propagated: PropagatedSamples, hits: estimates.Hits) -> dict[str, float]:
    """The samples bound nothing if orbits that fit may be missing from the surface."""
    unknown = () if tree["surface"].attrs["is_whole"] else _BOUNDS
    return estimates.totals(propagated, hits) | dict.fromkeys(unknown, np.nan)


def first_month(tree: Delayed, chunks: int, parts: Parts) -> Delayed:
    """The totals of the month alone. Its chunks are saved, and `flow` takes them from there."""
    problem = node("campaign", ranging_problem, tree)
    month = _chunks(problem, chunks, parts, is_late=False)
    return node("imminent", lambda tree, *each: _totals(tree, *_joined(*each)), tree, problem, *month)


def _nominal(tree: xr.DataTree, problem: RangingProblem) -> PropagatedSamples:
    return sampling.nominal(problem, problem.surface.frame.points(np.array(tree["orbit"]["vector"])[None, :6])[0])


def _concluded(tree: xr.DataTree, problem: RangingProblem, *chunks: PropagatedSamples) -> Head:
    head, (propagated, hits) = Head.of(tree), _joined(problem, *chunks)
    as_of_mjd_tdb = parse_date(head.attrs["settings"]["as_of"])
    given_mass_kg = float(tree["orbit"]["mass_kg"]) if tree["orbit"].attrs.get("size_is_given") else None
    found, ranged = estimates.impactors(problem, propagated.ranged, hits, as_of_mjd_tdb, given_mass_kg)
    numbers = (
        impactor_totals(found) | _totals(tree, propagated, hits) | {"significant": head.attrs["arc"]["significant"]}
    )
    numbers |= of_orbit(head.fixed["orbit"]) | {"unresolved_ip": numbers["unresolved_probability"]}
    numbers |= dict.fromkeys(("scattered_probability", "unresolved_intervals", "violations"), 0)
    notes = list(head.attrs["notes"])
    if not tree["surface"].attrs["is_whole"]:
        notes.append("the surface is unresolved: its grid met a limit, so orbits that fit may be missing")
    if numbers["satellite_probability"] > _LIKELY_SATELLITE:
        notes.append(
            f"with a probability of {numbers['satellite_probability']:.2g} the object is bound to the Earth, and so "
            "likely artificial. Those orbits count apart, and are followed for a month; --method lov follows them on"
        )
    empty = {"returns": RETURN, "attempts": ATTEMPT, "minima": MINIMUM, "completeness": ACCOUNT}
    head = head._replace(fixed=head.fixed | {"ranging": to_dataset("ranging", ranged)}, is_swept=True)
    return head.updated(
        {"notes": notes, "summary": plain_numbers(numbers)},
        samples=propagated.samples,
        impactors=found,
        **{name: np.zeros(0, dtype) for name, dtype in empty.items()},
    )


def _approaches(propagated: PropagatedSamples) -> Rows:
    return propagated.approaches


def flow(tree: Delayed, chunks: int, parts: Parts | None = None) -> Flow:
    """Build the Dask graph that turns the tables which `prepare` made for ranging into the final ones."""
    problem = node("campaign", ranging_problem, tree)
    propagated = [node("nominal", _nominal, tree, problem)]
    propagated += [each for is_late in (False, True) for each in _chunks(problem, chunks, parts, is_late=is_late)]
    head = node("conclude", _concluded, tree, problem, *(node("impacts", _impacts_only, each) for each in propagated))
    pieces = Flow(head, propagated, parts)
    return Flow(head, [pieces.rows("approaches", _approaches, each) for each in propagated], parts)
