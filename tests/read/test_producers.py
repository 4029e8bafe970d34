"""What producers call things, and what follows from it in every form that a layer may take."""

import numpy as np
import pytest
import rioxarray
import xarray as xr
from affine import Affine
from pyproj import Transformer

from hetcd_xr import HetcdWarning
from hetcd_xr.read.producers import MEASUREMENT, OTHER, row_of

from ..helpers import pair, smooth_noise, write
from .products import CLOUD, put, sentinel1

pytestmark = pytest.mark.filterwarnings("ignore:Leaving out about")
# A layer's name, a value of clear ground and one of flagged ground, from the producer's manual.
LAYERS = [
    ("SCL", 4, 8),
    ("QA60", 0, 1024),
    ("MSK_CLDPRB", 10, 80),
    ("QA_PIXEL", 21824, 22280),
    ("Fmask", 64, 66),
    ("ls_map", 1, 17),
    ("layover_shadow_mask", 0, 2),
    ("dataMask", 1, 0),
]


@pytest.mark.parametrize("form", ["file", "array", "band", "mask"])
@pytest.mark.parametrize(("name", "clear", "flagged"), LAYERS)
def test_a_quality_layer_is_one_thing_in_any_form(example, tmp_path, form, name, clear, flagged):
    codes = np.full((300, 360), clear, "u2")
    codes[CLOUD] = flagged
    band, layer = (
        write(tmp_path / "x_B04.tif", example.before[0]),
        write(tmp_path / f"x_{name}.tif", codes),
    )
    opened = [rioxarray.open_rasterio(file) for file in (band, layer)]
    sources = {
        "file": [layer, band],
        "array": opened,
        "band": xr.Dataset({"B04": opened[0], name: opened[1]}).squeeze("band", drop=True),
        "mask": band,
    }
    ds = pair(sources[form], example.after, mask=layer if form == "mask" else None, register=False)
    np.testing.assert_array_equal(ds.before.isnull(), [codes == flagged])


@pytest.mark.parametrize(
    ("name", "role"),
    [
        *((name, OTHER) for name in ("elevation", "localIncidenceAngle", "angle", "SR_QA_AEROSOL")),
        *((name, MEASUREMENT) for name in ("Sigma0_VV_db", "SR_B4", "B8A", "B4_median", "ndvi")),
    ],
)
def test_what_is_a_measurement(name, role):
    assert row_of(name).role == role


def test_a_role_that_is_a_guess_gets_a_warning(example):
    vv = example.after[0].drop_vars("band_after")
    with pytest.warns(HetcdWarning, match="my_look_angle"):
        ds = pair(example.before, xr.Dataset({"VV": vv, "my_look_angle": vv * 0 + vv.x}))
    assert ds.band_after.values.tolist() == ["VV"]


def test_tiles_of_several_bands_in_any_order(example, tmp_path):
    files = []
    for band, half in np.ndindex(2, 2):
        part = example.before[band].isel(x=slice(170 * half, 190 + 170 * half))
        files.append(
            write(tmp_path / f"T{half}_B0{band + 2}.tif", part, part.rio.transform(recalc=True))
        )
    ds = pair([files[i] for i in (3, 0, 2, 1)], example.after)
    np.testing.assert_array_equal(ds.before.sel(band_before=["B02", "B03"]), example.before[:2])


@pytest.mark.filterwarnings("ignore:.*no terrain correction")
def test_thermal_noise_is_removed(example, tmp_path):
    safe = sentinel1(tmp_path, np.full((300, 360), 0.02))
    noisy = pair(example.before, safe, grid="before", register=False).after.values
    (calibration,) = safe.glob("annotation/calibration/*")
    lut = "<pixel>0 359</pixel><noiseRangeLut>200000 200000</noiseRangeLut>"
    vectors = (
        f"<noiseRangeVector><line>{line}</line>{lut}</noiseRangeVector>" for line in (0, 299)
    )
    put(
        calibration.with_name(calibration.name.replace("calibration", "noise")),
        f"<a>{''.join(vectors)}</a>",
    )
    clean = pair(example.before, safe, grid="before", register=False).after.values
    gain = np.linspace(7000, 5000, 360) + np.linspace(0, 500, 300)[:, None]
    np.testing.assert_allclose(
        (noisy - clean)[0, 5:-5, 5:-5], 2e5 / gain[5:-5, 5:-5] ** 2, rtol=0.01
    )


def test_a_scene_around_the_pole(tmp_path):
    degrees, polar = Affine(0.25, 0, -180, 0, -0.005, 90), Affine(500, 0, -5e4, 0, -500, 5e4)
    lon, lat = degrees @ (np.indices((200, 1440))[::-1] + 0.5)
    east = Transformer.from_crs("EPSG:4326", "EPSG:3413", always_xy=True).transform(lon, lat)[0]
    files = (
        write(tmp_path / "a.tif", smooth_noise((200, 200)), polar, "EPSG:3413"),
        write(tmp_path / "b.tif", east, degrees, "EPSG:4326"),
    )
    ds = pair(*files, "optical", grid="before", register=False)
    assert ds.after.notnull().mean() > 0.99 and np.nanmax(np.abs(ds.after - ds.x)) < 400


def test_a_far_finer_image_is_averaged(tmp_path):
    fine = np.random.default_rng(0).random((1280, 1280), "f4")
    grids = (Affine(size, 0, 5e5, 0, -size, 5e6) for size in (64, 1))
    files = map(write, (tmp_path / "a.tif", tmp_path / "b.tif"), (fine[:20, :20], fine), grids)
    found = pair(*files, "optical", register=False).after[0]
    np.testing.assert_allclose(found, fine.reshape(20, 64, 20, 64).mean(axis=(1, 3)), atol=0.01)
