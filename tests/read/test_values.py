"""Any encoding of the same values gives the map of the clean pair."""

import json

import numpy as np
import pytest
import rasterio
import rioxarray
import shapely
from pyproj import Transformer
from rasterio.enums import ColorInterp

import hetcd_xr
from hetcd_xr import HetcdError, HetcdWarning

from ..helpers import CRS, TRANSFORM, change, kappa, pair, smooth_noise, write

SAR = {
    "amplitude": np.sqrt,
    "decibels": lambda p: 10 * np.log10(p),
    "complex": lambda p: np.sqrt(p) * np.exp(1j * np.random.default_rng(0).random(p.shape) * 6.28),
    "uint16": lambda p: (3000 * np.sqrt(p)).astype("u2"),
}


@pytest.mark.parametrize("form", SAR)
def test_sar_units(example, result, form):
    assert (
        kappa(change(example.before.values, SAR[form](example.after.values)), result.change) > 0.98
    )


def test_positive_decibels_can_be_declared(example, result):
    shifted = 10 * np.log10(example.after.values) + 60
    assert (
        kappa(change(example.before.values, shifted, ("optical", "sar-db")), result.change) > 0.98
    )


def test_complex_integers_in_a_file(example, result, tmp_path):
    after = write(
        tmp_path / "slc.tif", 3000 * SAR["complex"](example.after.values), dtype="complex_int16"
    )
    assert kappa(change(example.before, after, ("optical", None)), result.change) > 0.98


@pytest.mark.parametrize(
    "dtype", ["i1", "i2", "u2", ">u2", "i4", "u4", "i8", "u8", "f2", "f4", "f8"]
)
def test_any_type(example, result, dtype):
    shift = {"i1": -128, "i2": -300, "i4": 10**9, "f8": 1e12}.get(dtype, 0)
    before = (example.before.values.astype(float) + shift).astype(dtype)
    assert kappa(change(before, example.after.values), result.change) > 0.99


def test_scale_and_offset(example, tmp_path):
    decibels = 10 * np.log10(example.after.values)
    path = write(tmp_path / "packed.tif", np.rint((decibels + 50) * 100).astype("i2"), nodata=-1)
    with rasterio.open(path, "r+") as file:
        file.scales, file.offsets = [0.01], [-50]
    for source in (
        path,
        rioxarray.open_rasterio(path),
        rioxarray.open_rasterio(path, mask_and_scale=True),
    ):
        np.testing.assert_allclose(pair(example.before, source).after, decibels, atol=0.006)


@pytest.fixture(scope="module")
def gap():
    y, x = np.indices((300, 360))
    return (x + y // 3 < 50) | (x - y // 5 > 330)


@pytest.fixture(scope="module")
def with_gap(example, gap):
    found = change(example.before.where(~gap), example.after)
    np.testing.assert_array_equal(found == 255, gap)
    return found


@pytest.mark.parametrize(
    ("dtype", "fill"),
    [("u1", 0), ("i2", -9999), ("f4", -3.4028235e38), ("f4", -99.9), ("f4", np.nan)],
)
def test_declared_no_data(example, gap, with_gap, tmp_path, dtype, fill):
    values = np.where(gap, fill, example.before.values.astype(float)).astype(dtype)
    path = write(tmp_path / "before.tif", values, nodata=fill)
    for source in (path, rioxarray.open_rasterio(path), rioxarray.open_rasterio(path, masked=True)):
        np.testing.assert_array_equal(change(source, example.after), with_gap)
    np.testing.assert_array_equal(
        change(values, example.after.values, nodata=(fill, None)), with_gap
    )


@pytest.mark.parametrize("fill", [np.inf, -np.inf])
def test_infinities_and_masked_arrays(example, gap, with_gap, fill):
    np.testing.assert_array_equal(change(example.before, example.after.where(~gap, fill)), with_gap)
    masked = np.ma.masked_array(example.after.values, gap[None])
    np.testing.assert_array_equal(change(example.before.values, masked), with_gap)


def test_mask_and_alpha_bands(example, gap, with_gap, tmp_path):
    opacity = np.where(gap, 0, 255).astype("u1")
    rgba = write(
        tmp_path / "rgba.tif", [*example.before.values, opacity], photometric="rgb", alpha="yes"
    )
    masked = write(tmp_path / "masked.tif", example.before)
    with rasterio.open(masked, "r+") as file:
        file.write_mask(opacity)
    for path in (rgba, masked):
        np.testing.assert_array_equal(change(path, example.after), with_gap)


def test_a_fourth_band_that_gdal_calls_alpha_is_data(example, tmp_path):
    path = write(tmp_path / "rgbn.tif", example.before.values[[0, 1, 2, 1]])
    with rasterio.open(path) as file:
        assert file.colorinterp[3] == ColorInterp.alpha
    assert pair(path, example.after).sizes["band_before"] == 4


@pytest.mark.parametrize(("role", "fill"), [("before", 0), ("after", 0), ("after", -9999)])
def test_an_undeclared_collar(example, gap, with_gap, role, fill):
    ds = example.assign({role: example[role].where(~gap, fill)})
    with pytest.warns(HetcdWarning, match=f"collar of {fill}"):
        model = ds.hetcd.fit()
    assert (ds.hetcd.detect(model).change.values != with_gap).mean() < 0.002


# A collar that is read as data may well spoil the fit.
@pytest.mark.filterwarnings("ignore:The map is doubtful")
@pytest.mark.parametrize(("role", "fill"), [("before", 0), ("after", 0), ("after", -9999)])
def test_a_collar_is_data_when_nodata_says_so(example, gap, role, fill):
    ds = example.assign({role: example[role].where(~gap, fill)})
    assert (change(ds.before, ds.after, nodata=np.nan) != 255).all()


def test_black_water_and_dark_speckle_are_no_collar(example):
    clipped = np.clip(200 * np.sqrt(example.after.values) - 22, 0, 255).astype("u1")
    assert (clipped[0, :, 0] == 0).sum() > 10
    assert (change(example.before.values, clipped) != 255).all()


@pytest.mark.parametrize("method", ["fusion", "egsr", "mad"])
def test_hot_pixels(example, method):
    before, after = example.before.values.astype("f4"), example.after.values.copy()
    clean = pair(before.copy(), after.copy()).hetcd.detect(method).change.values
    before[:, ::61, ::67], after[:, 5::71, 5::73] = 1e30, 1e12
    assert (pair(before, after).hetcd.detect(method).change.values == clean).mean() > 0.98


@pytest.mark.parametrize("method", ["fusion", "egsr", "mad"])
def test_constant_and_repeated_bands(example, method):
    before, after = example.before.values, example.after.values
    padded = pair(np.vstack([before, before[:1], np.full_like(before[:1], 9)]), after[[0, 0, 0]])
    np.testing.assert_array_equal(
        padded.hetcd.detect(method).change, example.hetcd.detect(method).change
    )


def test_a_palette_image(example, tmp_path):
    coarse = example.before.values // 40 * 40
    colours, indices = np.unique(coarse.reshape(3, -1), axis=1, return_inverse=True)
    path = write(
        tmp_path / "palette.tif", indices.reshape(300, 360).astype("u1"), photometric="palette"
    )
    with rasterio.open(path, "r+") as file:
        file.write_colormap(1, {i: (*map(int, colour), 255) for i, colour in enumerate(colours.T)})
    np.testing.assert_array_equal(pair(path, example.after).before, coarse)


def test_a_hyperspectral_stack_with_dead_bands(example, tmp_path):
    mixing = np.exp(-(((np.arange(200)[:, None] - [30, 100, 170]) / 40) ** 2))
    cube = (np.tensordot(mixing, example.before.values, 1) * 10).astype("i2")
    cube[90:125] = -1
    path = write(tmp_path / "cube.tif", cube, nodata=-1)
    assert kappa(change(path, example.after), example.truth) > 0.9


def test_no_valid_pixel(example):
    with pytest.raises(HetcdError, match="the image after has no valid pixel"):
        change(example.before, example.after * np.nan)
    left = example.x < example.x[100]
    with pytest.raises(HetcdError, match="no valid pixel in common"):
        change(example.before.where(left), example.after.where(~left))


def test_a_cloud_mask(example, gap, with_gap, tmp_path):
    for mask in (
        gap,
        example.truth.copy(data=gap),
        write(tmp_path / "cloud.tif", gap.astype("u1") * 9, nodata=0),
    ):
        np.testing.assert_array_equal(change(example.before, example.after, mask=mask), with_gap)
    fine = write(
        tmp_path / "fine.tif",
        gap.repeat(2, 0).repeat(2, 1).astype("u1"),
        TRANSFORM @ TRANSFORM.scale(0.5),
    )
    np.testing.assert_array_equal(change(example.before, example.after, mask=fine), with_gap)


def test_an_area_of_interest(example, tmp_path):
    triangle = shapely.Polygon([TRANSFORM @ corner for corner in ((20, 30), (300, 30), (20, 250))])
    to_degrees = Transformer.from_crs(CRS, "EPSG:4326", always_xy=True).transform
    degrees = shapely.transform(triangle, to_degrees, interleaved=False)
    path = tmp_path / "area.geojson"
    path.write_text(json.dumps(degrees.__geo_interface__))
    for mask in (triangle, degrees.__geo_interface__, path):
        ds = pair(example.before, example.after, mask=mask)
        assert ds.after.shape == (1, 220, 280)
        assert float(ds.after.notnull().sum()) == pytest.approx(triangle.area / 100, rel=0.002)
    with pytest.raises(HetcdError, match="does not overlap"):
        pair(example.before, example.after, mask=shapely.box(0, 0, 1, 1))
    with pytest.raises(HetcdError, match="no polygon"):
        pair(example.before, example.after, mask=triangle.centroid)


@pytest.mark.parametrize("form", ["amplitude", "decibels"])
def test_modality_is_inferred_where_it_is_clear(example, form):
    with pytest.warns(HetcdWarning) as caught:
        ds = hetcd_xr.open_pair(example.before.values, SAR[form](example.after.values))
    assert "is optical, since it has 3 bands" in str(caught[0].message)
    assert "is sar, since it has speckle" in str(caught[1].message)
    assert ds.after.modality == {"amplitude": "sar", "decibels": "sar-db"}[form]


def test_modality_is_asked_for_where_it_is_not(example):
    smooth = example.truth.copy(data=1 + smooth_noise((300, 360)))
    with pytest.raises(HetcdError, match="Cannot tell whether the image after is optical or SAR"):
        hetcd_xr.open_pair(example.before, smooth)
    with pytest.warns(HetcdWarning, match="says 'vh'"):
        assert (
            hetcd_xr.open_pair(
                example.before, smooth.rename("S1_VH"), register=False
            ).after.modality
            == "sar"
        )
