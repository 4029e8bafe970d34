"""Any container of the same pixels gives the clean pair."""

import dask
import numpy as np
import pytest
import rasterio
import rasterio.shutil
import rioxarray
import xarray as xr
from xarray.core import indexing

import hetcd_xr
from hetcd_xr import HetcdError

from ..helpers import CRS, TRANSFORM, pair, write


def check(source, example, **options):
    ds = pair(source, example.after, **options)
    assert ds.before.dims == ("band_before", "y", "x")
    assert ds.before.chunks
    np.testing.assert_array_equal(ds.before, example.before)
    assert ds.rio.crs == CRS
    assert ds.rio.transform() == TRANSFORM


@pytest.mark.parametrize(
    ("name", "driver", "options"),
    [
        ("a.tif", "GTiff", {"compress": "lzw"}),
        ("a.tif", "COG", {}),
        ("a.vrt", "VRT", {}),
        ("a.jp2", "JP2OpenJPEG", {"reversible": "yes", "quality": 100}),
        ("a.img", "ENVI", {}),
        ("a.png", "PNG", {}),
        ("a.nc", "netCDF", {}),
    ],
)
def test_gdal_formats(example, tmp_path, name, driver, options):
    rasterio.shutil.copy(
        write(tmp_path / "source.tif", example.before), tmp_path / name, driver=driver, **options
    )
    check(tmp_path / name, example)


@pytest.mark.parametrize("split", [False, True])
@pytest.mark.parametrize("name", ["a.nc", "a.zarr"])
def test_xarray_formats(example, tmp_path, name, split):
    image = example.before.drop_attrs(deep=False)
    ds = (
        image.to_dataset("band_before")
        if split
        else image.assign_coords(band_before=[1, 2, 3]).to_dataset()
    )
    ds = ds.rio.write_crs(CRS)
    ds.to_netcdf(tmp_path / name) if name == "a.nc" else ds.to_zarr(tmp_path / name, zarr_format=2)
    options = {"bands": (["red", "green", "blue"], None)} if split else {}
    check(tmp_path / name, example, **options)


def test_a_list_of_band_files(example, tmp_path):
    files = [write(tmp_path / f"B0{i}.tif", band) for i, band in enumerate(example.before)]
    check(files, example)
    np.testing.assert_array_equal(
        pair(files, example.after, bands=(["B02", 1], None)).before, example.before[[2, 0]]
    )
    coarse = example.before[2].coarsen(y=2, x=2).mean().values
    files[2] = write(tmp_path / "B11.tif", coarse, TRANSFORM @ TRANSFORM.scale(2))
    np.testing.assert_allclose(
        pair(files, example.after).before, example.before.coarsen(y=2, x=2).mean(), atol=1e-4
    )


def test_as_odc_stac_returns_it(example):
    dataset = example.before.to_dataset("band_before").expand_dims(
        time=[np.datetime64("2024-05-01", "ns")]
    )
    for variable in dataset.values():
        variable.attrs = {"nodata": 0}
    check(dataset.chunk(), example)
    assert pair(dataset, example.after).before.attrs["nodata"] == 0


def test_as_stackstac_returns_it(example):
    coords = {
        "band": ["red", "green", "blue"],
        "y": example.y.values + 5,
        "x": example.x.values - 5,
        "epsg": 32633,
    }
    attrs = {"crs": "epsg:32633", "transform": TRANSFORM}
    stack = xr.DataArray(
        example.before.values[None].astype(float), coords, ("time", "band", "y", "x"), attrs=attrs
    )
    check(stack.chunk(band=1, y=128, x=128), example)
    with pytest.raises(HetcdError, match=r"2 steps along 'time'.*isel\(time=0\)"):
        pair(xr.concat([stack, stack], "time"), example.after)


@pytest.mark.parametrize("chunked", [False, True])
def test_dimensions_in_any_order(example, chunked):
    image = example.before.transpose("x", "band_before", "y")
    check(image.chunk(x=50) if chunked else image, example)


def test_plain_arrays_with_bands_last(example):
    ds = pair(np.moveaxis(example.before.values, 0, -1), example.after.values[0])
    np.testing.assert_array_equal(ds.before, example.before)


@pytest.mark.parametrize("names", [("lat", "lon"), ("latitude", "longitude")])
def test_a_dataset_that_the_user_built(example, untiled, names, tmp_path):
    coords = {names[0]: 45 - 1e-4 * np.arange(300), names[1]: 15 + 1e-4 * np.arange(360)}
    ds = xr.Dataset(
        {"rgb": (("band", *names), example.before.values), "vv": (names, example.after.values[0])},
        coords,
    )
    found = ds.hetcd.detect(before="rgb", after="vv", modality=("optical", "sar"))
    assert found.change.dims == names
    xr.align(found, ds, join="exact")
    np.testing.assert_array_equal(found.change, untiled.change)
    found.hetcd.to_cog(tmp_path)
    with rasterio.open(tmp_path / "change.tif") as file:
        assert file.crs == "EPSG:4326"
        assert file.xy(0, 0) == pytest.approx((15, 45), abs=1e-9)
    assert pair(ds.rgb, ds.vv).rio.crs == "EPSG:4326"


def test_a_choice_of_bands(example, tmp_path):
    path = write(tmp_path / "a.tif", example.before)
    with rasterio.open(path, "r+") as file:
        file.descriptions = ("red", "green", "blue")
    for source in (
        path,
        rioxarray.open_rasterio(path),
        example.before,
        example.before.to_dataset("band_before"),
    ):
        ds = pair(source, example.after, bands=(["blue", 1], None))
        np.testing.assert_array_equal(ds.before, example.before[[2, 0]])
        assert ds.band_before.values.tolist() == ["blue", "red"]
        with pytest.raises(HetcdError, match="1 to 3, red, green, blue"):
            pair(source, example.after, bands=([0], None))


@pytest.mark.parametrize(
    "name", ["with space [1] {a} (b)", "洪水 données Ω", "a#b?c=1&d!e%20*", 'it\'s::"<x>"']
)
def test_any_text_in_a_path(example, result, tmp_path, name):
    folder = tmp_path / name
    folder.mkdir()
    check(str(write(folder / f"{name}.tif", example.before)), example)
    for target, method in ((folder / name, "to_cog"), (folder / f"{name}.zarr", "to_zarr")):
        getattr(result.hetcd, method)(str(target))
        np.testing.assert_array_equal(hetcd_xr.open_result(str(target)).change, result.change)
    result.hetcd.to_vector(folder / f"{name}.gpkg")
    assert len(list(folder.iterdir())) == 4


def test_opening_computes_nothing(example):
    with dask.config.set(scheduler=lambda *_, **__: pytest.fail("computed")):
        pair(example.before.chunk(), example.after.chunk()[:, 10:], register=False)


def test_any_slice_of_a_lazy_image(example, tmp_path):
    lazy = pair(write(tmp_path / "a.tif", example.before), example.after).before.data
    for key in (np.s_[1, 5], np.s_[:, ::7, 3::2], np.s_[::-1, ::-3, -1], np.s_[:, 9:9]):
        np.testing.assert_array_equal(lazy[key].compute(), example.before.values[key])


def test_what_is_no_image(example, tmp_path):
    with pytest.raises(FileNotFoundError, match=r"nowhere\.tif does not exist"):
        pair(tmp_path / "nowhere.tif", example.after)
    for name in ("notes.tif", "notes.nc"):
        (tmp_path / name).write_text("not pixels")
        with pytest.raises(HetcdError, match=f"Cannot read .*{name}"):
            pair(tmp_path / name, example.after)
    for source, message in (
        (3, "must be a path"),
        (np.ones(5), "rows and columns"),
        (np.full((4, 4), "a"), "not numbers"),
        (xr.DataArray(np.ones((3000, 2, 2)), dims=("band", "y", "x")), "limit is 2048"),
    ):
        with pytest.raises(HetcdError, match=message):
            pair(source, example.after)


@pytest.mark.parametrize("name", ["a.nc", "a.tif"])
def test_an_array_that_xarray_reads_on_demand_is_not_read_whole(
    example, tmp_path, monkeypatch, name
):
    path = tmp_path / name
    if name == "a.nc":
        example[["before"]].drop_vars("band_before").to_netcdf(path)
        sources = path, xr.open_dataset(path, decode_coords="all")
    else:
        sources = (rioxarray.open_rasterio(write(path, example.before)),)
    read = indexing.explicit_indexing_adapter

    def coordinates_only(key, shape, *rest):
        assert len(shape) < 2, "pixels were read"
        return read(key, shape, *rest)

    with monkeypatch.context() as patch:
        patch.setattr(indexing, "explicit_indexing_adapter", coordinates_only)
        opened = [pair(source, example.after, register=False) for source in sources]
    for ds in opened:
        np.testing.assert_array_equal(ds.before, example.before)
