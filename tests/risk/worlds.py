"""Encounters given by a formula in the full space, so that the real steps of the method run with no propagation.

A world's orbits pass the target at `trace(t, lateral)`, where t = σ + shear · lateral[0] + twist · lateral[3]².
Only the propagations, the tracers and the impact site are replaced. The sweep and the scouts see the formula through
`FormulaLov`.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cache
from types import SimpleNamespace
from typing import NamedTuple
from unittest import mock

import numpy as np
from scipy.special import ndtri
from scipy.stats import norm, qmc

import lovflow
from lovflow.densify import paper, refinement
from lovflow.dynamics.launch import Propagation
from lovflow.dynamics.model import EARTH, TARGET_PLANE_AU, TARGET_PLANE_RADII, ForceModel
from lovflow.dynamics.target_plane import ellipse
from lovflow.flow.method import ASSESSMENT, DENSIFICATION, LOV_STEPS
from lovflow.flow.requests import Request
from lovflow.flow.state import State
from lovflow.flow.steps.search import SEARCH
from lovflow.lov.linear import linear_curve
from lovflow.lov.sampling import index_at, uniform_grid
from lovflow.orbits.fate import Fate
from lovflow.probing.checkpoints import Checkpoints
from lovflow.probing.drift import CROSSING_SPEED_AU_D
from lovflow.probing.lockstep import Absent
from lovflow.probing.point import Point
from lovflow.probing.sampled_lov import SampledLov
from lovflow.probing.tracers import Exact
from lovflow.risk import assessment, consequences, full_space, integration, near_misses, self_check
from lovflow.risk.impact_site import Site
from lovflow.search import minima
from lovflow.tables.codes import Layer, Target
from lovflow.tables.rows import APPROACH, NO_RETURN, make_rows
from tests.helpers import YR4
from tests.returns.whole import after, first_state, grouped

MJD_TDB, STEP = 70000.0, 1e-30
GRID = uniform_grid(150, 3)
_DELAY_D = 1e-6  # for each unit of t: only its direction tells anything, since all orbits pass at MJD_TDB
_RADIUS_AU = TARGET_PLANE_AU[EARTH] / TARGET_PLANE_RADII
_ON_LOV = np.zeros(5)
_STATE = np.array([_RADIUS_AU, 0, 0, -0.007, 0, 0])  # of every orbit at the target; it gives an impact its energy


@cache
def any_curve():
    return linear_curve(lovflow.read(YR4), np.eye(6)[0])


class Searched(NamedTuple):
    """The tables of a finished state. `account` has the numbers of its summary as attributes."""

    approaches: np.ndarray
    returns: np.ndarray
    minima: np.ndarray
    impactors: np.ndarray
    attempts: np.ndarray
    account: SimpleNamespace
    violations: list
    state: State

    @staticmethod
    def of(state):
        tables, account = state.tables, SimpleNamespace(**state.attrs["summary"])
        violations = [note for note in state.attrs["notes"] if self_check.FAILED in note]
        return Searched(*grouped(state), tables.minima, tables.impactors, tables.attempts, account, violations, state)

    @property
    def ip(self):
        return self.impactors["ip"].sum()

    def densified(self, mode=None, ip_floor=None, returns=None):
        """Densify this finished result, and search and assess it again, as `lovflow densify` does."""
        state = self.state.with_request(Request(mode, ip_floor, returns))
        return state.problem.world.run(state, (*DENSIFICATION, SEARCH, *ASSESSMENT), len(state.partitions))


class _Encounters(NamedTuple):
    orbit: np.ndarray
    points: list


@dataclass(frozen=True, eq=False, kw_only=True)
class FormulaLov(SampledLov):
    """A LOV whose orbits follow a world's formula. `spoil` may change the rows of the sweep in place."""

    world: "World"
    spoil: Callable

    checkpoint_d = np.ones(1)
    sigma_limits = property(lambda self: self.world.limits)
    rounding_sigma = property(lambda self: self.world.rounding_sigma)

    def from_epoch(self, sigma, lateral=None, **options):
        """Return the encounters, and tracks with one checkpoint at which each orbit is at its place on the trace.

        The orbits move along ζ, so the scouts are sent wherever neighbours lie far apart in ζ.
        """
        answers = self.world.points(sigma, lateral, rough=False)
        orbit = np.flatnonzero([bool(each) for each in answers])
        fate = np.array([Fate.STALLED if each is Absent.FAILED else Fate.COMPLETED for each in answers], int)
        _, trace, jacobian = self.world.evaluate(sigma, np.zeros((len(sigma), 5)))
        tracks = np.zeros((len(sigma), 1, 7, 6))
        tracks[:, 0, 0, :2], tracks[:, 0, 1:, :2] = _RADIUS_AU * trace, _RADIUS_AU * jacobian
        tracks[:, 0, 0, 4] = CROSSING_SPEED_AU_D
        found = _Encounters(orbit, [answers[each] for each in orbit])
        return Propagation(fate, np.full(len(sigma), self.until_mjd_tdb), found, tracks)

    def approaches(self, sigma, found, layer):
        rows = _approach_rows(found.points, self.grid, layer)
        if layer == Layer.SWEEP:
            self.spoil(rows)
        return rows


def _approach_rows(points, grid, layer):
    stretching, width, _ = ellipse(np.reshape([point.detail.jacobian for point in points], (-1, 6, 2)))
    fields = {name: [getattr(point, name) for point in points] for name in Point._fields[:-1]}
    fields |= dict.fromkeys(("shower", "sweep_return_id", "paper_return_id", "return_id"), NO_RETURN)
    fields |= {"va_index": index_at(grid, fields["sigma"]), "stretching": stretching, "width": width}
    return make_rows(APPROACH, len(points), origin=layer, **fields)


def _scouted(checkpoints, sigma):
    return checkpoints.lov.from_epoch(sigma), np.full(len(sigma), checkpoints.lov.curve.epoch_mjd_tdb)


def _exact_points(sigma, lateral, propagation, rows):
    return [propagation.encounters.points[row] for row in rows]


def _any_site(states, mjd_tdb, height_km):
    return Site(mjd_tdb, *np.zeros((4, len(states))))


@dataclass
class World:
    trace: Callable
    radius: Callable = lambda t: 2.0 + 0 * t
    shear: float = 0.0
    twist: float = 0.0
    rounding_sigma: float = 0.0
    limits: tuple = (-16.0, 16.0)
    stalls: Callable = lambda sigma, lateral: False
    probes: list = field(default_factory=list)

    def place(self, sigma, lateral):
        return sigma + self.shear * lateral[0] + self.twist * lateral[3] ** 2

    def evaluate(self, sigma, lateral):
        """Return the complex t (n, 6), the trace (n, 2) and its partials (n, 6, 2), by complex-step differentiation."""
        moved = np.vstack([sigma, lateral.T])[..., None] + 1j * STEP * np.eye(6)[:, None]
        t = self.place(moved[0], moved[1:])
        y = np.stack([each + 0 * t for each in self.trace(t, moved[1:])], axis=-1)
        return t, y[:, 0].real, y.imag / STEP

    def points(self, sigma, lateral=None, *, rough):
        """Return for each orbit its point, or why it has none."""
        lateral, shift = np.zeros((len(sigma), 5)) if lateral is None else lateral, 0.0
        if self.rounding_sigma and rough:
            # As with real rounding, each orbit is shifted along the trace by an amount that depends on it alone.
            seeds = np.column_stack([sigma, lateral]).view(np.uint64)
            shift = self.rounding_sigma * np.array([np.random.default_rng(seed).normal() for seed in seeds])
        t, trace, jacobian = self.evaluate(sigma + shift, lateral)
        details = (Exact(*each, _STATE, 0) for each in zip(lateral, jacobian, _DELAY_D * t.imag / STEP, strict=True))
        return list(map(self._answer, sigma.tolist(), *trace.T.tolist(), self.radius(t[:, 0].real).tolist(), details))

    def _answer(self, sigma, xi, zeta, radius, detail):
        if self.stalls(sigma, detail.lateral):
            return Absent.FAILED
        if math.hypot(xi, zeta) > TARGET_PLANE_RADII or not self.limits[0] <= sigma <= self.limits[1]:
            return None
        is_hit = math.hypot(xi, zeta) < radius
        return Point(sigma, MJD_TDB, xi, zeta, *detail.jacobian[0].tolist(), radius, 6.0, is_hit, Target.EARTH, detail)

    def tracer(self, *, rough):
        def trace(probes):
            self.probes += probes
            lateral = np.array([_ON_LOV if each.lateral is None else each.lateral for each in probes])
            return self.points(np.array([each.sigma for each in probes], float), lateral, rough=rough)

        return lambda lov: trace

    def storing_tracer(self, checkpoints, layer):
        def trace(probes):
            answers = self.tracer(rough=False)(checkpoints)(probes)
            rows = iter(_approach_rows([each for each in answers if each], checkpoints.lov.grid, layer).tolist())
            return [each and each._replace(detail=next(rows)) for each in answers]

        return trace

    def brute_force(self, first_t, last_t):
        """The probability of a hit, by a plain sum over the t that can hit and over 2,048 lateral places."""
        lateral, shares = _brute_force_draws()
        total = 0.0
        for rows in np.split(np.arange(2048), 64):  # small arrays stay in the processor's cache
            t, own = first_t + (last_t - first_t) * (np.arange(1000) + shares[rows]) / 1000, lateral[:, rows]
            xi, zeta = self.trace(t, own)
            sigma = (t - self.place(0, own))[xi**2 + zeta**2 < self.radius(t) ** 2]
            total += np.exp(-(sigma[(self.limits[0] <= sigma) & (sigma <= self.limits[1])] ** 2) / 2).sum()
        return float(total * norm.pdf(0) / 2048 * (last_t - first_t) / 1000)

    def run(self, state, steps, partitions):
        """Apply steps that end with the account. As in a real run, only orbits from the epoch suffer from rounding."""
        with (
            mock.patch.object(minima, "quick_tracer", self.tracer(rough=False)),
            mock.patch.object(assessment, "exact_tracer", self.tracer(rough=True)),
            mock.patch.object(integration, "exact_tracer", self.tracer(rough=True)),
            mock.patch.object(near_misses, "exact_tracer", self.tracer(rough=True)),
            mock.patch.object(near_misses, "exact_points", _exact_points),
            mock.patch.object(full_space, "exact_tracer", self.tracer(rough=True)),
            mock.patch.object(paper, "storing_tracer", self.storing_tracer),
            mock.patch.object(refinement, "storing_tracer", self.storing_tracer),
            mock.patch.object(Checkpoints, "scouted", _scouted),
            mock.patch.object(consequences, "site", _any_site),
        ):
            return Searched.of(after(state, steps, partitions))

    def search(self, grid=GRID, spoil=lambda approaches: None, *, densify="off", partitions=1, budget=None, **settings):
        """Run all steps from the sweep to the account. `settings` are fields of `SampledLov`, such as `ip_floor`."""
        lov = FormulaLov(any_curve(), ForceModel(), grid, MJD_TDB + 100, world=self, spoil=spoil, **settings)
        return self.run(first_state(lov, densify, budget), LOV_STEPS, partitions)


@cache
def _brute_force_draws():
    return ndtri(qmc.Sobol(5, seed=1).random(2048)).T[..., None], np.random.default_rng(1).random((2048, 1))


def line(at=0.507, stretching=1e5, offset=0.7, width=1e-4, **more):
    return World(lambda t, lateral: (offset + width * lateral[1], stretching * (t - at)), **more)


def fold(tip, at=0.507, bending=1e7, offset=0.7, width=1e-4, tip_width=0.0, **more):
    """A parabola that comes from negative ζ, and turns back at ζ = `tip`."""

    def trace(t, lateral):
        return offset + width * lateral[1] + 10 * (t - at), tip + tip_width * lateral[2] - bending * (t - at) ** 2

    return World(trace, **more)
