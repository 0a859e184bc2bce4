"""Gauss-Legendre collocation with eight nodes, of order 16, for x″ = a.

Within a step of length h the acceleration is the polynomial through its values aⱼ at the fractions cⱼ of the
step. Integrating that once and twice gives the velocity and the position at any fraction τ:

    v(τ) = v₀ + h Σ Vⱼ(τ) aⱼ,        x(τ) = x₀ + h τ v₀ + h² Σ Xⱼ(τ) aⱼ.
"""

from fractions import Fraction
from typing import Any

import numpy as np
from numpy.polynomial import legendre, polynomial

from lovflow.dynamics.compiler import inlined, internal
from lovflow.dynamics.lanes import WIDTH, Lanes, Stack, Vector, lanes, vector

NODES = WIDTH  # the ephemeris is evaluated with one node in each lane
FRACTIONS = (legendre.leggauss(NODES)[0] + 1) / 2
GAPS = np.diff(FRACTIONS, prepend=0)
KICKS = (GAPS + np.append(0, GAPS[:-1])) / 2  # the velocity steps of a leapfrog integration from node to node


def _basis(integrations: int) -> list[Any]:
    """Return the nodes' Lagrange polynomials in u = 2τ - 1, integrated `integrations` times over τ from 0.

    The arithmetic is in exact fractions, because a rounding error here would bias every step in the same way.
    """
    roots = [2 * Fraction(fraction) - 1 for fraction in FRACTIONS]
    basis = []
    for root in roots:
        product = polynomial.polyfromroots(np.array([other for other in roots if other != root]))
        series = product / polynomial.polyval(root, product)
        basis.append(polynomial.polyint(series, integrations, lbnd=-1, scl=Fraction(1, 2)))
    return basis


def _weights(basis: list[Any]) -> Any:
    """Evaluate the basis polynomials (columns) at each node and at the end of the step (rows)."""
    points = [2 * Fraction(fraction) - 1 for fraction in (*FRACTIONS, 1)]
    return np.array([[float(polynomial.polyval(u, series)) for series in basis] for u in points])


_BASES = [_basis(integrations) for integrations in range(3)]
# Row i holds the weights at node i; row END those at the end of the step.
VELOCITY_WEIGHTS, POSITION_WEIGHTS = _weights(_BASES[1]), _weights(_BASES[2])
END = NODES
_SERIES = np.array([[[*series, 0, 0][: NODES + 2] for series in basis] for basis in _BASES], dtype=float)


@inlined
def weighted(weights: Any, row: int, accelerations: Stack, first: int) -> Vector:
    """Return the sum of weights[row, j] accelerations[first + j] over the nodes j."""
    total = weights[row, 0] * accelerations[first]
    for node in range(1, NODES):
        total += weights[row, node] * accelerations[first + node]
    return total


@internal
def dense_weights(fraction: Lanes, weights: Stack) -> None:
    """Fill `weights` with what `interpolate` needs at this fraction of the step.

    There are NODES weights each for the acceleration, the velocity and the position, in that order.
    """
    u = 2 * fraction - 1
    for order in range(3):
        for node in range(NODES):
            value = lanes(0.0)
            for power in range(NODES + 1, -1, -1):
                value = value * u + _SERIES[order, node, power]
            weights[order * NODES + node] = value


@internal
def interpolate(
    weights: Stack, fraction: Lanes, step_d: float, starts: Stack, accelerations: Stack, column: int
) -> tuple[Vector, Vector, Vector]:
    """Return the position, velocity and acceleration of the orbit (column 0) or of a variation within a step."""
    a = v = x = vector(0.0, 0.0, 0.0)
    for node in range(NODES):
        value = accelerations[column * NODES + node]
        a += weights[node] * value
        v += weights[NODES + node] * value
        x += weights[2 * NODES + node] * value
    x0, v0 = starts[2 * column], starts[2 * column + 1]
    return x0 + step_d * (fraction * v0 + step_d * x), v0 + step_d * v, a
