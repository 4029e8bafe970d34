"""Examples correct a map, in whatever form they come."""

import json

import numpy as np
import pytest
import xarray as xr
from pyproj import Transformer
from scipy.spatial.distance import cdist

from hetcd_xr import HetcdError, HetcdWarning
from hetcd_xr.decisions import correction
from hetcd_xr.methods import DETECTORS

from ..helpers import CRS, MODALITY, TRANSFORM, assert_same, kappa, landscape, pair, write

pytestmark = pytest.mark.filterwarnings("ignore:The map is doubtful")
FLOODS = np.s_[30:90, 30:110], np.s_[200:270, 240:330]
# Ground that also differs between the images, but not in a way that the user counts as change.
CROPS = np.s_[210:270, 30:100], np.s_[30:90, 250:330]
TO_DEGREES = Transformer.from_crs(CRS, "OGC:CRS84", always_xy=True).transform


@pytest.fixture(scope="module")
def ds(tmp_path_factory):
    (optical, radar), folder = landscape((300, 360)), tmp_path_factory.mktemp("pair")
    speckle = np.random.default_rng(0).gamma(4, 0.25, radar.shape)
    for places, power in ((FLOODS, 0.004), (CROPS, 0.002)):
        for place in places:
            radar[place] = power * speckle[place]
    for crop in CROPS:
        optical[:, *crop] = np.random.default_rng(1).normal(
            [[[60]], [[110]], [[50]]], 4, optical[:, *crop].shape
        )
    radar[140:160, 170:190] = np.nan
    return pair(write(folder / "a.tif", optical), write(folder / "b.tif", radar))


def marks(*clicks):
    raster = np.full((300, 360), 255, "u1")
    for row, column, changed in clicks:
        raster[row, column] = changed
    return raster


def used(result):
    """Return the examples that a result records as (row, column, changed)."""
    listed = json.loads(result.attrs["examples"])
    return sorted((*map(int, (~TRANSFORM @ (x, y))[::-1]), changed) for x, y, changed in listed)


def geojson(path, *features):
    listed = [{"type": "Feature", "geometry": g, "properties": p} for g, p in features]
    path.write_text(json.dumps({"type": "FeatureCollection", "features": listed}))
    return path


def degrees(row, column):
    return TO_DEGREES(*(TRANSFORM @ (column + 0.5, row + 0.5)))


def point(row, column):
    return {"type": "Point", "coordinates": degrees(row, column)}


def box(top, left, bottom, right):
    corners = (top, left), (top, right), (bottom, right), (bottom, left), (top, left)
    return {"type": "Polygon", "coordinates": [[degrees(*corner) for corner in corners]]}


def test_one_click_teaches_the_whole_scene(ds):
    plain = ds.hetcd.detect().change.values
    taught = ds.hetcd.detect(examples=marks((240, 60, 0)), tile_size=100).change.values
    assert min(plain[crop].mean() for crop in CROPS) > 0.8
    assert max(taught[crop].mean() for crop in CROPS) < 0.2
    assert min(taught[flood].mean() for flood in FLOODS) > 0.5


@pytest.mark.parametrize(
    "method", [name for name in DETECTORS if not DETECTORS[name].compares_bands]
)
def test_every_method_learns(ds, method):
    truth = np.zeros((300, 360), "u1")
    truth[FLOODS[0]] = truth[FLOODS[1]] = 1
    places = np.random.default_rng(0).integers((300, 360), size=(60, 2))
    clicks = [(*at, truth[*at]) for at in places if ds.after[0, *at].notnull()]
    plain, taught = (
        kappa(ds.hetcd.detect(method, examples=each).change.values, truth)
        for each in (None, marks(*clicks))
    )
    assert taught > max(plain, 0.6)


def test_no_examples_give_the_plain_map(ds, tmp_path):
    (tmp_path / "none.csv").write_text("longitude,latitude,changed\n")
    plain = ds.hetcd.detect("mad")
    assert_same(ds.hetcd.detect("mad", examples=[]), plain)
    for none in (marks(), geojson(tmp_path / "none.geojson"), tmp_path / "none.csv"):
        with pytest.warns(HetcdWarning, match="hold no mark"):
            xr.testing.assert_equal(ds.hetcd.detect("mad", examples=none), plain)


def test_tiles_and_a_model_give_the_same_map(ds):
    clicks = marks((240, 60, 0), (60, 60, 1), (150, 100, 1))
    whole = ds.hetcd.detect(examples=clicks)
    tiled = ds.hetcd.detect(ds.hetcd.fit(examples=clicks), tile_size=90)
    assert (whole.change == tiled.change).mean() > 0.999
    with pytest.raises(HetcdError, match="A model fixes 'examples'"):
        ds.hetcd.detect(ds.hetcd.fit("mad"), examples=clicks)


@pytest.mark.parametrize(
    "text",
    [
        "My marks\n# by eye\nlongitude,latitude,changed\n{0[0]:E},{0[1]:.9E},1\n{1[0]},{1[1]},0\n",
        "longitude,latitude,changed\n{0[0]},{0[1]},1\n{1[0]},{1[1]},0\n",
        "\ufeffLat; Lon; Changed\r\n{0[1]}; {0[0]}; yes\r\n\r\n{1[1]}; {1[0]}; No\r\n",
        "lng\tlat\tchanged\tnote\n{0[0]}° E\t{0[1]}° N\tTRUE\tlake\n{1[0]}\t{1[1]}\tfalse\n",
    ],
)
def test_a_table_as_people_type_it(ds, tmp_path, text):
    text = text.format(degrees(60, 61), degrees(240, 62))
    (path := tmp_path / "marks.csv").write_text(
        text.replace(".", ",") if ";" in text else text, "utf-8"
    )
    assert used(ds.hetcd.detect("mad", examples=path)) == [(60, 61, 1), (240, 62, 0)]


def test_a_spreadsheets_error_is_no_comment(ds, tmp_path):
    (path := tmp_path / "marks.csv").write_text("lon,lat,changed\n#N/A,45.1,1\n")
    with pytest.raises(HetcdError, match="'#N/A' for a coordinate"):
        ds.hetcd.detect(examples=path)


def test_a_polygon_or_a_painted_area_weighs_a_few_clicks(ds, tmp_path):
    painted = marks()
    painted[:, :150] = 0
    drawn = geojson(tmp_path / "a.geojson", (box(-900, -900, 900, 150), {"changed": False}))
    for examples in (painted, drawn):
        found = np.array(used(ds.hetcd.detect("mad", examples=examples)))
        assert 2 <= len(found) <= 4 and found[:, 1].max() < 150 and not found[:, 2].any()


def test_examples_that_cannot_be_used_are_counted(ds, tmp_path):
    places = (60, 60), (150, 180), (-50, 9), (9, 999)
    path = geojson(tmp_path / "a.geojson", *((point(*at), {"changed": 1}) for at in places))
    with pytest.warns(HetcdWarning, match="3 of the 4 examples.*2 outside.*1 on no-data"):
        assert used(ds.hetcd.detect("mad", examples=path)) == [(60, 60, 1)]


@pytest.mark.parametrize(
    ("fields", "message"), [({"flood": 1}, "no field 'changed'"), ({"changed": "maybe"}, "'maybe'")]
)
def test_strange_examples_are_refused(ds, tmp_path, fields, message):
    with pytest.raises(HetcdError, match=message):
        ds.hetcd.detect(examples=geojson(tmp_path / "a.geojson", (point(9, 9), fields)))
    with pytest.raises(HetcdError, match="holds the value 7"):
        ds.hetcd.detect(examples=marks((9, 9, 7)))


def test_an_example_outside_the_sample_counts():
    optical, radar = (np.tile(image, (8, 8)) for image in landscape((300, 300)))
    lakes = np.s_[2000:2040, 100:140], np.s_[700:740, 1900:1940]
    for lake in lakes:
        radar[lake] /= 50
    ds, clicks = pair(optical, radar, MODALITY, register=False), np.full(radar.shape, 255, "u1")
    clicks[2020, 110:131:10] = 0
    taught, plain = (ds.hetcd.detect(examples=e).change[lakes[0]].values for e in (clicks, None))
    assert plain.mean() > 0.8 and taught.mean() < 0.3


def test_the_kernel_is_its_formula():
    rng = np.random.default_rng(0)
    features, centres, weights = (rng.normal(size=s).astype("f4") for s in ((700, 5), (9, 5), 9))
    unlike, apart = (cdist(features[:, s], centres[:, s]) ** 2 for s in (slice(3), slice(3, 5)))
    expected = (0.7 + 0.3 / (1 + apart)) / (1 + unlike) ** 4 @ weights
    found = correction._weighed(features.T.copy(), centres, weights, 0.3)
    np.testing.assert_allclose(found, expected, atol=1e-5)
