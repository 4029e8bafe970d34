import json
import shutil
import subprocess

import numpy as np
import pytest
import rasterio
import shapely
import xarray as xr
from affine import Affine
from pyogrio import raw
from pyproj import Geod
from rasterio.features import rasterize
from rio_cogeo import cog_validate
from scipy import ndimage

import hetcd_xr
from hetcd_xr import HetcdError
from hetcd_xr.scene.apply import TileDetector

from ..helpers import CRS, TRANSFORM, pair, write

formats = pytest.mark.parametrize("method", ["to_cog", "to_zarr"])


@pytest.fixture(scope="module")
def large():
    ds = hetcd_xr.example_pair(1100).isel(y=slice(700))
    ds["after"] = ds.after.where(ds.x + ds.y > 5_494_500)
    return ds.hetcd.detect(tile_size=400).persist()


def test_cogs(large, tmp_path):
    large.hetcd.to_cog(tmp_path)
    assert sorted(p.stem for p in tmp_path.glob("*.tif")) == ["change", "difference", "excluded"]
    for name, fill in (("change", 255), ("difference", np.nan)):
        path = tmp_path / f"{name}.tif"
        assert cog_validate(path, strict=True, quiet=True)[0]
        with rasterio.open(path) as file, rasterio.open(path, overview_level=0) as overview:
            assert (file.crs, file.transform) == (CRS, large.rio.transform())
            np.testing.assert_equal(file.nodata, fill)
            np.testing.assert_array_equal(file.read(1), large[name])
            if name == "change":
                assert file.colormap(1)[1] == (213, 94, 0, 255)
                assert np.unique(overview.read()).tolist() == [0, 1, 255]
            else:
                assert np.nanmean(overview.read()) == pytest.approx(
                    np.nanmean(file.read()), rel=0.01
                )


def test_zarr_under_plain_xarray(large, tmp_path):
    large.hetcd.to_zarr(tmp_path / "out.zarr")
    assert [p.name for p in tmp_path.iterdir()] == ["out.zarr"]
    stored = xr.open_zarr(tmp_path / "out.zarr")
    assert set(stored.data_vars) == {"difference", "change", "superpixel", "excluded"}
    assert (stored.change.rio.crs, stored.change.rio.transform()) == (CRS, large.rio.transform())
    assert stored.attrs == large.attrs
    np.testing.assert_array_equal(stored.change.fillna(255), large.change)
    stored.hetcd.to_cog(tmp_path / "again")
    xr.testing.assert_equal(hetcd_xr.open_result(tmp_path / "again"), large.drop_vars("superpixel"))


def test_gdal_reads_the_zarr(result, tmp_path):
    result.hetcd.to_zarr(tmp_path / "out.zarr")
    with rasterio.open(f'ZARR:"{tmp_path}/out.zarr":/change') as file:
        assert (file.crs, file.transform, file.nodata) == (CRS, TRANSFORM, 255)
        np.testing.assert_array_equal(file.read(1), result.change)


@pytest.mark.skipif(not shutil.which("gdalinfo"), reason="gdalinfo is not installed")
def test_the_systems_gdal_reads_both(result, tmp_path):
    result.hetcd.to_zarr(tmp_path / "out.zarr")
    result.hetcd.to_cog(tmp_path)
    for name in (f'ZARR:"{tmp_path}/out.zarr":/change', tmp_path / "change.tif"):
        info = json.loads(subprocess.check_output(["gdalinfo", "-json", "-mm", name]))
        assert info["geoTransform"] == list(TRANSFORM.to_gdal())
        assert "UTM zone 33N" in info["coordinateSystem"]["wkt"]
        assert info["bands"][0]["computedMax"] == 1


@formats
def test_a_result_comes_back_whole(result, tmp_path, method):
    noted = result.assign_attrs(note='<a> & "b" $c {d} 洪水')
    getattr(noted.hetcd, method)(tmp_path / "out")
    stored = hetcd_xr.open_result(tmp_path / "out")
    xr.testing.assert_equal(stored, result[list(stored)])
    assert len(stored) == (5 if method == "to_zarr" else 4)
    assert stored.attrs == noted.attrs


@formats
def test_sliced_computed_and_unplaced_results(example, result, tmp_path, method):
    part = result.isel(y=slice(33, 200), x=slice(5, None, 2))
    unplaced = pair(example.before.values, example.after.values).hetcd.detect()
    for index, each in enumerate((part, part.compute().transpose("x", "y"), unplaced)):
        getattr(each.hetcd, method)(tmp_path / str(index))
        stored = hetcd_xr.open_result(tmp_path / str(index))
        xr.testing.assert_equal(stored.change, each.change.transpose("y", "x"))
    assert stored.rio.crs is None


@formats
def test_each_tile_is_computed_once(example, tmp_path, monkeypatch, method):
    calls, original = [], TileDetector.__call__
    monkeypatch.setattr(TileDetector, "__call__", lambda *args: calls.append(1) or original(*args))
    getattr(example.hetcd.detect(tile_size=128, confidence=True).hetcd, method)(tmp_path / "out")
    assert len(calls) == 9


@formats
def test_an_existing_output_is_refused_unless_overwritten(result, tmp_path, method):
    getattr(result.hetcd, method)(tmp_path / "out")
    other = result.drop_vars("confidence").isel(y=slice(50))
    with pytest.raises(FileExistsError, match="overwrite=True"):
        getattr(other.hetcd, method)(tmp_path / "out")
    getattr(other.hetcd, method)(tmp_path / "out", overwrite=True)
    stored = hetcd_xr.open_result(tmp_path / "out")
    assert stored.change.shape == (50, 360)
    assert "confidence" not in stored


def test_overwriting_spares_what_is_not_ours(result, tmp_path):
    thesis = tmp_path / "thesis.txt"
    thesis.write_text("years of work")
    for target in (tmp_path, thesis):
        with pytest.raises(FileExistsError, match="not a stored result"):
            result.hetcd.to_zarr(target, overwrite=True)
    with pytest.raises(FileExistsError, match="is a file"):
        result.hetcd.to_cog(thesis, overwrite=True)
    with pytest.raises(HetcdError, match=r"Cannot write .*thesis"):
        result.hetcd.to_cog(thesis / "below")
    result.hetcd.to_cog(tmp_path, overwrite=True)
    assert thesis.read_text() == "years of work"


def test_a_newer_format_is_refused(result, tmp_path):
    result.assign_attrs(format_version=99).hetcd.to_cog(tmp_path)
    with pytest.raises(HetcdError, match="Upgrade"):
        hetcd_xr.open_result(tmp_path)


def read_vector(path):
    meta, _, shapes, columns = raw.read(str(path))
    return meta["crs"], shapely.from_wkb(shapes), dict(zip(meta["fields"], columns, strict=True))


def test_polygons_are_whole_across_tiles(result, tmp_path):
    # Noise gives holes, corner contacts and patches that wind through many tiles.
    change = (np.random.default_rng(0).random((120, 130)) < 0.58).astype("u1")
    noisy = result.isel(y=slice(120), x=slice(130)).assign(change=(("y", "x"), change)).chunk(32)
    noisy.hetcd.to_vector(tmp_path / "out.gpkg")
    crs, polygons, fields = read_vector(tmp_path / "out.gpkg")
    patches, count = ndimage.label(change)
    assert (crs, len(polygons)) == (CRS, count)
    assert shapely.is_valid(polygons).all()
    labels = np.array(
        [
            patches[rasterio.transform.rowcol(TRANSFORM, p.x, p.y)]
            for p in shapely.point_on_surface(polygons)
        ]
    )
    np.testing.assert_array_equal(
        rasterize(zip(polygons, labels, strict=True), change.shape, transform=TRANSFORM), patches
    )
    np.testing.assert_allclose(fields["area_m2"], shapely.area(polygons))
    np.testing.assert_allclose(
        fields["mean_difference"], ndimage.mean(noisy.difference.values, patches, labels), rtol=1e-6
    )


@pytest.mark.parametrize(
    ("crs", "transform"),
    [
        (CRS, TRANSFORM),
        ("EPSG:4326", Affine(1e-4, 0, 15, 0, -1e-4, 60)),
        ("EPSG:3857", Affine(10, 0, 0, 0, -10, 8e6)),
    ],
)
def test_geojson_is_in_degrees_with_true_areas(example, tmp_path, crs, transform):
    files = (
        write(tmp_path / f"{role}.tif", example[role], transform, crs)
        for role in ("before", "after")
    )
    pair(*files).hetcd.detect(min_area=50).hetcd.to_vector(tmp_path / "out.geojson")
    _, polygons, fields = read_vector(tmp_path / "out.geojson")
    geodesic = [abs(Geod(ellps="WGS84").geometry_area_perimeter(p)[0]) for p in polygons]
    assert len(polygons) > 1
    np.testing.assert_allclose(fields["area_m2"], geodesic, rtol=0.002)


def test_vector_of_no_change_and_bad_names(result, tmp_path):
    quiet = result.assign(change=result.change * 0)
    quiet.hetcd.to_vector(tmp_path / "out.gpkg")
    assert len(read_vector(tmp_path / "out.gpkg")[1]) == 0
    with pytest.raises(FileExistsError):
        result.hetcd.to_vector(tmp_path / "out.gpkg")
    result.hetcd.to_vector(tmp_path / "out.gpkg", overwrite=True)
    assert len(read_vector(tmp_path / "out.gpkg")[1]) > 0
    with pytest.raises(HetcdError, match=r"\.gpkg or \.geojson"):
        result.hetcd.to_vector(tmp_path / "out.dxf")


def test_vector_without_a_crs_is_in_pixels(example, untiled, tmp_path):
    unplaced = pair(example.before.values, example.after.values).hetcd.detect()
    with pytest.warns(hetcd_xr.HetcdWarning, match="no CRS"):
        unplaced.hetcd.to_vector(tmp_path / "out.gpkg")
    _, polygons, fields = read_vector(tmp_path / "out.gpkg")
    assert shapely.area(polygons).sum() == untiled.change.sum()
    assert np.isnan(fields["area_m2"]).all()
