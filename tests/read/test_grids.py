"""Any two grids give the map of the clean pair, or an error that names the cause."""

import numpy as np
import pytest
import rasterio
import rioxarray
import xarray as xr
from affine import Affine
from pyproj import Transformer
from rasterio.control import GroundControlPoint
from rasterio.warp import Resampling, calculate_default_transform, reproject

from hetcd_xr import HetcdError, HetcdWarning

from ..helpers import CRS, TRANSFORM, change, kappa, pair, write


@pytest.fixture
def before(example, tmp_path):
    return write(tmp_path / "before.tif", example.before)


def score(ds, example):
    """Kappa against the truth, which `evaluate` brings onto the result's grid."""
    return ds.hetcd.detect().hetcd.evaluate(example.truth)["kappa"]


def warped(values, crs, transform, shape, source=(CRS, TRANSFORM), resampling=Resampling.nearest):
    out = np.full((len(values), *shape), np.nan, "f4")
    reproject(
        np.asarray(values, "f4"),
        out,
        source[1],
        src_crs=source[0],
        dst_transform=transform,
        dst_crs=crs,
        src_nodata=np.nan,
        dst_nodata=np.nan,
        resampling=resampling,
    )
    return out


def reprojected(path, values, crs, source=(CRS, TRANSFORM), shift=0):
    bounds = rasterio.transform.array_bounds(*values.shape[1:], source[1])
    transform, width, height = calculate_default_transform(
        source[0], crs, *values.shape[:0:-1], *bounds
    )
    return write(path, warped(values, crs, transform, (height, width), source), transform, crs)


@pytest.mark.parametrize("crs", ["EPSG:4326", "EPSG:32632", "EPSG:3857"])
def test_another_crs(example, before, tmp_path, crs):
    after = reprojected(tmp_path / "after.tif", example.after.values, crs)
    assert score(pair(before, after), example) > 0.88
    assert pair(before, after, grid="after").rio.crs == crs
    assert pair(before, after, grid="before").rio.transform() == TRANSFORM


def test_another_resolution_is_averaged_to_the_coarser(example, before, tmp_path):
    fine = np.random.default_rng(0).random((1, 900, 1080), "f4")
    after = write(tmp_path / "after.tif", fine, TRANSFORM @ Affine.scale(1 / 3))
    ds = pair(before, after)
    assert ds.rio.transform() == TRANSFORM
    np.testing.assert_allclose(
        ds.after[0], fine.reshape(300, 3, 360, 3).mean(axis=(1, 3)), rtol=1e-5
    )
    assert pair(before, after, grid="finer").after.shape == (1, 900, 1080)
    assert pair(before, after, grid=30).rio.transform() == TRANSFORM @ Affine.scale(3)
    assert pair(before, after, grid=example.truth[10:50, 20:90]).before.shape == (3, 40, 70)


def test_decibels_are_averaged_as_power(before, tmp_path):
    power = np.random.default_rng(0).gamma(1, 0.1, (600, 720))
    after = write(tmp_path / "after.tif", 10 * np.log10(power), TRANSFORM @ Affine.scale(0.5))
    expected = 10 * np.log10(power.reshape(300, 2, 360, 2).mean(axis=(1, 3)))
    np.testing.assert_allclose(pair(before, after).after[0], expected, atol=1e-4)


def test_another_extent_is_cropped_without_resampling(example):
    ds = pair(example.before[:, :250, 30:], example.after[:, 40:, :300])
    expected = example.isel(y=slice(40, 250), x=slice(30, 300))
    xr.testing.assert_equal(ds[["before", "after"]], expected[["before", "after"]])
    assert ds.before.dtype == np.uint8


def test_a_fraction_of_a_pixel_is_interpolated(before, tmp_path):
    ramp = np.tile(np.arange(1, 361, dtype="f4"), (300, 1))
    after = write(tmp_path / "after.tif", ramp, TRANSFORM @ Affine.translation(0.25, 0))
    np.testing.assert_allclose(pair(before, after).after[0, :, 1:], ramp[:, 1:] - 0.25, atol=1e-3)


def test_flipped_axes(example, untiled, before, tmp_path):
    south_up = write(
        tmp_path / "after.tif", example.after[:, ::-1], TRANSFORM @ Affine(1, 0, 0, 0, -1, 300)
    )
    np.testing.assert_array_equal(change(before, south_up), untiled.change)
    ds = pair(example.before[:, ::-1, ::-1], example.after[:, ::-1])
    assert ds.rio.transform() == TRANSFORM
    np.testing.assert_array_equal(ds.hetcd.detect().change, untiled.change)


@pytest.mark.parametrize("dtype", ["f4", "f8"])
def test_float_noise_does_not_resample(example, dtype):
    noise = 1e-7 * np.random.default_rng(0).normal(size=300)
    noisy = example.after.assign_coords(
        y=(example.y + 0.13 + noise).astype(dtype), x=example.x + 1e-6
    )
    np.testing.assert_array_equal(
        pair(example.before, noisy.drop_vars("spatial_ref").rio.write_crs(CRS)).after, example.after
    )


def test_one_rotated_image(example, before, tmp_path):
    transform = TRANSFORM @ Affine.rotation(25, (180, 150)) @ Affine.translation(-60, -80)
    after = write(
        tmp_path / "after.tif", warped(example.after, CRS, transform, (460, 480)), transform
    )
    for source in (after, rioxarray.open_rasterio(after)[:, 5:, 9:]):
        ds = pair(before, source)
        assert ds.rio.transform() == TRANSFORM
        assert score(ds, example) > 0.88


def test_a_shared_rotated_grid_is_kept(example, untiled, tmp_path):
    transform = TRANSFORM @ Affine.rotation(30)
    files = (
        write(tmp_path / f"{role}.tif", example[role], transform) for role in ("before", "after")
    )
    rotated = pair(*files).hetcd.detect()
    np.testing.assert_array_equal(rotated.change, untiled.change)
    rotated.isel(y=slice(7, None), x=slice(9, None)).hetcd.to_cog(tmp_path / "out")
    with rasterio.open(tmp_path / "out" / "change.tif") as file:
        assert file.transform.almost_equals(transform @ Affine.translation(9, 7))


def test_ground_control_points(example, before, tmp_path):
    # As in radar geometry, rows and columns are swapped against the map.
    to_degrees = Transformer.from_crs(CRS, "EPSG:4326", always_xy=True).transform
    points = [
        GroundControlPoint(c, r, *to_degrees(*(TRANSFORM @ (c, r))))
        for r in range(0, 301, 75)
        for c in range(0, 361, 90)
    ]
    after = write(tmp_path / "s1.tif", example.after.values[0].T, None, "EPSG:4326", gcps=points)
    for source in (after, rioxarray.open_rasterio(after)):
        with pytest.warns(HetcdWarning, match="no terrain correction"):
            ds = pair(before, source)
        assert ds.rio.transform() == TRANSFORM
        np.testing.assert_allclose(ds.after, example.after, atol=0.02)


def test_one_side_without_a_crs(example, untiled, before, tmp_path):
    with pytest.warns(HetcdWarning, match="lies on the grid of"):
        ds = pair(example.before.values, example.after)
    assert ds.rio.crs == CRS
    np.testing.assert_array_equal(ds.hetcd.detect().change, untiled.change)
    world_file = write(tmp_path / "after.tif", example.after[:, :200], crs=None)
    with pytest.warns(HetcdWarning, match="in which the two overlap"):
        assert pair(before, world_file).before.shape == (3, 200, 360)
    with pytest.raises(HetcdError, match="has no CRS"):
        pair(before, example.after.values[:, :200])


@pytest.mark.parametrize("west", [179.97, -180.03])
@pytest.mark.parametrize("grid", ["before", "after"])
def test_across_the_antimeridian(example, tmp_path, west, grid):
    x, y = Transformer.from_crs("EPSG:4326", "EPSG:32760", always_xy=True).transform(180, -17)
    source = "EPSG:32760", Affine(10, 0, x - 1800, 0, -10, y + 1500)
    before, truth = (
        write(tmp_path / f"{v}.tif", example[v], *source[::-1]) for v in ("before", "truth")
    )
    degrees = Affine(9e-5, 0, west, 0, -9e-5, -16.98)
    after = write(
        tmp_path / "after.tif",
        warped(example.after, "EPSG:4326", degrees, (450, 670), source),
        degrees,
        "EPSG:4326",
    )
    scores = pair(before, after, grid=grid).hetcd.detect().hetcd.evaluate(truth)
    assert scores["kappa"] > 0.88
    assert sum(list(scores.values())[:4]) > 0.98 * example.truth.size


def test_warping_is_independent_of_chunks(example, before, tmp_path):
    after = reprojected(tmp_path / "after.tif", example.after.values, "EPSG:32632")
    whole = pair(before, after, grid="before").after
    chunked = pair(before, rioxarray.open_rasterio(after, chunks=57), grid="before").after
    np.testing.assert_array_equal(whole, chunked)
    np.testing.assert_array_equal(whole.values[:, 33:290, 101:], whole[:, 33:290, 101:])
    with rasterio.open(after) as file:
        gdal = warped(
            file.read(), CRS, TRANSFORM, (300, 360), (file.crs, file.transform), Resampling.bilinear
        )
    assert np.nanmedian(np.abs(whole / gdal - 1)) < 0.02


@pytest.mark.parametrize(("scale", "mode"), [(0.7, Resampling.bilinear), (2.6, Resampling.average)])
def test_resampling_agrees_with_gdal(example, tmp_path, scale, mode):
    values = example.after.where(example.after < 0.6).values
    target = TRANSFORM @ Affine.translation(3.3, 5.6) @ Affine.scale(scale)
    grid, source = (
        write(tmp_path / "g.tif", np.ones((99, 111), "u1"), target),
        write(tmp_path / "a.tif", values),
    )
    expected = warped(values, CRS, target, (99, 111), resampling=mode)
    np.testing.assert_allclose(
        pair(example.before, source, grid=grid, register=False).after, expected, rtol=1e-4
    )


def test_truth_on_another_grid(example, result, tmp_path):
    truth = reprojected(tmp_path / "truth.tif", example.truth.values[None], "EPSG:4326")
    assert result.hetcd.evaluate(truth)["kappa"] == pytest.approx(
        kappa(result.change, example.truth), abs=0.02
    )


@pytest.mark.parametrize(
    ("move", "message"),
    [
        (lambda a: a.assign_coords(x=a.x + 1e5), "do not overlap"),
        (lambda a: a.assign_coords(x=a.x + 3600), "do not overlap"),
        (lambda a: a.rio.write_crs("EPSG:32710"), "do not overlap"),
        (lambda a: a.isel(x=[0, 1, 2, 50, 51]), "not evenly spaced"),
        (lambda a: a.isel(x=slice(0)), "no pixels"),
    ],
)
def test_grids_that_cannot_meet(example, move, message):
    with pytest.raises(HetcdError, match=message):
        pair(example.before, move(example.after))


def test_different_shapes_without_georeferencing():
    with pytest.raises(HetcdError, match=r"20 x 30 pixels and .* 20 x 31 pixels, and neither"):
        pair(np.ones((20, 30)), np.ones((20, 31)))


@pytest.mark.parametrize(
    ("grid", "message"), [("fine", "Did you mean 'finer'"), (0, "above zero"), (1e-5, "units")]
)
def test_bad_grid_argument(example, grid, message):
    with pytest.raises(HetcdError, match=message):
        pair(example.before, example.after, grid=grid)
