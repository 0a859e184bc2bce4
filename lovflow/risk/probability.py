"""Impact probabilities on a target plane. Lengths are in radii of the target."""

import math
from collections.abc import Sequence

import numpy as np
from scipy.interpolate import CubicHermiteSpline
from scipy.special import i0e

from lovflow.dynamics.target_plane import ellipse
from lovflow.lov.sampling import probability_between
from lovflow.orbits.constants import Floats
from lovflow.probing.point import Point

LEAST_WIDTH = 1e-4  # as in OrbFit
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(96)
_SAMPLES_PER_PIECE = 16


def principal_axes(jacobian: Floats) -> tuple[float, float, Floats, Floats]:
    """Stretching, width, and the unit major and minor axes, of one Jacobian (N, 2)."""
    (stretching,), (width,), (major,) = ellipse(jacobian[None])
    return max(stretching, LEAST_WIDTH), max(width, LEAST_WIDTH), major, np.array([major[1], -major[0]])


def linearised_probability(mean: Floats, jacobian: Floats, radius: float) -> float:
    """The Gaussian with this mean and the covariance JᵀJ, integrated over the disk about the origin.

    Along the major axis it is integrated in closed form; across it, by Gauss-Legendre in u = radius · sin θ.
    """
    stretching, width, major, minor = principal_axes(jacobian)
    u0, v0 = float(mean @ minor), float(mean @ major)
    low, high = (math.asin(min(1, max(-1, (u0 + side * 8 * width) / radius))) for side in (-1, 1))
    angle = (high + low) / 2 + (high - low) / 2 * _NODES
    half_chord = radius * np.cos(angle)
    density = np.exp(-(((radius * np.sin(angle) - u0) / width) ** 2) / 2) / (width * math.sqrt(2 * math.pi))
    along = probability_between((-half_chord - v0) / stretching, (half_chord - v0) / stretching)
    return min(1.0, float(np.sum(_WEIGHTS * density * along * half_chord)) * (high - low) / 2)


def trace_probability(points: Sequence[Point], width: float, radius: float) -> float:
    """The probability along a curved trace through `points`, each LOV orbit being blurred by `width`."""
    nodes = np.array([point.sigma for point in points])
    traces = [(point.xi, point.zeta) for point in points]
    spline = CubicHermiteSpline(nodes, traces, [(point.dxi_dsigma, point.dzeta_dsigma) for point in points])
    edges = np.interp(
        np.arange((len(nodes) - 1) * _SAMPLES_PER_PIECE + 1) / _SAMPLES_PER_PIECE, range(len(nodes)), nodes
    )
    distance = np.hypot(*spline((edges[1:] + edges[:-1]) / 2).T)[:, None] / width
    # Rice's distribution of the blurred distance, integrated up to the rim.
    low, high = (np.clip(distance + side * 8, 0, radius / width) for side in (-1, 1))
    r = (high + low) / 2 + (high - low) / 2 * _NODES
    inside = np.sum(_WEIGHTS * r * np.exp(-((r - distance) ** 2) / 2) * i0e(r * distance) * (high - low) / 2, axis=1)
    return float(np.sum(inside * probability_between(edges[:-1], edges[1:])))
