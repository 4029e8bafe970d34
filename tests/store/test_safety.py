"""Nothing of the user's is lost, and no result opens that is not whole."""

import json
import shutil
import socket

import dask
import numpy as np
import pytest
import rasterio
import xarray as xr
from rio_cogeo import cog_validate

import hetcd_xr
from hetcd_xr import HetcdError
from hetcd_xr.geo import patches
from hetcd_xr.store import writer
from hetcd_xr.store.staging import lease

from ..helpers import pair, write
from .test_outputs import read_vector

formats = pytest.mark.parametrize("method", ["to_cog", "to_zarr"])


def midway(monkeypatch, action, tile=3):
    """Call `action` once, as a tile is about to be written."""
    calls, original = [], writer._Marked.__call__

    def call(*args):
        calls.append(1)
        if len(calls) == tile:
            action()
        original(*args)

    monkeypatch.setattr(writer._Marked, "__call__", call)


def interrupted(result, method, out, monkeypatch):
    with monkeypatch.context() as patch, dask.config.set(num_workers=1):
        midway(patch, lambda: 1 / 0)
        with pytest.raises(ZeroDivisionError):
            getattr(result.hetcd, method)(out)
    return next(out.parent.glob("**/*.unfinished"))


def test_a_users_file_under_one_of_our_names(result, tmp_path):
    own = write(tmp_path / "confidence.tif", np.ones((9, 9), "u1")).read_bytes()
    with pytest.raises(FileExistsError, match="not a stored result"):
        result.hetcd.to_cog(tmp_path, overwrite=True)
    for _ in range(2):
        result.drop_vars("confidence").hetcd.to_cog(tmp_path, overwrite=True)
    assert (tmp_path / "confidence.tif").read_bytes() == own
    assert "confidence" not in hetcd_xr.open_result(tmp_path)


@formats
def test_an_input_is_never_replaced(example, result, tmp_path, method):
    getattr(result.hetcd, method)(tmp_path / "out")
    derived = example.hetcd.enhance(hetcd_xr.open_result(tmp_path / "out").difference)
    with pytest.raises(FileExistsError, match="is computed from"):
        getattr(derived.hetcd, method)(tmp_path / "out", overwrite=True)


def test_a_vector_mask_is_never_replaced(example, result, tmp_path):
    result.hetcd.to_vector(area := tmp_path / "area.gpkg")
    with pytest.warns(hetcd_xr.HetcdWarning, match="area.gpkg keeps"):
        found = pair(example.before, example.after, mask=area).hetcd.detect("mad").compute()
    with pytest.raises(FileExistsError, match="is computed from"):
        found.hetcd.to_vector(area, overwrite=True)


def test_what_was_added_to_a_store_stays(result, tmp_path):
    result.hetcd.to_zarr(out := tmp_path / "out.zarr")
    (out / "notes.txt").write_text("mine")
    with pytest.raises(FileExistsError, match=r"notes\.txt"):
        result.hetcd.to_zarr(out, overwrite=True)
    (out / "notes.txt").unlink()
    xr.Dataset({"mine": (("y", "x"), np.ones((300, 360)))}, attrs=result.attrs).to_zarr(
        out, mode="a"
    )
    with pytest.raises(FileExistsError, match="holds mine"):
        result.hetcd.to_zarr(out, overwrite=True)


@formats
def test_the_destination_is_checked_again_at_the_end(result, tmp_path, monkeypatch, method):
    own = tmp_path / "out/change.tif"
    midway(monkeypatch, lambda: (own.parent.mkdir(exist_ok=True), own.write_text("mine")))
    with pytest.raises(FileExistsError, match="not a stored result"):
        getattr(result.hetcd, method)(own.parent, overwrite=True)
    assert own.read_text() == "mine"


@formats
def test_a_second_writer_is_refused(result, tmp_path, monkeypatch, method):
    def second():
        with pytest.raises(FileExistsError, match="Another run"):
            getattr(result.isel(y=slice(9)).hetcd, method)(tmp_path / "out", overwrite=True)

    midway(monkeypatch, second)
    getattr(result.hetcd, method)(tmp_path / "out")
    np.testing.assert_array_equal(hetcd_xr.open_result(tmp_path / "out").change, result.change)


def test_a_silent_writer_on_another_machine_is_taken_for_dead(result, tmp_path, monkeypatch):
    folder = interrupted(result, "to_zarr", tmp_path / "out", monkeypatch)
    (folder / "lease").write_text(json.dumps({"host": f"not-{socket.gethostname()}", "pid": 1}))
    monkeypatch.setattr(lease, "BEAT", 0.01)
    result.hetcd.to_zarr(tmp_path / "out", resume=True)
    assert not folder.exists()


@pytest.mark.parametrize(("method", "tile"), [("to_zarr", 128), ("to_cog", 128), ("to_cog", 512)])
def test_a_lost_tile_is_computed_again(tmp_path, monkeypatch, method, tile):
    result = hetcd_xr.example_pair(tile * 2).hetcd.detect("mad", tile_size=tile)
    folder = interrupted(result, method, tmp_path / "out", monkeypatch)
    for index, file in enumerate(sorted(folder.glob("store/**/[01]*[0-9].*"))):
        if file.parent.name not in "xy":
            file.unlink() if index % 2 else file.write_bytes(file.read_bytes()[:50])
    for file in folder.glob("store/change/[0-9]*"):
        file.unlink()
    getattr(result.hetcd, method)(tmp_path / "out", resume=True)
    xr.testing.assert_equal(hetcd_xr.open_result(tmp_path / "out"), result)


def test_cogs_of_two_runs_or_of_half_a_run_do_not_open(result, tmp_path):
    for name in "ab":
        result.hetcd.to_cog(tmp_path / name)
    shutil.move(tmp_path / "a/change.tif", tmp_path / "b/change.tif")
    for name, cause in (("a", r"change\.tif is missing"), ("b", "two runs")):
        with pytest.raises(HetcdError, match=cause):
            hetcd_xr.open_result(tmp_path / name)


@formats
def test_a_rewritten_result_has_new_keys(result, tmp_path, method):
    names = set()
    for _ in range(2):
        getattr(result.hetcd, method)(tmp_path / "out", overwrite=True)
        names.add(hetcd_xr.open_result(tmp_path / "out").change.data.name)
    assert len(names) == 2


@pytest.mark.parametrize("tile", [700, 512, 1536, 2048, 5000])
def test_every_overview_is_true_for_any_tiles(tmp_path, tile):
    values = np.random.default_rng(0).integers(0, 99, (1101, 4203)).astype("f4")
    values[:301, :77] = np.nan
    xr.Dataset({"difference": (("y", "x"), values)}).chunk(tile).hetcd.to_cog(tmp_path)
    assert cog_validate(tmp_path / "difference.tif", strict=True, quiet=True)[0]
    expected = xr.DataArray(values)
    for level in (None, 0, 1, 2, 3):
        options = {} if level is None else {"overview_level": level}
        with rasterio.open(tmp_path / "difference.tif", **options) as file:
            np.testing.assert_allclose(file.read(1), expected, rtol=1e-5)
        expected = expected.coarsen(dim_0=2, dim_1=2, boundary="pad").mean()


@pytest.mark.parametrize("name", ["a.gpkg", "a.geojson"])
def test_polygons_are_the_same_band_by_band(result, tmp_path, monkeypatch, name):
    result.hetcd.to_vector(tmp_path / f"whole-{name}")
    (tmp_path / "a.gpkg-wal").write_text("the log of an earlier file")
    monkeypatch.setattr(patches, "_BAND_PIXELS", 1)
    monkeypatch.setattr("hetcd_xr.store.vector._BATCH", 2)
    result.chunk(50).hetcd.to_vector(tmp_path / name)
    assert (tmp_path / "a.gpkg-wal").exists() == (name != "a.gpkg")
    whole, banded = (read_vector(tmp_path / each)[2]["pixels"] for each in (f"whole-{name}", name))
    assert sorted(whole) == sorted(banded)
