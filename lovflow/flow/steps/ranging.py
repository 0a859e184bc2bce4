"""The two steps of ranging: samples for the first month, and samples for the time after it.

Ranging has no LOV. A task's partition is an equal share of the samples, and needs no rows of its neighbours.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from lovflow.flow.partitions import Block, Partition, Partitioned
from lovflow.flow.state import Progress, RangingState, Stage, Tables
from lovflow.flow.step import Step, always
from lovflow.orbits.constants import Floats
from lovflow.orbits.timescales import parse_date
from lovflow.ranging import estimates, sampling
from lovflow.ranging.sampling import PropagatedSamples
from lovflow.risk.summary import impactor_totals, of_orbit, plain_numbers, with_complete_ip
from lovflow.tables.datasets import to_dataset
from lovflow.tables.rows import ApproachRow, ApproachRows, RangedRows, SampleRows

_LIKELY_SATELLITE = 0.01  # a smaller share of bound orbits is stated, but is no reason to doubt the object's nature
_BOUNDS = ("imminent_ip_high", "ip_high", "floor_ip", "unresolved_probability")


class Sampled(NamedTuple):
    approaches: Block[ApproachRow]
    ranged: RangedRows
    samples: SampleRows
    impacts: ApproachRows  # those of the approaches that hit
    impact_states: Floats

    @staticmethod
    def of(propagated: PropagatedSamples) -> "Sampled":
        ranged, samples, approaches, impact_states = propagated
        return Sampled(Block.of(approaches), ranged, samples, approaches[approaches["impact"]], impact_states)


def _sample(is_late: bool, state: RangingState, plan: object, partition: Partition) -> Sampled:
    return Sampled.of(sampling.chunk(state.problem, partition.number, partition.total, is_late=is_late))


def _append(state: RangingState, outputs: Sequence[Sampled]) -> RangingState:
    """Return the state with more samples after those that it has."""
    parts = [state.progress.ranged] if state.progress.ranged else []
    parts += [PropagatedSamples(each.ranged, each.samples, each.impacts, each.impact_states) for each in outputs]
    ranged = PropagatedSamples._make(map(np.concatenate, zip(*parts, strict=True)))
    blocks = (*state.approaches.blocks, *(each.approaches for each in outputs))
    return replace(state, approaches=Partitioned(blocks), progress=replace(state.progress, ranged=ranged))


def _merge_month(state: RangingState, plan: object, outputs: Sequence[Sampled]) -> RangingState:
    """Return the state with the nominal orbit as its first sample, and then those of the month."""
    problem = state.problem
    point = problem.surface.frame.points(np.array(state.tables.prepared["orbit"]["vector"])[None, :6])[0]
    return _append(state, [Sampled.of(sampling.nominal(problem, point)), *outputs])


def _weigh(state: RangingState) -> tuple[PropagatedSamples, estimates.Hits]:
    """Return the samples so far with weights that sum to one, and those of their impacts that count."""
    if (propagated := state.progress.ranged) is None:
        raise ValueError("no samples have been propagated yet")
    propagated = propagated._replace(ranged=estimates.normalised(propagated.ranged))
    return propagated, estimates.hits_of(state.problem, propagated)


def _totals(state: RangingState, propagated: PropagatedSamples, hits: estimates.Hits) -> dict[str, float]:
    """Return the probabilities of weighed samples. They bound nothing if the surface may lack orbits that fit."""
    unknown = () if state.tables.prepared["surface"].attrs["is_whole"] else _BOUNDS
    return estimates.totals(propagated, hits) | dict.fromkeys(unknown, np.nan)


def totals(state: RangingState) -> dict[str, float]:
    """Return the probabilities of the samples so far."""
    return _totals(state, *_weigh(state))


def _notes(state: RangingState, satellite_probability: float) -> list[str]:
    notes = list(state.attrs["notes"])
    if not state.tables.prepared["surface"].attrs["is_whole"]:
        notes.append("the surface is unresolved: its grid met a limit, so orbits that fit may be missing")
    if satellite_probability > _LIKELY_SATELLITE:
        notes.append(
            f"with a probability of {satellite_probability:.2g} the object is bound to the Earth, and so "
            "likely artificial. Those orbits count apart, and are followed for a month; --method lov follows them on"
        )
    return notes


def _conclude(state: RangingState, plan: object, outputs: Sequence[Sampled]) -> RangingState:
    """Add the later samples, and make the impactors and the summary from both sets."""
    state = _append(state, outputs)
    orbit, (propagated, hits) = state.tables.prepared["orbit"], _weigh(state)
    as_of_mjd_tdb = parse_date(state.attrs["settings"]["as_of"])
    given_mass_kg = float(orbit["mass_kg"]) if orbit.attrs.get("size_is_given") else None
    impactors, ranged = estimates.impactors(state.problem, propagated.ranged, hits, as_of_mjd_tdb, given_mass_kg)
    numbers = impactor_totals(impactors) | _totals(state, propagated, hits)
    numbers["significant"] = state.attrs["arc"]["significant"]
    numbers |= of_orbit(orbit) | {"unresolved_ip": numbers["unresolved_probability"]}
    numbers |= dict.fromkeys(("scattered_probability", "unresolved_intervals", "violations"), 0)
    summary = with_complete_ip(plain_numbers(numbers), notes=(), sigma_max=None)
    prepared = {**state.tables.prepared, "ranging": to_dataset("ranging", ranged)}
    return replace(
        state.with_attrs(notes=_notes(state, numbers["satellite_probability"]), summary=summary),
        tables=Tables(prepared, propagated.samples, impactors=impactors),
        progress=Progress(Stage.ASSESS),
    )


MONTH = Step(name="month", plan=always, work=partial(_sample, False), output=Sampled, merge=_merge_month)
LATER = Step(name="later", plan=always, work=partial(_sample, True), output=Sampled, merge=_conclude)
