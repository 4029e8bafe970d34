"""A run that fails or is killed leaves nothing that passes for finished, and can resume."""

import errno
import signal
import subprocess
import sys

import numpy as np
import pytest
import rasterio
import xarray as xr

import hetcd_xr
from hetcd_xr import HetcdError
from hetcd_xr.remote.location import Location
from hetcd_xr.scene.apply import TileDetector

from ..helpers import pair, write

formats = pytest.mark.parametrize("method", ["to_cog", "to_zarr"])
posix = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals and limits")


@pytest.fixture
def files(example, tmp_path):
    options = {"tiled": True, "blockxsize": 64, "blockysize": 64, "compress": "deflate"}
    return [
        write(tmp_path / f"{role}.tif", example[role], **options) for role in ("before", "after")
    ]


def detect(files, **options):
    return pair(*files).hetcd.detect(tile_size=64, **options)


def in_a_new_process(files, out, method, preparation):
    script = f"""
import os, resource, signal, sys, dask, hetcd_xr
from hetcd_xr.scene.apply import TileDetector
before, after, out = sys.argv[1:]
result = hetcd_xr.open_pair(before, after, modality=("optical", "sar")).hetcd.detect(tile_size=64)
dask.config.set(num_workers=1)
{preparation}
result.hetcd.{method}(out)
"""
    return subprocess.run(
        [sys.executable, "-c", script, *files, out], capture_output=True, text=True
    )


KILL_AT_THE_TWELFTH_TILE = """
calls, original = [], TileDetector.__call__
def dying(*args):
    calls.append(1)
    return original(*args) if len(calls) < 12 else os.kill(os.getpid(), signal.SIGKILL)
TileDetector.__call__ = dying
"""


@posix
@formats
def test_a_killed_client_resumes(files, tmp_path, monkeypatch, method):
    out = tmp_path / "out"
    assert (
        in_a_new_process(files, out, method, KILL_AT_THE_TWELFTH_TILE).returncode == -signal.SIGKILL
    )
    finished = len(list(tmp_path.glob("**/*.unfinished/done/*")))
    assert 0 < finished < 12
    with pytest.raises(HetcdError, match="is unfinished"):
        hetcd_xr.open_result(out)
    with pytest.raises(FileExistsError, match="resume=True"):
        getattr(detect(files).hetcd, method)(out)
    with pytest.raises(HetcdError, match=r"other inputs or parameters \(min_area was 0\)"):
        getattr(detect(files, min_area=9).hetcd, method)(out, resume=True)
    other = write(tmp_path / "other.tif", pair(*files).after.values ** 1.1)
    with pytest.raises(HetcdError, match="other inputs or parameters"):
        getattr(detect([files[0], other]).hetcd, method)(out, resume=True)

    calls, original = [], TileDetector.__call__
    monkeypatch.setattr(TileDetector, "__call__", lambda *args: calls.append(1) or original(*args))
    getattr(detect(files).hetcd, method)(out, resume=True)
    assert len(calls) == 30 - finished
    stored = hetcd_xr.open_result(out)
    xr.testing.assert_equal(stored, detect(files)[list(stored)])
    assert not list(tmp_path.glob("**/*.unfinished"))


@formats
@pytest.mark.parametrize("damage", ["corrupt", "truncated"])
def test_a_damaged_block_is_named_and_the_old_output_stays(files, tmp_path, method, damage):
    out, model = tmp_path / "out", pair(*files).hetcd.fit()
    getattr(detect(files).hetcd, method)(out)
    old = hetcd_xr.open_result(out).compute()
    content = files[1].read_bytes()
    with rasterio.open(files[1]) as file:
        cut = int(file.get_tag_item("BLOCK_OFFSET_2_4", "TIFF", 1))
    files[1].write_bytes(
        content[:cut] + (b"\xff" * 5000 + content[cut + 5000 :]) * (damage == "corrupt")
    )
    with pytest.raises(HetcdError, match=r"Cannot read .*after\.tif"):
        getattr(detect(files, method=model).hetcd, method)(out, overwrite=True)
    xr.testing.assert_identical(hetcd_xr.open_result(out), old)


@pytest.mark.parametrize(
    ("name", "driver"),
    [
        ("a.tif", "GTiff"),
        ("a.png", "PNG"),
        ("a.jpg", "JPEG"),
        ("a.jp2", "JP2OpenJPEG"),
        ("a.img", "ENVI"),
    ],
)
def test_a_truncated_file_of_any_format(example, tmp_path, name, driver):
    path = write(tmp_path / name, example.before, driver=driver)
    path.write_bytes(path.read_bytes()[: int(0.7 * path.stat().st_size)])
    with pytest.raises(HetcdError, match=f"Cannot read .*{name}"):
        pair(path, example.after).hetcd.detect()


def test_a_corrupt_zarr_chunk(example, tmp_path):
    example[["after"]].drop_vars("band_after").to_zarr(tmp_path / "a.zarr", zarr_format=2)
    next((tmp_path / "a.zarr" / "after").glob("0.*")).write_bytes(b"junk" * 20)
    with pytest.raises(HetcdError, match=r"Cannot read .*a\.zarr"):
        pair(example.before, tmp_path / "a.zarr").hetcd.detect()


@posix
@pytest.mark.parametrize(
    ("method", "limit"), [("to_zarr", 4000), ("to_cog", 4000), ("to_cog", 60_000)]
)
def test_a_disk_that_takes_no_more(files, tmp_path, method, limit):
    """The larger limit lets every tile through, and stops GDAL as it writes the COG."""
    preparation = f"result = result.compute().chunk({128 if limit < 9000 else 64})\n"
    preparation += f"resource.setrlimit(resource.RLIMIT_FSIZE, ({limit}, {limit}))"
    error = in_a_new_process(files, tmp_path / "out", method, preparation).stderr.splitlines()[-1]
    assert f"StorageError: Cannot write {tmp_path / 'out'}" in error
    with pytest.raises(HetcdError, match=r"unfinished|no result"):
        hetcd_xr.open_result(tmp_path / "out")


def test_a_run_resumes_once_there_is_room(result, tmp_path, monkeypatch):
    original = Location.write

    def filling(place, content, **options):
        if any(tmp_path.glob("out.unfinished/done/*[0-9]")):
            raise HetcdError(f"Cannot write {place}: {errno.errorcode[errno.ENOSPC]}.")
        original(place, content, **options)

    result.isel(y=slice(9)).hetcd.to_zarr(tmp_path / "out")
    with monkeypatch.context() as patch, pytest.raises(HetcdError, match="Finished tiles wait in"):
        patch.setattr(Location, "write", filling)
        result.hetcd.to_zarr(tmp_path / "out", overwrite=True)
    assert hetcd_xr.open_result(tmp_path / "out").sizes["y"] == 9
    result.hetcd.to_zarr(tmp_path / "out", resume=True)
    np.testing.assert_array_equal(hetcd_xr.open_result(tmp_path / "out").change, result.change)
