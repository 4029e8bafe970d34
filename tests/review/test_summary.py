"""Tables, against Shapely's exact overlay and pyproj's geodesics."""

import csv

import numpy as np
import pyproj
import pytest
import shapely
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from pyogrio import raw

from hetcd_xr import HetcdError

from ..helpers import CRS, TRANSFORM, write, write_shapes

FLOOD, CLOUD = shapely.box(20, 10, 70, 50), shapely.box(0, 60, 30, 80)
SCENE = shapely.box(0, 0, 100, 80)
STATES = ["changed", "unchanged", "unobserved"]


def known(crs=CRS, transform=TRANSFORM):
    rows, columns = np.indices((80, 100)) + 0.5
    inside = [shapely.contains_xy(shape, columns, rows) for shape in (FLOOD, CLOUD)]
    change = np.select(inside, [1, 255], 0).astype("u1")
    coords = {"y": (transform @ (0, rows[:, 0]))[1], "x": (transform @ (columns[0], 0))[0]}
    variables = {"change": (("y", "x"), change), "difference": (("y", "x"), change * 1.0)}
    return xr.Dataset(variables, coords).rio.write_crs(crs).chunk(32)


def parts(shape):
    return [shape & FLOOD, (shape & SCENE) - FLOOD - CLOUD, (shape - SCENE) | (shape & CLOUD)]


corners = st.tuples(st.integers(-200, 1200), st.integers(-200, 1000))


@settings(max_examples=12)
@given(st.lists(corners, min_size=1, max_size=4))
def test_a_zone_gets_its_exact_share_of_each_state(tmp_path_factory, points):
    zone = (
        shapely.multipoints(np.array(points) / 10) | shapely.Point(50, 55).buffer(2)
    ).convex_hull
    file = write_shapes(tmp_path_factory.mktemp("zone") / "a.gpkg", [zone])
    row = known().hetcd.summary(file).iloc[0]
    expected = shapely.area(parts(zone)) * 100
    np.testing.assert_allclose(row[STATES].astype(float), expected, rtol=1e-3, atol=2)


@pytest.mark.parametrize(
    ("crs", "step", "north"), [("EPSG:4326", 0.01, 70), ("EPSG:3857", 50, 9e6)]
)
def test_areas_are_true_in_any_crs(crs, step, north):
    transform = TRANSFORM.translation(10, north) @ TRANSFORM.scale(step, -step)
    to_degrees = pyproj.Transformer.from_crs(crs, 4326, always_xy=True).transform
    outline = to_degrees(*(transform @ shapely.get_coordinates(FLOOD.segmentize(1)).T))
    expected = abs(pyproj.Geod(ellps="WGS84").polygon_area_perimeter(*outline)[0])
    assert known(crs, transform).hetcd.summary().changed.item() == pytest.approx(expected, rel=1e-3)


def test_buildings_roads_people_and_classes(tmp_path):
    spots = [(25.1, 15.1), (31.9, 31.9), (90, 70), (5, 70), (104, 10)]
    houses = write_shapes(tmp_path / "a.gpkg", [shapely.Point(s).buffer(0.3) for s in spots])
    assert known().hetcd.summary(of=houses).iloc[0].tolist() == [2, 1, 2, "count"]

    road = shapely.LineString([(-10, 90), (40, 20.3), (95, 33)])
    found = known().hetcd.summary(of=write_shapes(tmp_path / "b.gpkg", [road]))
    np.testing.assert_allclose(found[STATES].iloc[0], shapely.length(parts(road)) * 10, rtol=2e-3)

    coarse = TRANSFORM @ TRANSFORM.scale(10)
    people = write(tmp_path / "c.tif", np.full((8, 10), 50, "f4"), coarse)
    np.testing.assert_allclose(known().hetcd.summary(of=people)[STATES], [[1000, 2700, 300]], 1e-3)

    cover = write(tmp_path / "d.tif", np.repeat([[3, 8]], 5, 1).repeat(8, 0).astype("u1"), coarse)
    table = known().hetcd.summary(cover, of=houses)
    assert table[STATES].T.to_dict("list") == {3: [2, 0, 1], 8: [0, 1, 0]}


def test_bad_layers_are_refused_or_mended(tmp_path):
    bow = write_shapes(
        tmp_path / "a.gpkg", [shapely.Polygon([(20, 10), (40, 30), (40, 10), (20, 30)])], id_=["x"]
    )
    assert known().hetcd.summary(bow).changed.item() == pytest.approx(200 * 100, rel=0.01)
    with pytest.raises(HetcdError, match=r"no field 'name'. Choose from: id_"):
        known().hetcd.summary(bow, field="name")
    far = write_shapes(tmp_path / "b.gpkg", [shapely.box(0, 90_000, 10, 90_010)])
    for option in ("by", "of"):
        with pytest.raises(HetcdError, match="Check its CRS and place"):
            known().hetcd.summary(**{option: far})


def test_the_command_prints_and_writes(hetcd):
    known().hetcd.to_cog("out")
    halves = [shapely.box(0, 0, 50, 80), shapely.box(50, 0, 100, 80)]
    write_shapes("zones.gpkg", halves, name=["=cmd()", "Évora\x1b[2J"])
    code, out, _ = hetcd("summary out --by zones.gpkg -o a.csv")
    assert code == 0 and "\x1b" not in out
    assert out.splitlines()[1].split() == ["=cmd()", "0.120", "0.220", "0.060"]
    with open("a.csv", encoding="utf-8-sig") as file:
        assert next(csv.DictReader(file))["name"] == "'=cmd()"
    assert hetcd("summary out --by zones.gpkg -o a.gpkg")[0] == 0
    assert raw.read("a.gpkg")[0]["fields"].tolist() == ["name", *STATES, "unit"]
    assert "computed from" in hetcd("summary out --by zones.gpkg -o zones.gpkg --overwrite")[2]
