"""Stacks with other layers in them, mosaics, areas and collars give the clean pair."""

import numpy as np
import pytest
import rasterio
import rioxarray
import shapely
import xarray as xr
from affine import Affine
from pyproj import Transformer

from hetcd_xr import HetcdError, HetcdWarning
from hetcd_xr.lazy.sources import source_of
from hetcd_xr.read.sources.raster import RasterSource

from ..helpers import CRS, TRANSFORM, pair, write

PATCH = np.s_[40:100, 200:280]


def named(path, bands, names, **options):
    with rasterio.open(write(path, np.float32(bands), **options), "r+") as file:
        file.descriptions = names
    return path


def layer(usual, patch):
    values = np.full((300, 360), usual, "u2")
    values[PATCH] = patch
    return values


def test_other_layers_stay_out_unless_asked_for(example, tmp_path):
    bands = [layer(35, 40), *example.after.values, layer(1, 0)]
    path = named(tmp_path / "a.tif", bands, ("angle", "VV", "dataMask"))
    for source in (path, rioxarray.open_rasterio(path)):
        ds = pair(example.before, source)
        np.testing.assert_array_equal(ds.after, example.after.where(layer(1, 0)))
    asked = pair(example.before, path, bands=(None, ["vv", "angle"]))
    assert asked.hetcd.fit("mad")._bands[1] == ("VV", "angle")


@pytest.mark.parametrize(("name", "clear", "cloud"), [("SCL", 5, 8), ("QA_PIXEL", 21952, 23888)])
def test_a_quality_layer_as_a_mask_is_decoded(example, tmp_path, name, clear, cloud):
    flags, cloudy = layer(clear, cloud), layer(0, 1) == 1
    array = example.truth.copy(data=flags).rename(name)
    for mask in (write(tmp_path / f"scene_{name}.tif", flags), array, array == cloud):
        np.testing.assert_array_equal(
            pair(example.before, example.after, mask=mask).after[0].isnull(), cloudy
        )


def test_bands_pair_by_name(example, tmp_path):
    first = named(tmp_path / "a.tif", example.before, ("B04", "B03", "B02"))
    second = named(tmp_path / "b.tif", example.before[::-1], ("B2", "B3", "B4"))
    assert not pair(first, second, "optical").hetcd.detect("cva").difference.any()


def tiles(example, folder, side=60, overlap=0):
    return [
        write(
            folder / f"{y}-{x}.tif",
            example.before[:, y : y + side + overlap, x : x + side + overlap],
            TRANSFORM @ Affine.translation(x, y),
        )
        for y in range(0, 300, side)
        for x in range(0, 360, side)
    ]


def test_a_mosaic_reads_only_the_tiles_that_it_needs(example, tmp_path, monkeypatch):
    ds = pair(tiles(example, tmp_path), example.after)
    np.testing.assert_array_equal(ds.before, example.before)
    calls, read = [], RasterSource.read
    monkeypatch.setattr(RasterSource, "read", lambda *args: calls.append(1) or read(*args))
    source_of(ds.before.data).read(np.s_[70:110, 50:70])
    assert len(calls) == 2


@pytest.mark.parametrize("chunks", [None, 50])
def test_in_a_mosaic_the_first_with_data_wins(example, chunks):
    west, east = (
        example.before[:, :, :200].where(layer(1, 0)[:, 80:280]),
        example.before[:, :, 150:] * 0.5,
    )
    parts = [part.chunk(chunks) if chunks else part for part in (west, east)]
    expected = west.combine_first(east).transpose(*west.dims).sel(band_before=west.band_before)
    np.testing.assert_array_equal(pair(parts, example.after, register=False).before, expected)


def test_a_mosaic_of_band_files(example, tmp_path):
    files = [
        write(
            tmp_path / f"{x}_B0{i}.tif", band[:, x : x + 180], TRANSFORM @ Affine.translation(x, 0)
        )
        for x in (0, 180)
        for i, band in enumerate(example.before.values, 2)
    ]
    np.testing.assert_array_equal(pair(files, example.after).before, example.before)


@pytest.mark.parametrize("crs", [CRS, "EPSG:32760"])
def test_a_box_in_degrees_even_across_the_antimeridian(example, tmp_path, crs):
    forth, back = (
        Transformer.from_crs(*each, always_xy=True).transform for each in ((4326, crs), (crs, 4326))
    )
    x, y = forth(180, -17) if crs != CRS else TRANSFORM @ (180, 150)
    grid = Affine(10, 0, x - 1800, 0, -10, y + 1500)
    files = [
        write(tmp_path / f"{role}.tif", example[role], grid, crs) for role in ("before", "after")
    ]
    (west, east), (south, north) = back([x - 500, x + 500], [y - 400, y + 400])
    assert pair(*files, bbox=(west, south, east, north)).after.shape[1:] == pytest.approx(
        (80, 100), abs=4
    )
    assert pair(*files, bbox=(-180, -90, 180, 90)).after.shape[1:] == (300, 360)
    for bbox, message in (((0, 0, 1, 1), "does not overlap"), ((x, y, x + 9, y + 9), "degrees")):
        with pytest.raises(HetcdError, match=message):
            pair(*files, bbox=bbox)


def test_masks_combine(example):
    area = shapely.box(*(TRANSFORM @ (100, 200)), *(TRANSFORM @ (300, 20)))
    ds = pair(example.before, example.after, mask=[area, layer(0, 1)])
    np.testing.assert_array_equal(ds.after[0].isnull(), layer(0, 1)[20:200, 100:300])


@pytest.mark.parametrize(("fill", "declared"), [(255, None), (-0.2, None), (0, -9999)])
def test_a_collar_of_any_value(example, tmp_path, fill, declared):
    y, x = np.indices((300, 360))
    collar = x > 290 + y // 6
    path = write(
        tmp_path / "a.tif",
        np.where(collar, fill, example.before / 300).astype("f4"),
        nodata=declared,
    )
    with pytest.warns(HetcdWarning, match=f"collar of {fill}"):
        np.testing.assert_array_equal(pair(path, example.after).before[0].isnull(), collar)


def test_blank_images_and_bands_are_named(example):
    with pytest.raises(HetcdError, match="the image after is constant"):
        pair(example.before, example.after * 0).hetcd.detect()
    with pytest.raises(HetcdError, match="no valid pixel in green"):
        pair(example.before.where(example.band_before != "green"), example.after).hetcd.detect()


def test_hundredths_of_decibels(example):
    decibels = 10 * np.log10(example.after)
    with pytest.warns(HetcdWarning, match="times 100"):
        ds = pair(example.before, np.rint(decibels * 100).astype("i2"))
    np.testing.assert_allclose(ds.after, decibels, atol=0.006)


def test_no_data_is_the_stored_value(example, tmp_path):
    with rasterio.open(path := write(tmp_path / "a.tif", layer(900, 7)), "r+") as file:
        file.scales, file.offsets = [1e-4], [-0.1]
    for source in (path, rioxarray.open_rasterio(path)):
        ds = pair(source, example.after, nodata=(7, None))
        np.testing.assert_array_equal(ds.before[0].isnull(), layer(0, 1))


@pytest.mark.parametrize("attrs", [{"crs": CRS}, {"proj:epsg": 32633}, {"_CRS": {"wkt": CRS}}])
def test_a_crs_in_the_attributes(example, attrs):
    bare = xr.Dataset({"vv": example.after[0].reset_coords(drop=True)}, attrs=attrs)
    assert pair(bare, bare, "sar").rio.crs == CRS


def test_a_list_of_variables(example, result):
    cube = example.before.to_dataset("band_before").assign(
        vv=example.after[0].drop_vars("band_after")
    )
    found = cube.hetcd.detect(
        before=["red", "green", "blue"], after="vv", modality=("optical", "sar")
    )
    assert (found.change == result.change).mean() > 0.999


def test_a_mosaic_file_that_lacks_a_part(example, tmp_path):
    part = write(tmp_path / "part.tif", example.before)
    rasterio.shutil.copy(part, tmp_path / "a.vrt", driver="VRT")
    part.unlink()
    with pytest.raises(HetcdError, match=r"part\.tif"):
        pair(tmp_path / "a.vrt", example.after)


def test_a_short_netcdf_file(example, tmp_path):
    path = tmp_path / "download"
    example[["after"]].drop_vars("band_after").to_netcdf(path, format="NETCDF3_CLASSIC")
    np.testing.assert_array_equal(pair(example.before, path).after, example.after)
    path.write_bytes(path.read_bytes()[:-9000])
    with pytest.raises(HetcdError, match="shorter than its header"):
        pair(example.before, path)


def test_a_grid_beyond_the_limits(example, tmp_path):
    path = tmp_path / "huge.vrt"
    band = '<VRTRasterBand dataType="Byte" band="1"/>'
    path.write_text(f'<VRTDataset rasterXSize="5000000" rasterYSize="5000000">{band}</VRTDataset>')
    with pytest.raises(HetcdError, match="The limits are"):
        pair(path, path)
