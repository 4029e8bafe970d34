"""Files on a web server: passing faults, signatures, and files that change."""

import logging
import zipfile
from urllib.request import urlopen

import numpy as np
import pytest

from hetcd_xr import HetcdError

from ..helpers import pair, write
from ..webserver import serving


@pytest.fixture
def url(example, tmp_path, monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    write(tmp_path / "after.tif", example.after)
    with serving(tmp_path) as address:
        yield address


def test_a_passing_fault_is_retried_unless_the_user_says_not_to(example, url, monkeypatch):
    urlopen(f"{url}/fail/2/after.tif").close()
    np.testing.assert_array_equal(pair(example.before, f"{url}/after.tif").after, example.after)
    monkeypatch.setenv("GDAL_HTTP_MAX_RETRY", "0")
    urlopen(f"{url}/fail/4/after.tif").close()
    with pytest.raises(HetcdError, match=r"Cannot read .*after\.tif"):
        pair(example.before, f"{url}/after.tif")


def test_a_signature_shows_nowhere_and_may_be_renewed(example, url, caplog):
    caplog.set_level(logging.DEBUG, "rasterio")
    with pytest.raises(HetcdError, match=r"gone\.tif") as raised:
        pair(example.before, f"{url}/gone.tif?sig=SECRET")
    first, second = (pair(example.before, f"{url}/after.tif?sig=SECRET{i}") for i in "12")
    assert first.after.data.name == second.after.data.name
    seen = raised.value, caplog.text, first.attrs, first.after.encoding, dict(first.after.data.dask)
    assert "SECRET" not in repr(seen)


def test_a_rewritten_file_is_read_anew(example, url, tmp_path):
    old = pair(example.before, f"{url}/after.tif").after.persist()
    write(tmp_path / "after.tif", 2 * example.after)
    np.testing.assert_array_equal(pair(example.before, f"{url}/after.tif").after - old, old)


@pytest.mark.parametrize("name", ["a.zarr", "a.nc", "a.zip"])
def test_every_container_takes_a_signature_and_a_busy_server(example, url, tmp_path, name):
    cube = example[["after"]].drop_vars("band_after")
    if name == "a.zip":
        with zipfile.ZipFile(tmp_path / name, "w") as archive:
            archive.write(tmp_path / "after.tif", "after.tif")
    else:
        cube.to_netcdf(tmp_path / name) if name == "a.nc" else cube.to_zarr(
            tmp_path / name, zarr_format=2
        )
    urlopen(f"{url}/fail/1/{name}{'/.zmetadata' * (name == 'a.zarr')}").close()
    ds = pair(example.before, f"{url}/{name}?se=2030 01&sig=SECRET")
    np.testing.assert_array_equal(ds.after, example.after)
    assert "SECRET" not in repr((ds.hetcd.detect("mad").attrs, ds.encoding))


def test_a_damaged_archive_is_named(example, tmp_path):
    for name in ("a.zip", "a.tar", "a.tar.gz"):
        (tmp_path / name).write_bytes(b"PK\x03\x04" + bytes(range(200)))
        with pytest.raises(HetcdError, match=name):
            pair(example.before, tmp_path / name)
