"""The regions of the ground that hold a given share of an impactor's probability.

The impactor is cut across into slices, and each slice's places give an ellipse. A region is all that lies between one
ellipse and the next. The size of the ellipses is not taken from a Gaussian. Instead they grow until the region holds
the wanted share of a sample of hits. Shapes are in degrees of longitude and latitude, as GeoJSON has them.
"""

import math
from itertools import pairwise
from typing import Any, NamedTuple

import antimeridian
import erfa
import numpy as np
import shapely

from lovflow.orbits.constants import Floats

SHARES = {1: 0.6827, 3: 0.9973}  # the share of the probability that the 1σ and 3σ outlines hold
_CIRCLE = np.column_stack([wave(np.linspace(0, 2 * np.pi, 48, endpoint=False)) for wave in (np.cos, np.sin)])
_LEAST_RAD = 5e-8  # the shortest semi-axis of an ellipse: 30 cm on the Earth, so that a region always has an area
_WIDEST_RAD = 2.5  # the longest semi-axis, since an ellipse must keep away from the antipode of its centre
_LEVELS, _HALVINGS = (0.1, 30.0), 8  # the range of sigmas in which bisection finds a region's size, to 2 %
_LIKE_SHARE = 0.1  # one slice can stand for another if their sizes differ by less than this share
_MOST_SIDES = 256  # the most sides that subdivision adds to one piece of a region
_BLUR_SHARE = 0.03  # a straight side on the map may leave the true curve by this share of the region's width


def directions(latitude_deg: Floats, longitude_deg: Floats) -> Floats:
    """Return the unit vectors (..., 3) that point to the given latitudes and longitudes."""
    return erfa.s2c(np.radians(longitude_deg), np.radians(latitude_deg))


def degrees_of(vectors: Floats) -> Floats:
    """Return the longitudes and latitudes (..., 2) of vectors, in degrees."""
    return np.degrees(np.stack(erfa.c2s(vectors), axis=-1))


class Chart(NamedTuple):
    """The azimuthal equidistant projection about one place. Its coordinates are radians to the east and north."""

    axes: Floats  # the rows are unit vectors: to the place, to its east and to its north

    @staticmethod
    def about(centre: Floats) -> "Chart":
        longitude, latitude = erfa.c2s(centre)
        return Chart(erfa.s2c([longitude, longitude + np.pi / 2, longitude], [latitude, 0, latitude + np.pi / 2]))

    def flat(self, vectors: Floats) -> Floats:
        """Project unit vectors (n, 3) to the chart's coordinates (n, 2)."""
        local = vectors @ self.axes.T
        angle = np.arctan2(np.hypot(local[:, 1], local[:, 2]), local[:, 0])
        return local[:, 1:] / np.sinc(angle / np.pi)[:, None]

    def round(self, places: Floats) -> Floats:
        """Convert the chart's coordinates (n, 2) back to unit vectors (n, 3)."""
        angle = np.linalg.norm(places, axis=1, keepdims=True)
        return np.hstack([np.cos(angle), np.sinc(angle / np.pi) * places]) @ self.axes


class Slice(NamedTuple):
    """The ellipse on the ground that describes where the orbits of one cut across an impactor hit."""

    chart: Chart  # centred on the mean impact site
    axes_rad: Floats  # (2, 2): the rows are the ellipse's 1σ semi-axes, the shorter first
    chi2: float  # the cut's χ², less that of the likeliest cut

    @staticmethod
    def of(places: Floats, weight: Floats, chi2: float) -> "Slice":
        """Build a slice from the weighted mean and covariance of impact sites, given as unit vectors (n, 3)."""
        chart = Chart.about(weight @ places)
        offsets = chart.flat(places)
        variances, axes = np.linalg.eigh(offsets.T * weight @ offsets / weight.sum())
        return Slice(chart, (axes * np.sqrt(np.maximum(variances, _LEAST_RAD**2))).T, chi2)

    def ring(self, level: float) -> Floats:
        """Return unit vectors on the ellipse where the total χ², the cut's included, is `level` squared.

        If the cut's own χ² is larger than that, the ellipse shrinks to its centre.
        """
        places = math.sqrt(max(0.0, level**2 - self.chi2)) * _CIRCLE @ self.axes_rad
        return self.chart.round(places / np.maximum(1, np.linalg.norm(places, axis=1, keepdims=True) / _WIDEST_RAD))


def _between(a: Slice, b: Slice, level: float) -> Any:
    """Return the convex hull of two slices' ellipses as a polygon, cut at the date line and closed over any pole."""
    chart = Chart.about(a.chart.axes[0] + b.chart.axes[0])
    hull = shapely.convex_hull(shapely.linestrings(chart.flat(np.vstack([a.ring(level), b.ring(level)]))))
    if not hull.area:
        return shapely.Polygon()
    # A side of length s, at a distance d from a pole, bends by s² / 8 d in longitude and latitude.
    to_pole = max(np.hypot(*chart.axes[0, :2]) - hull.length / 4, _LEAST_RAD)
    side = max(math.sqrt(8 * to_pole * _BLUR_SHARE * min(hull.area / hull.length, 0.01)), hull.length / _MOST_SIDES)
    ring = shapely.get_coordinates(shapely.segmentize(hull, side))[::-1]  # Shapely's hulls run clockwise
    corners = degrees_of(chart.round(ring))
    piece = shapely.Polygon(corners)
    if abs(np.diff(corners[:, 0])).max() > 180 or not piece.exterior.is_ccw:
        piece = antimeridian.fix_polygon(piece, fix_winding=False, great_circle=False)
    return piece if piece.is_valid else piece.buffer(0)


def _thinned(run: list[Slice]) -> list[Slice]:
    """Drop the slices that are so like the last one kept that they would not change the outline."""
    kept = run[:1]
    for each in run[1:-1]:
        last, (least_rad, most_rad) = kept[-1], np.linalg.norm(each.axes_rad, axis=1)
        # A chord of length s leaves a curve that bends like the globe by about s².
        leeway_rad = _BLUR_SHARE * min(least_rad + most_rad / 10, _BLUR_SHARE)
        is_far = erfa.sepp(last.chart.axes[0], each.chart.axes[0]) ** 2 > leeway_rad
        has_grown = abs(math.log(most_rad / np.linalg.norm(last.axes_rad[1]))) > _LIKE_SHARE
        if is_far or has_grown or abs(math.sqrt(each.chi2) - math.sqrt(last.chi2)) > _LIKE_SHARE / 2:
            kept.append(each)
    return kept + run[1:][-1:]


def _pieces(runs: list[list[Slice]], level: float) -> list[Any]:
    """Return the hull of each pair of neighbouring slices, unless both ellipses are empty at this `level`."""
    pairs = (pair for run in runs for pair in pairwise(run if len(run) > 1 else 2 * run))
    return [_between(a, b, level) for a, b in pairs if min(a.chi2, b.chi2) < level**2]


class Outline(NamedTuple):
    """A region of the ground, and the share of the impactor's probability that it holds."""

    region: Any  # a shapely MultiPolygon
    share: float  # measured on the weighted sample of hits


def outline(runs: list[list[Slice]], places: Floats, weight: Floats, share: float) -> Outline:
    """Find the smallest region around the slices that holds `share` of the weighted `places` (n, 3).

    Each run is a list of neighbouring slices, whose ellipses are joined. Bisection finds the size of the ellipses.
    """
    sample, runs = shapely.STRtree(shapely.points(degrees_of(places))), list(map(_thinned, runs))

    def held(pieces: list[Any]) -> float:
        inside = sample.query(np.array(pieces, object), predicate="intersects")[1]
        return float(weight[np.unique(inside)].sum() / weight.sum())

    low, high = _LEVELS
    for _ in range(_HALVINGS):
        level = math.sqrt(low * high)
        low, high = (level, high) if held(_pieces(runs, level)) < share else (low, level)
    pieces = _pieces(runs, high)
    region = shapely.union_all(pieces)
    region = region.simplify(_BLUR_SHARE / 10 * min(region.area / region.length, 1))
    parts = [shapely.geometry.polygon.orient(each) for each in shapely.get_parts(region) if each.area]
    return Outline(shapely.MultiPolygon(parts), held(pieces))
