"""GeoJSON and KML, as GDAL reads them."""

import csv
import io
import json

import numpy as np
import pytest
import shapely
from pyogrio import raw

from lovflow.places.outlines import SHARES, Slice, degrees_of, directions, outline
from lovflow.tables.datasets import to_dataset
from lovflow.tables.rows import WAYPOINT, make_rows
from lovflow.views.geography import as_geojson, as_kml
from lovflow.views.records import records
from tests.helpers import lovflow_cli
from tests.released.recipe import output_of

NAME = "<b>&amp; \"]]>'=1 é"


def made_up(start, towards):
    """A corridor of 50° along a great circle and a tenth of a degree wide, with a sample of its places."""
    first, other, generator = directions(*start), directions(*towards), np.random.default_rng(0)
    side = np.cross(first, other) / np.linalg.norm(np.cross(first, other))

    def places(along_rad, across_rad):
        centre = np.outer(np.cos(along_rad), first) + np.outer(np.sin(along_rad), np.cross(side, first))
        return centre + np.outer(across_rad, side)

    along, width_rad = np.radians(np.linspace(0, 50, 40)), np.radians(0.1)
    slices = [Slice.of(places([each, each], [-width_rad, width_rad]), np.ones(2), 0.0) for each in along]
    sample = places(generator.uniform(0, along[-1], 3000), generator.normal(0, width_rad, 3000))
    regions = {sigmas: outline([slices], sample, np.ones(3000), share).region for sigmas, share in SHARES.items()}
    longitude, latitude = degrees_of(places(along, 0 * along)).T
    rows = make_rows(WAYPOINT, 40, mjd_tdb=6e4 + along / 100, latitude_deg=latitude, longitude_deg=longitude, ip=0.01)
    attrs = {"object": NAME, "impactor": 0, "body": "Earth", "date": "2023-02-25", "height_km": 0.0, "notes": []}
    outlines = {sigmas: shapely.geometry.mapping(each) for sigmas, each in regions.items()}
    return to_dataset("corridor", rows, impactor_ip=0.4, outlines=outlines, **attrs), degrees_of(sample)


@pytest.mark.parametrize(("write", "ending"), [(as_geojson, "geojson"), (as_kml, "kml")])
@pytest.mark.parametrize(
    ("start", "towards"),
    [((-10, 160), (20, -150)), ((65, 30), (90, 0)), ((-70, 170), (-89.9, 80))],
    ids=["date line", "north pole", "south pole"],
)
def test_gdal_reads_a_corridor_that_is_cut_at_the_date_line(tmp_path, start, towards, write, ending):
    line, sample = made_up(start, towards)
    file = tmp_path / f"corridor.{ending}"
    file.write_text(write(line, records(line, "corridor")), "ascii")
    _, _, shapes, fields = raw.read(file, max_features=3)
    centre, inner, outer = shapely.from_wkb(shapes)
    assert any(NAME in str(each[0]) for each in fields)
    assert centre.geom_type in ("LineString", "MultiLineString")
    assert all(abs(np.diff(each.coords, axis=0)).max() < 180 for each in shapely.get_parts(centre))
    assert inner.is_valid
    assert outer.is_valid
    held = [shapely.intersects_xy(each, *sample.T).mean() for each in (inner, outer)]
    assert held == pytest.approx(list(SHARES.values()), abs=0.02)
    # On the sphere, a band of three sigmas on either side has 50° by 0.6°.
    equal_area = shapely.transform(
        outer.segmentize(0.2), lambda at: np.column_stack([at[:, 0], np.degrees(np.sin(np.radians(at[:, 1])))])
    )
    assert equal_area.area == pytest.approx(30, rel=0.2)


@pytest.mark.slow
def test_the_command_in_each_format(small_store, yr4_corridor):
    collection = json.loads(lovflow_cli("corridor", small_store, "--impactor", 0, "--format", "geojson").stdout)
    kinds = [each["geometry"]["type"] for each in collection["features"]]
    assert (collection["type"], kinds[:4]) == ("FeatureCollection", ["LineString", *["MultiPolygon"] * 2, "Point"])
    rows = list(csv.DictReader(io.StringIO(output_of("corridor", small_store, "--format", "csv"))))
    assert [float(row["ip"]) for row in rows] == yr4_corridor.ip.values.tolist()
    table = output_of("corridor", small_store, "--height-km", 100).splitlines()
    assert table[0].endswith("at a height of 100 km")
    assert sum(float(row.split()[-1]) for row in table[3:28]) == pytest.approx(9.47e-3, rel=0.01)
