"""Writes a corridor as GeoJSON (RFC 7946) or as KML."""

import json
import re
from typing import Any
from xml.etree.ElementTree import Element, SubElement, indent, tostring

import antimeridian
import numpy as np
import shapely
import xarray as xr

from lovflow.formats.text import printable
from lovflow.places.outlines import SHARES, degrees_of, directions
from lovflow.views.corridor_listing import thinned, title
from lovflow.views.records import Record

_LONGEST_SIDE_DEG = 1.0  # in longitude; near a pole a longer side would stray from the great circle
_DIGITS = 7  # decimals of a degree, which give about a centimetre
_KML_COLOURS = {"centre line": "ff005ed5", "1-sigma outline": "99009fe6", "3-sigma outline": "55009fe6"}  # aabbggrr
_NOT_IN_XML = re.compile("[\ud800-\udfff\ufffe\uffff]")


def _followed(latitude_deg: Any, longitude_deg: Any) -> Any:
    """Return a line's longitudes and latitudes, adding points on great circles where the longitude changes fast."""
    places = directions(latitude_deg, longitude_deg)
    pieces = np.ceil(abs(np.diff(np.unwrap(longitude_deg, period=360))) / _LONGEST_SIDE_DEG).clip(1).astype(int)
    at = np.concatenate([*(number + np.arange(count) / count for number, count in enumerate(pieces)), [len(pieces)]])
    return degrees_of(np.column_stack([np.interp(at, range(len(places)), each) for each in places.T]))


def centre_line(line: xr.Dataset) -> Any:
    """Return the centre line as a shapely LineString, or a MultiLineString if it has parts or crosses the date line."""
    parts = []
    for part in np.unique(line.part):
        own = (line.part == part).values
        corners = _followed(line.latitude_deg.values[own], line.longitude_deg.values[own])
        whole = shapely.LineString(corners if len(corners) > 1 else corners.repeat(2, axis=0))
        crosses = abs(np.diff(corners[:, 0])).max(initial=0) > 180
        parts += list(shapely.get_parts(antimeridian.fix_line_string(whole, great_circle=False) if crosses else whole))
    return parts[0] if len(parts) == 1 else shapely.MultiLineString(parts)


def _features(line: xr.Dataset, points: list[Record]) -> list[tuple[Any, Record]]:
    """Return the shape and the properties of the centre line, of each outline and of each point."""
    shared = {key: line.attrs[key] for key in ("object", "impactor", "body", "date", "height_km")}
    features = [(centre_line(line), {"kind": "centre line", **shared, "ip": line.impactor_ip})]
    for sigmas, region in line.outlines.items():
        own = {"kind": f"{sigmas}-sigma outline", **shared, "sigmas": sigmas, "ip": SHARES[sigmas] * line.impactor_ip}
        features.append((shapely.geometry.shape(region), own))
    features += [(shapely.Point(row["longitude_deg"], row["latitude_deg"]), {"kind": "point"} | row) for row in points]
    return [(shapely.transform(shape, lambda corners: corners.round(_DIGITS)), own) for shape, own in features]


def as_geojson(line: xr.Dataset, rows: list[Record]) -> str:
    """Return a FeatureCollection of the centre line, the outlines, and a point with the values of each of `rows`."""
    features = (
        json.dumps({"type": "Feature", "properties": own, "geometry": shapely.geometry.mapping(shape)}, allow_nan=False)
        for shape, own in _features(line, rows)
    )
    return (
        f'{{"type": "FeatureCollection", "notes": {json.dumps(line.notes)}, "features": [\n'
        + ",\n".join(features)
        + "\n]}"
    )


def _add(parent: Element, path: str, text: object = None) -> Element:
    """Add nested XML elements along a path like "a/b/c", and return the innermost, which holds `text`."""
    for tag in path.split("/"):
        parent = SubElement(parent, tag)
    parent.text = None if text is None else _NOT_IN_XML.sub("?", printable(str(text)))
    return parent


def _add_shape(parent: Element, shape: Any) -> None:
    def corners(ring: Any) -> str:
        return " ".join(f"{x!r},{y!r}" for x, y in ring.coords)

    if shape.geom_type.startswith("Multi"):
        several = _add(parent, "MultiGeometry")
        for each in shape.geoms:
            _add_shape(several, each)
        return
    own = _add(parent, shape.geom_type)
    if shape.geom_type != "Point":
        _add(own, "tessellate", 1)
    if shape.geom_type == "Polygon":
        _add(own, "outerBoundaryIs/LinearRing/coordinates", corners(shape.exterior))
        for hole in shape.interiors:
            _add(own, "innerBoundaryIs/LinearRing/coordinates", corners(hole))
    else:
        _add(own, "coordinates", corners(shape))


def as_kml(line: xr.Dataset, rows: list[Record]) -> str:
    """Return a KML document with the centre line, the outlines, and a selection of the points.

    It has no `description` elements, because viewers interpret those as HTML.
    """
    root = Element("kml", xmlns="http://www.opengis.net/kml/2.2")
    document = _add(root, "Document")
    _add(document, "name", "; ".join([f"{line.attrs['object']}: {title(line)}", *line.notes]))
    for shape, own in _features(line, thinned(rows)):
        mark = _add(document, "Placemark")
        _add(mark, "name", own["time"][11:19] if "time" in own else f"{own['object']}: {own['kind']}")
        if colour := _KML_COLOURS.get(own["kind"]):
            style = _add(mark, "Style")
            _add(style, "LineStyle/color", colour)
            _add(style, "PolyStyle/color", colour)
        data = _add(mark, "ExtendedData")
        for key, value in own.items():
            if value is not None and key != "object":  # a viewer may show these as HTML too
                _add(SubElement(data, "Data", name=key), "value", value)
        _add_shape(mark, shape)
    indent(root)
    return '<?xml version="1.0" encoding="UTF-8"?>\n' + tostring(root, "us-ascii").decode()
