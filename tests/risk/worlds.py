"""Encounters given by a formula in the full space, so that the whole search runs with no propagation.

A world's orbits pass the target at `trace(t, lateral)`, where t = σ + shear · lateral[0] + twist · lateral[3]².
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cache
from typing import NamedTuple
from unittest import mock

import numpy as np
from scipy.special import ndtri
from scipy.stats import norm, qmc

import lovflow
from lovflow.dynamics.model import TARGET_PLANE_RADII, ForceModel
from lovflow.dynamics.target_plane import ellipse
from lovflow.lov.linear import linear_curve
from lovflow.lov.sampling import index_at, uniform_grid
from lovflow.orbits.fate import Fate
from lovflow.probing.checkpoints import Checkpoints
from lovflow.probing.lockstep import Absent
from lovflow.probing.point import Point
from lovflow.probing.sampled_lov import SampledLov
from lovflow.probing.tracers import Exact
from lovflow.returns.classification import pieces_to_search, runs_of_hits
from lovflow.risk import assessment, integration, merging
from lovflow.risk.completeness import account_for, tally
from lovflow.risk.links import link
from lovflow.risk.self_check import violations
from lovflow.search import minima
from lovflow.tables.codes import Layer, Target
from lovflow.tables.rows import APPROACH, ATTEMPT, SAMPLE, make_rows
from tests.helpers import YR4
from tests.returns.whole import group_sweep

MJD_TDB, STEP = 70000.0, 1e-30
GRID = uniform_grid(150, 3)
_DELAY_D = 1e-6  # for each unit of t: only its direction tells anything, since all orbits pass at MJD_TDB


@cache
def any_curve():
    return linear_curve(lovflow.read(YR4), np.eye(6)[0])


class Searched(NamedTuple):
    approaches: np.ndarray
    returns: np.ndarray
    minima: np.ndarray
    impactors: np.ndarray
    account: object
    violations: list

    @property
    def ip(self):
        return self.impactors["ip"].sum()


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

    def point(self, sigma, lateral=None, *, rough=True):
        lateral = np.zeros(5) if lateral is None else lateral
        if self.stalls(sigma, lateral):
            return Absent.FAILED
        # As with real rounding, each orbit is shifted along the trace by an amount that depends on it alone.
        seed = np.append(sigma, lateral).view(np.uint64)
        shift = self.rounding_sigma * np.random.default_rng(seed).normal() if self.rounding_sigma and rough else 0
        moved = np.append(sigma + shift, lateral)[:, None] + 1j * STEP * np.eye(6)
        t = self.place(moved[0], moved[1:])
        y = np.array([each + 0 * t for each in self.trace(t, moved[1:])])
        (xi, zeta), jacobian, radius = y[:, 0].real.tolist(), y.imag.T / STEP, float(self.radius(t[0].real))
        if math.hypot(xi, zeta) > TARGET_PLANE_RADII or not self.limits[0] <= sigma <= self.limits[1]:
            return None
        detail = Exact(lateral, jacobian, _DELAY_D * t.imag / STEP, np.zeros(6), 0)
        is_hit = math.hypot(xi, zeta) < radius
        return Point(sigma, MJD_TDB, xi, zeta, *jacobian[0].tolist(), radius, 6.0, is_hit, Target.EARTH, detail)

    def tracer(self, *, rough):
        def trace(probes):
            self.probes += probes
            return [self.point(each.sigma, each.lateral, rough=rough) for each in probes]

        return lambda lov: trace

    def brute_force(self, first_t, last_t):
        """The probability of a hit, by a plain sum over the t that can hit and over 2,048 lateral places."""
        lateral = ndtri(qmc.Sobol(5, seed=1).random(2048)).T[..., None]
        step = (last_t - first_t) / 1000
        t = first_t + step * (np.arange(1000) + np.random.default_rng(1).random((2048, 1)))
        sigma = t - self.place(0, lateral)
        hits = np.hypot(*np.broadcast_arrays(*self.trace(t, lateral))) < self.radius(t)
        hits &= (self.limits[0] <= sigma) & (sigma <= self.limits[1])
        return float((hits * norm.pdf(sigma)).sum(axis=1).mean() * step)

    def sweep(self, grid):
        points = [point for sigma in grid.tolist() if (point := self.point(sigma, rough=False))]
        stretching, width, _ = ellipse(np.reshape([point.detail.jacobian for point in points], (-1, 6, 2)))
        fields = {name: [getattr(point, name) for point in points] for name in Point._fields[:-1]}
        va_index = index_at(grid, fields["sigma"])
        return make_rows(
            APPROACH, len(points), va_index=va_index, origin=Layer.SWEEP, stretching=stretching, width=width, **fields
        )

    def search(self, grid=GRID, spoil=lambda approaches: None):
        """All from the sweep to the self-check. As in a real run, only the search's own points are free of rounding."""
        lov = SampledLov(any_curve(), ForceModel(), grid, MJD_TDB + 100)
        vars(lov).update(sigma_limits=self.limits, rounding_sigma=self.rounding_sigma)
        approaches = self.sweep(grid)
        spoil(approaches)
        grouped = group_sweep(approaches, grid)
        with (
            mock.patch.object(minima, "quick_tracer", self.tracer(rough=False)),
            mock.patch.object(assessment, "exact_tracer", self.tracer(rough=True)),
            mock.patch.object(integration, "exact_tracer", self.tracer(rough=True)),
        ):
            everywhere = np.ones(len(grouped.returns), bool)
            pieces = pieces_to_search(lov, grouped, everywhere, runs_of_hits(lov, grouped, everywhere))
            found = minima.find_minima(Checkpoints(lov), pieces, lov.ip_floor)
            found, impactors = merging.settle(
                lov, found, *assessment.assess(lov, merging.candidates(lov, found, lov.ip_floor))
            )
            sampled = integration.integrate(lov, integration.impactors_to_sample(impactors, found))
        impactors, found = integration.with_estimates(impactors, found, sampled)
        approaches, counted = tally(lov, grouped, np.ones(len(approaches), bool), found)
        grouped, start_ids = grouped._replace(approaches=approaches), approaches["return_id"][found["approach"]]
        link(grouped.returns, approaches[approaches["impact"]], found, start_ids, impactors)
        samples = make_rows(SAMPLE, len(grid), sigma=grid, fate=Fate.COMPLETED)
        account = account_for(grid, samples, grouped.returns, np.zeros(0, ATTEMPT), impactors, [counted])
        return Searched(*grouped, found, impactors, account, violations(grid, self.limits, *grouped, found, impactors))


def line(at=0.507, stretching=1e5, offset=0.7, width=1e-4, **more):
    return World(lambda t, lateral: (offset + width * lateral[1], stretching * (t - at)), **more)


def fold(tip, at=0.507, bending=1e7, offset=0.7, width=1e-4, tip_width=0.0, **more):
    """A parabola that comes from negative ζ, and turns back at ζ = `tip`."""

    def trace(t, lateral):
        return offset + width * lateral[1] + 10 * (t - at), tip + tip_width * lateral[2] - bending * (t - at) ** 2

    return World(trace, **more)
