"""What earlier releases stored still opens, and their unfinished runs still resume.

Each archive in ``archives/`` was written in its format from `detect` below, and is never rewritten.
It holds a result as COGs and as Zarr, and a run of each that lacks its last two tiles.
"""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import hetcd_xr
from hetcd_xr.methods import DETECTORS
from hetcd_xr.version import FORMAT_VERSION

from ..helpers import CRS, TRANSFORM, pair, write

ROWS, COLUMNS = np.indices((40, 36))
BEFORE, AFTER = ((ROWS * a + COLUMNS * b) % 200 + 20 for a, b in ((7, 3), (5, 11)))


def detect(folder, after=AFTER):
    files = (write(folder / f"{i}.tif", a.astype("u1")) for i, a in enumerate((BEFORE, after)))
    return pair(*files, "optical").hetcd.detect("cva", threshold=50, tile_size=16)


@pytest.fixture(params=range(1, FORMAT_VERSION + 1))
def folder(request, tmp_path):
    shutil.unpack_archive(Path(__file__).parent / f"archives/format-{request.param}.zip", tmp_path)
    # Stand in for an upgrade, after which tokens mean nothing.
    for file in tmp_path.glob("**/run.json"):
        file.write_text(json.dumps(json.loads(file.read_text()) | {"software": ["earlier"]}))
    return tmp_path


def assert_whole(path):
    stored = hetcd_xr.open_result(path)
    np.testing.assert_array_equal(stored.difference, np.abs(AFTER - BEFORE))
    np.testing.assert_array_equal(stored.change, np.abs(AFTER - BEFORE) > 50)
    assert (stored.rio.crs, stored.rio.transform()) == (CRS, TRANSFORM)
    assert (stored.attrs["method"], stored.attrs["threshold"]) == ("cva", 50)


@pytest.mark.parametrize("name", ["whole", "whole.zarr"])
def test_a_stored_result_opens(folder, name):
    assert_whole(folder / name)


@pytest.mark.parametrize(("name", "method"), [("cut", "to_cog"), ("cut.zarr", "to_zarr")])
def test_an_unfinished_run_resumes_with_its_own_inputs_only(folder, name, method):
    with pytest.raises(hetcd_xr.HetcdError, match="come out differently"):
        getattr(detect(folder, AFTER + 1).hetcd, method)(folder / name, resume=True)
    getattr(detect(folder).hetcd, method)(folder / name, resume=True)
    assert_whole(folder / name)
    xr.testing.assert_equal(*(hetcd_xr.open_result(folder / n) for n in (name, "whole")))


@pytest.mark.parametrize(("name", "method"), [("cut", "to_cog"), ("cut.zarr", "to_zarr")])
def test_a_run_starts_over_once_an_upgrade_changed_its_method(folder, name, method, monkeypatch):
    monkeypatch.setattr(DETECTORS["cva"], "revision", 2)
    with pytest.warns(hetcd_xr.HetcdWarning, match="starts over"):
        getattr(detect(folder, AFTER + 1).hetcd, method)(folder / name, resume=True)
    stored = hetcd_xr.open_result(folder / name)
    np.testing.assert_array_equal(stored.difference, np.abs(AFTER + 1 - BEFORE))
