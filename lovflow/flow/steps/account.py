"""The last step of the LOV: the outcome of every interval, the account of what stays unresolved, and the summary."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from lovflow.flow.partitions import Block, Partition, Partitioned
from lovflow.flow.state import LovState, Progress, Stage
from lovflow.flow.step import Step, always
from lovflow.flow.steps.assessment import leans_on_prior
from lovflow.orbits.constants import Ints
from lovflow.orbits.timescales import parse_date
from lovflow.returns.table import Grouped
from lovflow.risk import self_check
from lovflow.risk.completeness import Completeness, Tally, account_for, tally
from lovflow.risk.consequences import with_consequences
from lovflow.risk.dates import MONTH_D
from lovflow.risk.links import link
from lovflow.risk.summary import floor_ip, impactor_totals, of_orbit, plain_numbers, rare_ip, with_complete_ip
from lovflow.tables.rows import ApproachRow, ApproachRows, ImpactorRows, Rows

_LARGE_CUT = 0.01  # of the probability; the tips of a default run leave out 6e-7
_CUT_NOTE = "of the probability lies on orbits that were not searched"


class Accounted(NamedTuple):
    approaches: Block[ApproachRow]  # with the outcome of the interval that begins at each
    hits: ApproachRows  # those of them that hit
    minimum_rows: Ints  # the rows of the minima whose search began in the partition
    start_ids: Ints  # the returns of the points at which those searches began
    # The fields of the partition's `Tally`.
    pieces: Rows
    verdicts: Rows
    unsound: Rows


def _account(state: LovState, plan: object, partition: Partition) -> Accounted:
    window, minima = state.approaches.window(partition), state.tables.minima
    is_own = partition.holds(window.rows["va_index"])
    minimum_rows = np.flatnonzero(np.isin(minima["approach"], window.first_row + np.flatnonzero(is_own)))
    minima = minima[minimum_rows]
    minima["approach"] -= window.first_row
    grouped = Grouped(window.rows, state.tables.returns)
    approaches, counted = tally(state.problem, grouped, is_own, minima, state.tables.impactors)
    return Accounted(
        approaches=Block.of(approaches, partition),
        hits=approaches[approaches["impact"]],
        minimum_rows=minimum_rows,
        start_ids=window.rows["return_id"][minima["approach"]],
        **counted._asdict(),
    )


def _summary(state: LovState, impactors: ImpactorRows, account: Completeness, violations: int) -> dict[str, Any]:
    """Return the object's numbers in the risk list."""
    lov, mode = state.problem, state.attrs["settings"]["densify"]
    floor = np.nan if leans_on_prior(state) else floor_ip(mode, lov.ip_floor, lov.grid)
    numbers = impactor_totals(impactors) | {name: getattr(account, name) for name in account._fields[1:]}
    numbers |= of_orbit(state.tables.prepared["orbit"])
    numbers |= {"floor_ip": floor, "rare_ip": rare_ip(impactors, mode, floor)}
    budget_ip = state.attrs.get("budget_ip", 0.0)
    unresolved_ip = max(budget_ip, min(1.0, account.unresolved_ip + state.progress.unresolved_ip))
    numbers |= {"violations": violations, "budget_ip": budget_ip, "unresolved_ip": unresolved_ip}
    if arc := state.attrs.get("arc"):
        imminent = impactor_totals(impactors[impactors["mjd_tdb"] < arc["last_mjd_tdb"] + MONTH_D])
        numbers |= {"imminent_ip": imminent["ip"], "significant": arc["significant"]}
    return with_complete_ip(plain_numbers(numbers), state.attrs["notes"], lov.sigma_max)


def _notes(state: LovState, account: Completeness, violations: list[str]) -> list[str]:
    """Return the object's warnings, with those of this account in place of those of any earlier one."""
    notes = [each for each in state.attrs["notes"] if self_check.FAILED not in each and _CUT_NOTE not in each]
    if account.cut_probability > _LARGE_CUT:
        return [*notes, *violations, f"{account.cut_probability:.1%} {_CUT_NOTE}"]
    return notes + violations


def _conclude(state: LovState, plan: object, outputs: Sequence[Accounted]) -> LovState:
    """Rate the impactors, link them with their returns, add up the partitions' tallies, and check the result."""
    lov, tables, minima = state.problem, state.tables, state.tables.minima
    mass_kg, as_of_mjd_tdb = float(tables.prepared["orbit"]["mass_kg"]), parse_date(state.attrs["settings"]["as_of"])
    impactors, returns = with_consequences(tables.impactors, mass_kg, as_of_mjd_tdb), tables.returns.copy()
    hits, start_ids = np.concatenate([each.hits for each in outputs]), np.zeros(len(minima), np.int64)
    for each in outputs:
        start_ids[each.minimum_rows] = each.start_ids
    link(returns, hits, minima, start_ids, impactors)
    tallies = [Tally(each.pieces, each.verdicts, each.unsound) for each in outputs]
    account = account_for(lov.grid, tables.samples, returns, tables.attempts, impactors, tallies)
    violations = self_check.violations(lov.grid, lov.sigma_limits, hits, returns, minima, impactors)
    summary = _summary(state, impactors, account, len(violations))
    return replace(
        state.with_attrs(notes=_notes(state, account, violations), summary=summary),
        tables=replace(tables, returns=returns, impactors=impactors, completeness=account.account),
        approaches=Partitioned(tuple(each.approaches for each in outputs)),
        progress=Progress(Stage.ASSESS),
    )


ACCOUNT = Step(name="account", plan=always, work=_account, output=Accounted, merge=_conclude)
