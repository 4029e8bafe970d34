import os
import socket
import subprocess
import sys
import time

import pytest
import s3fs
import xarray as xr

import hetcd_xr
from hetcd_xr import HetcdError
from hetcd_xr.cli.app import app
from hetcd_xr.remote.location import Location

from ..helpers import pair, write


@pytest.fixture(scope="module")
def endpoint():
    # In a process of its own, the server never waits for a lock that a reader holds.
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    command = [sys.executable, "-m", "moto.server", "-H", "127.0.0.1", "-p", str(port)]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as server:
        while server.poll() is None:
            with socket.socket() as probe:
                if probe.connect_ex(("127.0.0.1", port)) == 0:
                    break
            time.sleep(0.1)
        yield f"http://127.0.0.1:{port}"
        server.terminate()


@pytest.fixture
def store(endpoint, monkeypatch):
    for name in [name for name in os.environ if name.startswith("AWS_")]:
        monkeypatch.delenv(name)
    settings = {
        "AWS_ENDPOINT_URL": endpoint,
        "AWS_ACCESS_KEY_ID": "dummy",
        "AWS_SECRET_ACCESS_KEY": "dummy",
        "AWS_DEFAULT_REGION": "us-east-1",
        "AWS_EC2_METADATA_DISABLED": "true",
        "no_proxy": "127.0.0.1",
    }
    for name, value in settings.items():
        monkeypatch.setenv(name, value)
    system = s3fs.S3FileSystem(use_listings_cache=False)
    system.makedirs("bucket", exist_ok=True)
    return system


@pytest.mark.parametrize("name", ["cogs [1]", "out [1].zarr"])
def test_from_and_to_s3(store, example, result, tmp_path, name):
    store.put_file(str(write(tmp_path / "before.tif", example.before)), "bucket/in/before.tif")
    example[["after"]].drop_vars("band_after").to_zarr(
        "s3://bucket/in/after.zarr", mode="w", zarr_format=2
    )
    remote = pair("s3://bucket/in/before.tif", "s3://bucket/in/after.zarr").hetcd.detect(
        tile_size=256
    )
    out, method = f"s3://bucket/{name}", "to_zarr" if name.endswith("zarr") else "to_cog"
    getattr(result.hetcd, method)(out)
    with pytest.raises(FileExistsError):
        getattr(remote.hetcd, method)(out)
    getattr(remote.hetcd, method)(out, overwrite=True)
    stored = hetcd_xr.open_result(out)
    xr.testing.assert_equal(stored, remote[list(stored)])
    xr.testing.assert_equal(stored.change, result.change)
    assert not [key for key in store.find("bucket") if "unfinished" in key or "confidence" in key]


def test_resume_on_s3(store, result, endpoint, monkeypatch):
    calls, original, options = [], Location.write, {"storage_options": {"endpoint_url": endpoint}}

    def failing(place, content, **_):
        calls.append(1)
        return original(place, content) if len(calls) < 20 else 1 / 0

    with monkeypatch.context() as patch, pytest.raises(ZeroDivisionError):
        patch.setattr(Location, "write", failing)
        result.hetcd.to_zarr("s3://bucket/resumed.zarr", **options)
    with pytest.raises(HetcdError, match="is unfinished"):
        hetcd_xr.open_result("s3://bucket/resumed.zarr", **options)
    result.hetcd.to_zarr("s3://bucket/resumed.zarr", resume=True, **options)
    xr.testing.assert_equal(hetcd_xr.open_result("s3://bucket/resumed.zarr", **options), result)


def test_the_command_line_on_s3(store, example, tmp_path, capsys):
    files = [str(write(tmp_path / f"{role}.tif", example[role])) for role in ("before", "after")]
    options = ["--modality", "optical", "sar", "--vector", "s3://bucket/cli.gpkg"]
    assert not app(["detect", *files, "-o", "s3://bucket/cli", *options], standalone_mode=False)
    assert "s3://bucket/cli/change.tif" in capsys.readouterr().out
    assert store.size("bucket/cli.gpkg") > 10_000


def test_every_reader_uses_the_same_endpoint(
    store, example, result, endpoint, tmp_path, monkeypatch
):
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        monkeypatch.setenv("AWS_ENDPOINT_URL", f"http://127.0.0.1:{closed.getsockname()[1]}")
        options, place = {"storage_options": {"endpoint_url": endpoint}}, "s3://bucket/flood #2!"
        store.put_file(str(write(tmp_path / "a.tif", example.after)), f"{place}/after.tif")
        result.hetcd.to_vector(f"{place}/area.gpkg", **options)
        with pytest.warns(hetcd_xr.HetcdWarning, match="area.gpkg keeps"):
            ds = pair(example.before, f"{place}/after.tif", mask=f"{place}/area.gpkg", **options)
        assert ds.after.notnull().sum() == result.change.sum()
        result.hetcd.to_cog(f"{place}/out", **options)
        xr.testing.assert_equal(
            hetcd_xr.open_result(f"{place}/out", **options).change, result.change
        )


def test_what_is_not_there(store, example, result):
    with pytest.raises(HetcdError, match=r"Cannot read s3://bucket/nowhere\.tif"):
        pair("s3://bucket/nowhere.tif", example.after)
    for bucket in ("no-bucket", "no bucket"):
        with pytest.raises(HetcdError, match=f"Cannot write s3://{bucket}"):
            result.hetcd.to_zarr(f"s3://{bucket}/out.zarr")
