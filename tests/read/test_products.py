"""Products open as they are downloaded."""

import shutil

import numpy as np
import pytest

import hetcd_xr
from hetcd_xr import HetcdError, HetcdWarning

from ..helpers import kappa, pair
from .products import CLOUD, landsat, sentinel1, sentinel2


@pytest.fixture(scope="module")
def reflectance(example):
    return example.before.values[[2, 1, 0, 1, 0, 2]] / 600 + 0.01


def packed(folder, kind):
    if kind in ("zip", "tar"):
        inside = (folder.parent, folder.name) if kind == "zip" else (folder, ".")
        return shutil.make_archive(folder.parent / "download!", kind, *inside)
    return folder if kind == "folder" else next(folder.glob("*MT[DL]*"))


def assert_clouded(image, expected):
    expected = expected.copy()
    expected[:, *CLOUD] = np.nan
    np.testing.assert_allclose(image, expected, atol=1e-4)


@pytest.mark.parametrize("kind", ["folder", "zip", "metadata"])
def test_sentinel2(example, reflectance, tmp_path, kind):
    product = packed(sentinel2(tmp_path, reflectance[:4]), kind)
    with pytest.warns(HetcdWarning, match=r"about 4\.\d% .* cloud"):
        ds = pair(product, example.after, (None, "sar"))
    assert ds.band_before.values.tolist() == ["B02", "B03", "B04", "B08"]
    assert (ds.before.modality, ds.date_before) == ("optical", "2024-05-01T10:00:00")
    assert_clouded(ds.before, reflectance[:4])
    red = pair(product, example.after, bands=(["B4"], None), mask_clouds=False).before
    np.testing.assert_allclose(red[0], reflectance[2], atol=1e-4)


@pytest.mark.parametrize("offset", [0, -1000])
def test_sentinel2_level_1c(example, reflectance, tmp_path, offset):
    ds = pair(sentinel2(tmp_path, reflectance[:4], "1C", offset), example.after)
    np.testing.assert_allclose(ds.before, reflectance[:4], atol=1e-4)


@pytest.mark.parametrize("kind", ["folder", "tar", "metadata"])
def test_landsat(example, reflectance, tmp_path, kind):
    with pytest.warns(HetcdWarning, match="cloud"):
        ds = pair(packed(landsat(tmp_path, reflectance), kind), example.after, (None, "sar"))
    assert (ds.band_before.values[-1], ds.date_before) == ("SR_B7", "2010-07-01")
    assert_clouded(ds.before, reflectance)


@pytest.mark.parametrize("kind", ["folder", "zip"])
def test_sentinel1_is_calibrated_without_its_noisy_border(example, tmp_path, kind):
    power = example.after.values[0].copy()
    power[:, :12] = 1e-5
    with pytest.warns(HetcdWarning, match="no terrain correction.*SNAP"):
        ds = pair(example.before, packed(sentinel1(tmp_path, power), kind), ("optical", None))
    assert (ds.band_after.values.tolist(), ds.after.modality) == (["VV"], "sar")
    assert ds.after[0, :, :12].isnull().all()
    np.testing.assert_allclose(ds.after[0, :, 13:], power[:, 13:], rtol=0.03, atol=2e-3)


def test_two_products_and_nothing_else(example, reflectance, tmp_path):
    products = sentinel2(tmp_path, reflectance[:4]), sentinel1(tmp_path, example.after.values[0])
    with pytest.warns(HetcdWarning) as caught:
        result = hetcd_xr.open_pair(*products).hetcd.detect()
    assert kappa(result.change.values, example.truth.values) > 0.9
    assert result.warnings.splitlines() == [str(each.message) for each in caught]
    with pytest.warns(HetcdWarning) as caught:
        hetcd_xr.open_pair(*products[::-1], register=False)
    assert any("later than the image after" in str(each.message) for each in caught)


def test_a_damaged_product_is_named(example, reflectance, tmp_path):
    folder = sentinel2(tmp_path, reflectance[:4])
    archive = tmp_path / "cut.zip"
    archive.write_bytes(open(packed(folder, "zip"), "rb").read(9000))  # noqa: SIM115
    with pytest.raises(HetcdError, match=r"cut\.zip.*Download it again"):
        pair(archive, example.after)
    next(folder.glob("**/*B03*")).unlink()
    with pytest.raises(HetcdError, match="lacks the band B03"):
        pair(folder, example.after)
