"""From the returns to the final tables: the search on one stretch, the assessment's steps, and the account."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from lovflow.errors import InputError
from lovflow.flow.head import Head
from lovflow.flow.requests import floors_to_search
from lovflow.flow.stretches import Stretch
from lovflow.orbits.constants import Floats, Ints
from lovflow.orbits.timescales import parse_date
from lovflow.probing.sampled_lov import SampledLov
from lovflow.returns.classification import is_at_a_hit, pieces_to_search, runs_of_hits
from lovflow.returns.table import Grouped
from lovflow.risk import assessment, integration, merging, revision, self_check, short_arcs
from lovflow.risk.completeness import Tally, account_for, tally
from lovflow.risk.consequences import with_consequences
from lovflow.risk.dates import MONTH_D
from lovflow.risk.links import link
from lovflow.risk.revision import Findings
from lovflow.risk.summary import complete_ip, impactor_totals, of_orbit, plain_numbers, rare_ip
from lovflow.search.minima import find_minima
from lovflow.tables.rows import IMPACTOR, MINIMUM, Rows

_LARGE_CUT = 0.01  # of the probability; the tips of a default run leave out 6e-7
_CUT_NOTE = "of the probability lies on orbits that were not searched"
_EARLIER = "earlier_minima", "earlier_impactors"
_CONCLUSIONS = "impactors", "completeness", "summary"


def _is_bare(minima: Rows) -> bool:
    """Release 0.1.0 stored too little of its minima to assess them again."""
    return bool(len(minima) and np.isnan(minima["xi"]).all())


def reopened(head: Head) -> Head:
    """Ready for more points or another search. What a finished result has found waits in the earlier tables."""
    if {"minima", "impactors"} <= set(head.rows) and not _is_bare(head.rows["minima"]):
        head = head.updated(earlier_minima=head.rows["minima"], earlier_impactors=head.rows["impactors"])
    return head.without(["minima", *_CONCLUSIONS])


def around_hits(stretch: Stretch) -> tuple[Rows, Ints]:
    """The stretch's points that hit or stand next to one that does, and their rows in the whole table."""
    rows = np.flatnonzero(is_at_a_hit(stretch.approaches) & stretch.is_own(stretch.approaches))
    return stretch.approaches[rows], stretch.first_row + rows


def impacting_runs(head: Head, floors: Floats, *around: tuple[Rows, Ints]) -> Rows:
    points, rows = map(np.concatenate, zip(*around, strict=True))
    runs = runs_of_hits(head.lov, Grouped(points, head.rows["returns"]), ~np.isnan(floors))
    runs["approach"] = rows[runs["approach"]]
    return runs


def search(stretch: Stretch, floors: Floats, runs: Rows) -> tuple[Rows]:
    runs = runs[stretch.is_own(runs)]
    runs["approach"] -= stretch.first_row
    pieces = stretch.own(pieces_to_search(stretch.head.lov, stretch.grouped, ~np.isnan(floors), runs))
    pieces["approach"] += stretch.first_row
    return find_minima(stretch.checkpoints(stretch.head.lov), pieces, floors[pieces["return_id"]])


def _by_layer(minima: Rows) -> Rows:
    """Earlier layers come first, and so get the credit for an impactor."""
    return minima[np.argsort(minima["origin"], kind="stable")]


def with_minima(head: Head, *found: tuple[Rows]) -> Head:
    return head.updated(minima=_by_layer(np.concatenate([each for (each,) in found])))


def to_assess(head: Head) -> Head:
    """`minima` become all that is to be assessed, and the earlier tables all that stays as it is."""
    if "minima" not in head.rows or _is_bare(head.rows["minima"]):
        raise InputError("assess needs the tables as search leaves them")
    earlier = Findings(*map(head.rows.get, _EARLIER, (np.zeros(0, MINIMUM), np.zeros(0, IMPACTOR))))
    minima, kept = revision.divided(earlier, revision.reopened(head.rows["minima"]))
    return head.without(_CONCLUSIONS).updated(None, minima=_by_layer(minima), **dict(zip(_EARLIER, kept, strict=True)))


def _candidates(head: Head) -> Rows:
    minima = head.rows["minima"]
    return merging.candidates(head.lov, minima, floors_to_search(head)[minima["return_id"]])


def _found(head: Head) -> tuple[Rows, Rows]:
    return head.rows["impactors"], head.rows["minima"]


def _settled(head: Head, found: Rows, verdicts: Rows) -> Head:
    searched, found = merging.settle(head.lov, head.rows["minima"], found, verdicts)
    return head.updated(minima=searched, impactors=found)


def _integrated(head: Head, sampled: Rows) -> Head:
    found, searched = integration.with_estimates(*_found(head), sampled)
    searched, found = revision.joined(Findings(searched, found), Findings(*(head.rows[name] for name in _EARLIER)))
    return head.without(_EARLIER).updated(minima=searched, impactors=found)


def _counted(head: Head, hits: Rows) -> Head:
    found, searched = short_arcs.with_counted(head.lov, *_found(head), hits)
    mass_kg, as_of_mjd_tdb = float(head.fixed["orbit"]["mass_kg"]), parse_date(head.attrs["settings"]["as_of"])
    return head.updated(minima=searched, impactors=with_consequences(found, mass_kg, as_of_mjd_tdb))


def _is_surface(head: Head) -> bool:
    """Whether the arc is so short that no line can stand for the orbits that fit it."""
    return "observations" in head.fixed and head.fixed["observations"].attrs.get("leans_on_prior", False)


class Step(NamedTuple):
    """A step that needs no approaches, so that its jobs can be shared out equally."""

    name: str
    plan: Callable[[Head], Rows]  # jobs, each with a `va_index`
    work: Callable[[SampledLov, Rows], tuple[Rows, ...]]
    merge: Callable[..., Head]  # takes the head and the joined outputs of `work`


ASSESSMENT = (
    Step("assess", _candidates, assessment.assess, _settled),
    Step("integrate", lambda head: integration.impactors_to_sample(*_found(head)), integration.integrate, _integrated),
    Step("count", lambda head: short_arcs.blocks_to_count(is_wanted=_is_surface(head)), short_arcs.count, _counted),
)


class Share(NamedTuple):
    """What the conclusion needs of one stretch."""

    tally: Tally
    hits: Rows
    minima: Ints  # the rows of those that begin in the stretch
    start_ids: Ints  # the returns of the points at which they begin


def accounted(stretch: Stretch) -> tuple[Rows, Share]:
    """The stretch's final approaches, and its share."""
    is_own, minima = stretch.is_own(stretch.approaches), stretch.head.rows["minima"]
    rows = np.flatnonzero(np.isin(minima["approach"], stretch.first_row + np.flatnonzero(is_own)))
    minima = minima[rows]
    minima["approach"] -= stretch.first_row
    approaches, counted = tally(stretch.head.lov, stretch.grouped, is_own, minima)
    start_ids = stretch.approaches["return_id"][minima["approach"]]
    return approaches, Share(counted, approaches[approaches["impact"]], rows, start_ids)


def concluded(head: Head, *shares: Share) -> Head:
    """The final tables, the object's row of the risk list, and the run's checks of itself."""
    lov, rows, orbit = head.lov, head.rows, head.fixed["orbit"]
    returns, found, searched = rows["returns"].copy(), rows["impactors"].copy(), rows["minima"]
    hits, start_ids = np.concatenate([each.hits for each in shares]), np.zeros(len(searched), np.int64)
    for each in shares:
        start_ids[each.minima] = each.start_ids
    link(returns, hits, searched, start_ids, found)
    whole = account_for(lov.grid, rows["samples"], returns, rows["attempts"], found, [each.tally for each in shares])
    faults = self_check.violations(lov.grid, lov.sigma_limits, hits, returns, searched, found)

    numbers = impactor_totals(found) | {name: getattr(whole, name) for name in whole._fields[1:]}
    mode = head.attrs["settings"]["densify"]
    looked = np.nan if _is_surface(head) else complete_ip(mode, lov.ip_floor, lov.grid)
    numbers |= of_orbit(orbit) | {
        "complete_ip": looked,
        "rare_ip": rare_ip(found, mode, looked),
        "violations": len(faults),
    }
    if arc := head.attrs.get("arc"):
        imminent = impactor_totals(found[found["mjd_tdb"] < arc["last_mjd_tdb"] + MONTH_D])
        numbers |= {"imminent_ip": imminent["ip"], "significant": arc["significant"]}
    notes = [each for each in head.attrs["notes"] if self_check.FAILED not in each and _CUT_NOTE not in each] + faults
    if whole.cut_probability > _LARGE_CUT:
        notes.append(f"{whole.cut_probability:.1%} {_CUT_NOTE}")
    attrs = {"notes": notes, "summary": plain_numbers(numbers)}
    head = head.without(["pending", "planned_densify"])
    return head.updated(attrs, returns=returns, impactors=found, completeness=whole.account)
