"""Revising a map, leaving ground out, and the files and figures in which it is delivered."""

import json

import numpy as np
import pystac
import pytest
import rasterio
import shapely
from matplotlib import pyplot
from pyogrio import raw

import hetcd_xr
from hetcd_xr import HetcdError

from ..helpers import TRANSFORM, pair, write, write_shapes


@pytest.mark.parametrize(
    "options",
    [{"threshold": 1.3}, {"sensitivity": 3, "min_area": "0.5 ha"}, {"min_area": 3000}],
)
def test_revise_gives_the_map_of_detect(example, result, options, tmp_path):
    result.hetcd.to_zarr(tmp_path / "a.zarr")
    revised = hetcd_xr.open_result(tmp_path / "a.zarr").hetcd.revise(**options)
    expected = example.hetcd.detect(tile_size=128, **options)
    assert not revised.change.equals(result.change)
    np.testing.assert_array_equal(revised.change, expected.change)
    assert revised.attrs["threshold"] == pytest.approx(expected.attrs["threshold"])
    assert all(name in revised.attrs["revised"] for name in options)


def test_edits_outlast_a_later_threshold(result, tmp_path):
    boxes = [shapely.box(0, 0, 50, 40), shapely.box(20, 20, 300, 200)]
    edits = write_shapes(tmp_path / "a.gpkg", boxes, changed=[1, 0])
    expected = (result.difference > 1).values
    expected[:40, :50], expected[20:200, 20:300] = True, False
    np.testing.assert_array_equal(
        result.hetcd.revise(edits=edits).hetcd.revise(threshold=1).change, expected
    )


def test_each_gap_has_its_reason(example, result, tmp_path):
    radar, often = example.after.values.copy(), np.zeros((100, 120), "u1")
    radar[:, :10], often[20:40, 10:30], often[50:] = np.nan, 95, 80
    water = write(tmp_path / "water.tif", often, TRANSFORM @ TRANSFORM.scale(3))
    quarry = write_shapes(tmp_path / "quarry.gpkg", [shapely.box(300, 200, 330, 240)])
    layers = {"permanent water": (water, ">", 80), "quarry": quarry}
    expected = np.zeros((300, 360))
    expected[:10], expected[60:120, 30:90], expected[200:240, 300:330] = 2, 5, 6
    after = example.after.copy(data=radar)
    for found in (
        pair(example.before, after, exclude=layers).hetcd.detect(),
        pair(example.before, after).hetcd.detect().hetcd.revise(exclude=layers),
    ):
        np.testing.assert_array_equal(found.excluded, expected)
        np.testing.assert_array_equal(found.change == 255, expected > 0)
        assert found.excluded.flag_meanings.endswith("permanent_water quarry")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"threshold": 1, "sensitivity": 2}, "not both"),
        ({"min_area": "2 acres"}, "2 ha"),
        ({"exclude": {"steep": ("slope", ">", 15)}}, "needs a `dem`"),
        ({"exclude": {"water": ("a.tif", "=>", 1)}}, "Unknown comparison"),
        ({"exclude": ["a.tif"]}, "must name each"),
    ],
)
def test_a_revision_that_cannot_be_made_is_refused(result, options, message):
    with pytest.raises(HetcdError, match=message):
        result.hetcd.revise(**options)


@pytest.mark.parametrize("suffix", ["shp", "kml", "fgb"])
def test_polygons_in_each_format(result, tmp_path, suffix):
    result.hetcd.to_vector(tmp_path / "plain.gpkg")
    result.hetcd.to_vector(tmp_path / f"a.{suffix}", simplify=2)
    plain, simple = (
        shapely.from_wkb(raw.read(tmp_path / n)[2]) for n in ("plain.gpkg", f"a.{suffix}")
    )
    assert len(plain) == len(simple) and shapely.is_valid(simple).all()
    assert shapely.count_coordinates(simple) < shapely.count_coordinates(plain) / 3


def test_a_folder_has_a_stac_item_and_unchanged_ground_is_clear(result, tmp_path):
    result.assign_attrs(date_after="2023-09-07").hetcd.to_cog(tmp_path)
    item = pystac.Item.from_file(tmp_path / "item.json")
    assert f"{item.datetime:%F}" == "2023-09-07"
    np.testing.assert_allclose(item.bbox, result.rio.transform_bounds("EPSG:4326"), atol=1e-5)
    with rasterio.open(item.assets["change"].get_absolute_href()) as file:
        assert file.colormap(1)[0][3] == 0 and file.colormap(1)[1] == (0xD5, 0x5E, 0, 255)
    assert (
        json.loads((tmp_path / "item.json").read_text())["properties"]["proj:code"] == "EPSG:32633"
    )


def test_one_map_in_the_users_axes_and_a_pair_before_any_run(example, result, tmp_path):
    zones = write_shapes(tmp_path / "a.gpkg", [shapely.box(10, 10, 90, 90)])
    figure, axes = pyplot.subplots()
    assert result.hetcd.plot(ax=axes, by=zones, label="Flooded", over="before") is figure
    assert [text.get_text() for text in axes.get_legend().texts] == ["Flooded"]
    west, south, east, north = result.rio.bounds()
    assert axes.axis() == (west, east, south, north) and len(axes.collections) == 1
    (bar,) = axes.artists
    assert bar.txt_label.get_text() == "500 m"
    assert bar.size_bar.get_children()[0].get_width() == pytest.approx(500, rel=1e-3)
    assert [each.get_title() for each in example.hetcd.plot().axes] == [
        "Before (optical)",
        "After (sar)",
    ]
