"""The grid of nodes over range and range rate, and orbits drawn from its cells.

A node has the angles that fit best there. The probability of a place is exp(-χ²/2) times the prior.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.ndimage import binary_dilation

from lovflow.orbits.constants import AU_D_KM_S, Floats, Ints, Mask
from lovflow.ranging.frame import ANGLES, RANGE, RATE, ObserverFrame
from lovflow.ranging.ladder import REACH_SIGMAS, Ladder
from lovflow.ranging.settling import settle
from lovflow.tables.rows import NODE, NodeRows, make_rows

COLUMNS = 25  # this many nodes span a window of range rates, which is one for every half sigma
_WIDENINGS = 6
_EDGE_CHI2 = (REACH_SIGMAS - 1) ** 2  # a window whose edge fits better than this has cut the region short
_NEGLIGIBLE = 1e-12  # a cell with less probability than this gets no orbit


def _points(nodes: NodeRows) -> Floats:
    """Convert nodes to points in the coordinates of `ObserverFrame`."""
    return np.column_stack([nodes["angles"], nodes["range_rate_km_s"] / AU_D_KM_S, nodes["range_au"]])


def _nodes(frame: ObserverFrame, centres: Floats, windows: Floats) -> NodeRows:
    """Return the nodes (n, COLUMNS) of n rungs, evenly spaced across each window and with their angles fitted."""
    points = np.repeat(centres, COLUMNS, axis=0)
    points[:, RATE] = np.linspace(windows[:, 0], windows[:, 1], COLUMNS, axis=1).ravel()
    points, chi2, *_ = settle(frame, points)
    place = {"angles": points[:, ANGLES], "range_rate_km_s": points[:, RATE] * AU_D_KM_S, "range_au": points[:, RANGE]}
    allowed = frame.is_allowed(points) & np.isfinite(chi2)
    return make_rows(NODE, len(points), chi2=chi2, allowed=allowed, **place).reshape(-1, COLUMNS)


def nodes_of(frame: ObserverFrame, ladder: Ladder) -> tuple[NodeRows, bool]:
    """Return the grid's NODE rows, and whether they cover all of the region.

    The nodes lie on the rungs within the region and on their neighbours. A window is widened, a few times at most,
    while orbits at its edge still fit.
    """
    rungs, is_live = ladder.rungs.copy(), ladder.is_live
    kept, live = np.flatnonzero(binary_dilation(is_live)), np.flatnonzero(is_live)
    # A rung beyond the prior's limit has no window of its own, and borrows that of the nearest rung in the region.
    for rung in kept[np.isinf(rungs["score"][kept])]:
        lender = rungs[live[np.abs(live - rung).argmin()]]
        rungs["window"][rung], rungs["point"][rung, :RANGE] = lender["window"], lender["point"][:RANGE]
    rungs, is_live = rungs[kept], is_live[kept]
    nodes, windows = _nodes(frame, rungs["point"], rungs["window"]), rungs["window"]
    excess = rungs["score"] - rungs["score"].min() - rungs["chi2"]
    for widened in range(_WIDENINGS + 1):
        edges = nodes[:, [0, -1]]
        with np.errstate(invalid="ignore"):
            is_short = is_live[:, None] & edges["allowed"] & (edges["chi2"] + excess[:, None] < _EDGE_CHI2)
        if not (rows := is_short.any(axis=1)).any() or widened == _WIDENINGS:
            break
        windows = windows + is_short * np.diff(windows) * [-0.3, 0.3]
        nodes[rows] = _nodes(frame, rungs["point"][rows], windows[rows])
    nodes["region"] = ladder.regions()[0][kept, None]
    return nodes.ravel(), ladder.is_resolved and not rows.any() and not is_live[[0, -1]].any()


def corners(values: np.ndarray) -> np.ndarray:
    """Rearrange values at the nodes (n, ...) into the values at the four corners of each cell (4, cells, ...)."""
    grid = values.reshape(-1, COLUMNS, *values.shape[1:])
    return np.stack([grid[:-1, :-1], grid[:-1, 1:], grid[1:, :-1], grid[1:, 1:]]).reshape(4, -1, *values.shape[1:])


class Draw(NamedTuple):
    """Drawn orbits with their weights, which are yet to be divided by their sum. χ² is relative to the best node."""

    points: Floats
    weight: Floats
    chi2: Floats
    region: Ints
    is_converged: Mask


@dataclass(frozen=True, eq=False)
class Surface:
    """The grid of fitted nodes over range and range rate. A cell is the area between four neighbouring nodes."""

    frame: ObserverFrame
    nodes: NodeRows

    @property
    def points(self) -> Floats:
        return _points(self.nodes)

    @cached_property
    def best_chi2(self) -> float:
        return float(self.nodes["chi2"][self.nodes["allowed"]].min())

    @cached_property
    def probability(self) -> Floats:
        """Return the rough probability of each cell, from its area and the likelihood at its corners."""
        allowed, points = corners(self.nodes["allowed"]), corners(self.points)
        likelihood = np.exp(-np.where(allowed, corners(self.nodes["chi2"]) - self.best_chi2, np.inf) / 2)
        area = (points[2] - points[0])[:, RANGE] * (points[1] - points[0] + points[3] - points[2])[:, RATE]
        mass = area * likelihood.sum(axis=0) / np.maximum(allowed.sum(axis=0), 1)
        return np.where(mass > _NEGLIGIBLE * mass.sum(), mass / mass.sum(), 0)

    def around(self, nodes: Mask) -> Mask:
        """Return a mask of the cells that have one of the marked nodes as a corner, and of their neighbours."""
        return binary_dilation(corners(nodes).any(axis=0).reshape(-1, COLUMNS - 1), np.ones((3, 3), bool)).ravel()

    def draw(self, shares: Floats, count: int, seed: list[int], part: slice = slice(None)) -> Draw:
        """Draw `count` weighted orbits, and return the slice `part` of them.

        The orbits fall on the cells in proportion to `shares`, and evenly within each. Each has its angles fitted where
        it falls, and they are then perturbed at random according to their covariance.
        """
        random = np.random.default_rng(seed)
        (offset, outward, across), normal = random.random((3, count))[:, part], random.standard_normal((count, 4))[part]
        total = np.cumsum(shares)
        cell = np.searchsorted(total, (np.arange(count)[part] + offset) / count * total[-1], side="right")
        at = corners(self.points)[:, cell]
        near, far = (at[row] + across[:, None] * (at[row + 1] - at[row]) for row in (0, 2))
        points, log_step = near + outward[:, None] * (far - near), np.log(far[:, RANGE] / near[:, RANGE])
        points[:, RANGE] = near[:, RANGE] * np.exp(outward * log_step)
        width = (1 - outward) * (at[1] - at[0])[:, RATE] + outward * (at[3] - at[2])[:, RATE]

        points, chi2, factor, is_converged = settle(self.frame, points)
        likelihood = np.exp(-np.where(self.frame.is_allowed(points), chi2 - self.best_chi2, np.inf) / 2)
        weight = likelihood * points[:, RANGE] * log_step * width * total[-1] / (count * shares[cell])
        points[:, ANGLES] += np.linalg.solve(factor, normal[..., None])[..., 0]
        chi2 = chi2 - self.best_chi2 + (normal**2).sum(axis=1)
        return Draw(points, weight, chi2, corners(self.nodes["region"])[0, cell], is_converged)
