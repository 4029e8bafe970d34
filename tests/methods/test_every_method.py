"""What holds for every method, a new one included."""

import pickle

import dask
import numpy as np
import pytest
import xarray as xr
from skimage.segmentation import felzenszwalb

import hetcd_xr
from hetcd_xr import HetcdError
from hetcd_xr.decisions.rules import RULES
from hetcd_xr.methods import DETECTORS

from ..helpers import assert_same, kappa, pair

every_method = pytest.mark.parametrize("method", [*DETECTORS, "enhance"])


def run(ds, method, **options):
    if method == "enhance":
        return ds.hetcd.enhance(ds.hetcd.detect("log-ratio").difference, **options)
    return ds.hetcd.detect(method, **options)


@pytest.fixture(scope="module")
def radar():
    """Two SAR images, so that every method applies. A wide area darkens between them."""
    rng = np.random.default_rng(0)
    ground = hetcd_xr.example_pair(600).before[1, 20:290, 30:340].values.astype("f4")
    y, x = np.indices(ground.shape)
    truth = (y - 150) ** 2 + (x - 120) ** 2 < 55**2
    before, after = (
        g * rng.gamma(30, 1 / 30, g.shape) for g in (ground, np.where(truth, 12, ground))
    )
    return pair(before, after, "sar").assign(truth=(("y", "x"), truth)).compute()


@every_method
def test_finds_the_change_in_a_lazy_labelled_result(radar, method):
    result = run(radar, method)
    assert result.change.chunks and result.difference.chunks
    assert (result.change.dtype, result.difference.dtype) == (np.uint8, np.float32)
    assert result.change.attrs["flag_meanings"] == "unchanged changed"
    assert {"method", "threshold", "superpixel_size", "hetcd_version", "format_version"} <= set(
        result.attrs
    )
    # RMN sees lost edges, not darkening.
    assert result.hetcd.evaluate(radar.truth)["roc_auc"] > (0.5 if method == "rmn" else 0.85)


@every_method
def test_chunks_and_tiles_leave_the_result_alone(radar, method):
    whole = run(radar, method, superpixel_size=5).compute()
    tiled = run(radar, method, superpixel_size=5, tile_size=93).compute()
    with dask.config.set(scheduler="synchronous"):
        rechunked = run(radar.chunk(y=41, x=77), method, superpixel_size=5, tile_size=93).compute()
    assert_same(tiled, rechunked)
    assert (whole.change == tiled.change).mean() >= 0.999
    np.testing.assert_allclose(whole.difference, tiled.difference, atol=0.01)
    if "superpixel" in whole:
        xr.testing.assert_equal(whole.superpixel, tiled.superpixel)


@every_method
def test_no_data_joins_no_statistic(radar, method):
    hole = np.zeros(radar.truth.shape, bool)
    hole[:100, 200:] = hole[200:203, 50:90] = hole[5, 5] = True
    results = [
        run(
            radar.assign(before=radar.before.where(~hole), after=radar.after.where(~hole, junk)),
            method,
            tile_size=100,
        ).compute()
        for junk in (1e9, 3.0)
    ]
    xr.testing.assert_equal(*results)
    np.testing.assert_array_equal(results[0].change == 255, hole)
    np.testing.assert_array_equal(results[0].difference.isnull(), hole)


@every_method
@pytest.mark.parametrize("values", [(0, 0), (7, 90)])
def test_constant_images_show_no_change(method, values):
    result = run(pair(*(np.full((70, 60), v, "u1") for v in values)), method).compute()
    assert (result.change == 0).all()
    assert np.isfinite(result.difference).all()


# SCEM's energy (8) is not zero between copies, since neighbours are never exactly alike.
@pytest.mark.parametrize("method", [*(name for name in DETECTORS if name != "scem"), "enhance"])
def test_an_image_against_itself_shows_no_change(radar, method):
    assert (run(pair(radar.before, radar.before, "sar"), method).change == 0).all()


@every_method
@pytest.mark.parametrize("shape", [(1, 1), (1, 40), (3, 2), (11, 9)])
def test_tiny_scenes(radar, method, shape):
    result = run(
        radar.isel(y=slice(shape[0]), x=slice(shape[1])), method, superpixel_size=6
    ).compute()
    assert result.change.shape == shape
    assert result.change.isin([0, 1]).all()
    assert np.isfinite(result.difference).all()


@pytest.mark.parametrize("method", DETECTORS)
def test_a_pickled_model_detects_without_computing(radar, method):
    model = pickle.loads(pickle.dumps(radar.hetcd.fit(method, superpixel_size=8)))
    with dask.config.set(scheduler=lambda *_, **__: pytest.fail("computed")):
        result = radar.chunk().hetcd.detect(model)
    assert_same(result, radar.hetcd.detect(method, superpixel_size=8))


@pytest.mark.parametrize("method", ["fusion", "irg-mcs", "rmn", "mean-ratio"])
@pytest.mark.parametrize("rule", RULES)
def test_any_method_takes_any_threshold(radar, method, rule):
    options = {"threshold": rule, "superpixel_size": 8}
    whole, tiled = (
        radar.hetcd.detect(method, tile_size=n, **options).change.values for n in (512, 110)
    )
    assert (whole == tiled).mean() >= 0.999
    if method != "rmn":
        assert kappa(whole, radar.truth.values.astype("u1")) > 0.5


@every_method
def test_a_number_is_the_threshold(radar, method):
    level = float(run(radar, method, superpixel_size=8).difference.compute().quantile(0.8))
    result = run(radar, method, superpixel_size=8, threshold=level).compute()
    np.testing.assert_array_equal(result.change, result.difference > level)
    assert result.attrs["threshold"] == level


@pytest.mark.parametrize("method", ["fusion", "irg-mcs", "scem", "egsr", "rmn", "enhance"])
@pytest.mark.parametrize("kind", ["slic", "gmm", "own"])
def test_any_superpixels_are_seamless(radar, method, kind):
    y, x = np.indices(radar.truth.shape)
    pieces = felzenszwalb(np.log(radar.after.values[0]), 100, min_size=30)
    superpixels = pieces * 1000 + y // 24 * 20 + x // 24 if kind == "own" else kind
    options = {"superpixels": superpixels, "superpixel_size": 8}
    whole, tiled = (run(radar, method, tile_size=n, **options).change.values for n in (512, 140))
    assert (whole == tiled).mean() >= 0.999
    if method != "rmn":
        assert kappa(whole, radar.truth.values.astype("u1")) > 0.5


def test_own_labels_are_checked():
    ds = hetcd_xr.example_pair(2100)
    with pytest.raises(HetcdError, match="the limit is 512"):
        ds.hetcd.detect(superpixels=np.zeros((2100, 2100), "u1"))
    small = ds.isel(y=slice(50), x=slice(50))
    with pytest.raises(HetcdError, match="more coarsely"):
        small.hetcd.detect(superpixels=np.arange(2500).reshape(50, 50))
    with pytest.raises(HetcdError, match="fractions"):
        small.hetcd.detect(superpixels=np.full((50, 50), 0.5))


@pytest.mark.parametrize("method", ["cva", "log-ratio", "mean-ratio", "neighborhood-ratio"])
def test_operators_refuse_different_band_counts(example, method):
    with pytest.raises(HetcdError, match=r"has 3 and .* has 1\. Use fusion, mad or irmad"):
        example.hetcd.detect(method)


@pytest.mark.parametrize("method", ["irg-mcs", "egsr"])
def test_directions_sum_to_the_difference(example, method):
    result = example.hetcd.detect(method, directions=True, superpixel_size=8).compute()
    np.testing.assert_allclose(result.forward + result.backward, result.difference, rtol=1e-5)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "irg"}, "Unknown method 'irg'"),
        ({"method": "scem", "sparsty": 1}, "Did you mean 'sparsity'"),
        ({"method": "irg-mcs", "criterion": "x"}, "distance, similarity"),
        ({"method": "irg-mcs", "iterations": 1.5}, "whole number from 1 to 100"),
        ({"method": "egsr", "sensitivity": 2}, "no effect"),
        ({"threshold": "best"}, "Unknown threshold"),
        ({"threshold": float("nan")}, "threshold must be a number"),
        ({"superpixels": "quick"}, "Unknown superpixels"),
        ({"superpixel_size": 0}, "from 2 to 200"),
        ({"superpixel_size": 50, "tile_size": 100}, "tile_size of 200 or more"),
        ({"min_area": -1}, "min_area must be"),
        ({"directions": True}, "no forward and backward"),
        ({"before": "vv"}, "'vv'"),
        ({"modality": ("optical", "radar")}, "Unknown modality 'radar'"),
    ],
)
def test_bad_arguments_are_refused_before_any_reading(options, message):
    ds = hetcd_xr.example_pair(100)
    with (
        dask.config.set(scheduler=lambda *_, **__: pytest.fail("computed")),
        pytest.raises(HetcdError, match=message),
    ):
        ds.hetcd.detect(**options)


def test_a_model_refuses_what_it_was_not_fitted_for(example, radar):
    model = example.hetcd.fit()
    with pytest.raises(HetcdError, match="fitted on 3 optical"):
        radar.hetcd.detect(model)
    with pytest.raises(HetcdError, match="Give it to fit"):
        example.hetcd.detect(model, superpixel_size=5)
