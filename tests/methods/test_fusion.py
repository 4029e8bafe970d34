import numpy as np
import pytest
import xarray as xr
from scipy import ndimage

import hetcd_xr
from hetcd_xr.scene.lattice import Lattice
from hetcd_xr.scene.sample import draw
from hetcd_xr.scene.scene import Layer, Scene

from ..helpers import change, kappa, landscape, pair


def test_the_example(example, result):
    assert result.attrs["method"] == "fusion"
    assert kappa(result.change.values, example.truth.values) > 0.9


@pytest.mark.parametrize("share", [0, 0.005, 0.2, 0.35])
def test_one_rule_holds_for_any_share_of_change(share):
    optical, radar = landscape((500, 500))
    truth = np.zeros((500, 500), "u1")
    side = round(500 * share**0.5)
    truth[100 : 100 + side, 150 : 150 + side] = 1
    found = change(optical, np.where(truth, radar / 25, radar))
    assert kappa(found, truth) > 0.9 if share else found.mean() < 0.001


def flooded(share, side=400):
    """A landscape whose western `share` is under water, with a lake in the north-east."""
    optical, radar = landscape((side, side))
    lake, truth = np.zeros((2, side, side), bool)
    lake[: side // 3, -side // 6 :] = truth[:, : round(share * side)] = True
    rng = np.random.default_rng(1)
    optical[:, lake] = rng.normal([[15], [30], [60]], 3, (3, lake.sum()))
    radar[lake | truth] = rng.gamma(4, 0.001, (lake | truth).sum())
    return optical, radar, truth, lake


@pytest.mark.parametrize("share", [0.02, 0.3, 0.5, 0.75])
@pytest.mark.parametrize("expect", ["darker", "brighter"])
def test_an_expected_change_may_cover_most_of_the_ground(share, expect):
    optical, radar, truth, lake = flooded(share)
    ds = pair(optical, radar if expect == "darker" else 1 / radar)
    result = ds.hetcd.detect(expect=expect)
    assert result.attrs["expect"] == expect
    assert kappa(result.change.values, truth) > 0.9
    assert result.change.values[lake].mean() < 0.01


def test_only_the_expected_change_is_reported():
    ds = hetcd_xr.example_pair()
    darker, brighter = (ds.hetcd.detect(expect=e).change.values for e in ("darker", "brighter"))
    truth, built = ds.truth.values == 1, ndimage.uniform_filter(ds.after.values[0], 5) > 0.3
    assert darker[truth & ~built].mean() > 0.95 and darker[built].mean() < 0.01
    assert brighter[truth & built].mean() > 0.8 and brighter[truth & ~built].mean() < 0.01


def test_other_methods_refuse_an_expectation(example):
    with pytest.raises(hetcd_xr.HetcdError, match="egsr cannot tell darker from brighter"):
        example.hetcd.detect("egsr", expect="darker")
    with pytest.raises(hetcd_xr.HetcdError, match="Did you mean 'darker'"):
        example.hetcd.detect(expect="dark")


@pytest.mark.parametrize("share", [0.45, 0.55, 0.6, 0.7])
def test_a_scene_that_is_half_changed_is_right_or_doubted(share):
    optical, radar, truth, _ = flooded(share)
    result = pair(optical, radar).hetcd.detect()
    assert kappa(result.change.values, truth) > 0.8 or "doubt" in result.attrs


def test_an_image_against_itself_is_empty_and_says_so(example):
    with pytest.warns(hetcd_xr.HetcdWarning, match="No clear change was found. Faint"):
        result = pair(example.after, example.after, "sar").hetcd.detect()
    assert not result.change.any() and result.attrs["doubt"].startswith("No clear")


def test_a_model_doubts_ground_unlike_its_own(example):
    model, rng = pair(*landscape((300, 300))).hetcd.fit(), np.random.default_rng(0)
    optical, radar = landscape((300, 300), seed=3)
    other = pair(optical[::-1] * rng.uniform(0.4, 1.6, (3, 1, 1)).astype("f4"), radar)
    with pytest.warns(hetcd_xr.HetcdWarning, match="unlike any ground"):
        assert "unlike" in other.hetcd.detect(model).attrs["doubt"]


def test_the_difference_is_log_odds(result):
    result = result.compute()
    np.testing.assert_array_equal(result.change, result.difference > result.attrs["threshold"])
    np.testing.assert_allclose(result.confidence, 1 / (1 + np.exp(-result.difference)), atol=1e-6)
    assert 0.7 < result.attrs["expected_kappa"] <= 1 and "doubt" not in result.attrs


def test_the_map_changes_only_with_the_revision(untiled):
    """After a change of fusion's numbers, raise its revision, and then pin the new figures."""
    assert untiled.attrs["method_revision"] == 572691858
    blocks = untiled.difference.coarsen(y=150, x=120).mean()
    np.testing.assert_allclose(blocks, [[-1.49, -1.01, -3.83], [-4.66, -3.36, -1.66]], atol=0.03)


def test_unrelated_images_are_doubted():
    optical, radar = landscape((400, 400))[0], landscape((400, 400), seed=5)[1]
    ds = xr.Dataset({"before": (("b", "y", "x"), optical), "after": (("y", "x"), radar)})
    with pytest.warns(hetcd_xr.HetcdWarning, match="neither image predicts"):
        ds.hetcd.detect(modality=("optical", "sar"))


def test_a_change_that_only_the_earlier_image_shows():
    optical, radar, truth, _ = flooded(0.15)
    assert kappa(change(radar, optical, ("sar", "optical")), truth) > 0.9


@pytest.mark.parametrize("exchanged", [False, True])
@pytest.mark.parametrize("sensors", ["optical sar", "sar sar", "sar optical", "optical optical"])
def test_a_flood_through_any_sensors_in_either_order(sensors, exchanged):
    *wet, truth, lake = flooded(0.15)
    dry, rng = list(flooded(0)[:2]), np.random.default_rng(2)
    wet[0][:, truth] = rng.normal([[25], [35], [55]], 3, (3, truth.sum()))
    dry = [dry[0] + rng.normal(0, 4, dry[0].shape), dry[1] * rng.gamma(8, 1 / 8, truth.shape)]
    modality, order = sensors.split(), slice(None, None, -1 if exchanged else 1)
    images = [date[kind == "sar"] for date, kind in zip((dry, wet), modality, strict=True)]
    found = change(*images[order], modality[order])
    assert kappa(found, truth) > 0.9 and found[lake].mean() < 0.01


def test_a_drift_is_no_change_even_in_a_crop():
    optical, radar, truth, _ = flooded(0.1, 600)
    ds = pair(optical, radar * np.logspace(-0.4, 0.4, 600, dtype="f4")[:, None])
    model, crop = ds.hetcd.fit(), {"y": slice(384, None), "x": slice(192, None)}
    whole = ds.hetcd.detect(model)
    assert kappa(whole.change.values, truth) > 0.95
    part = ds.isel(crop).hetcd.detect(model)
    # The crop begins on the network's coarsest grid, and its rim lacks the surroundings.
    assert np.abs(part.difference - whole.difference.isel(crop))[100:, 100:].mean() < 0.01


@pytest.mark.parametrize("method", ["irg-mcs", "scem", "egsr", "mad"])
def test_the_rule_quietens_other_methods(method):
    ds = pair(*landscape((300, 300)))
    own, quiet = (
        ds.hetcd.detect(method, threshold=t).change.mean() for t in ("otsu", "background")
    )
    assert quiet < 0.01 and own > 0.03


@pytest.mark.parametrize(
    "rescale",
    [
        lambda a: a,
        lambda a: 3 * a + 7,
        np.sqrt,
        lambda a: a**3,
        lambda a: 300 - a,
        lambda a: np.exp(a / 40),
    ],
)
def test_a_monotone_rescaling_is_no_change(example, rescale):
    image = example.before.values.astype(float)
    assert not change(image, rescale(image), "optical").any()


def test_ground_that_the_sample_missed():
    """A lake that is dark in both images is only unusual. One that is new has changed."""
    optical, radar = landscape((900, 900))
    model = pair(optical, radar).hetcd.fit()
    old, new = np.s_[100:180, 100:180], np.s_[500:580, 600:680]
    optical[:, *old] = np.reshape([15, 30, 60], (3, 1, 1))
    for lake in (old, new):
        radar[lake] = np.random.default_rng(0).gamma(4, 0.001, (80, 80))
    found = pair(optical, radar).hetcd.detect(model).change.values
    assert found[new].mean() > 0.8
    assert not found[old].any()
    assert found.sum() < 1.6 * 80**2


def test_a_glaring_change_does_not_hide_a_plain_one():
    """The flood scores several times as high as any of the new buildings."""
    ds = hetcd_xr.example_pair()
    patches, count = ndimage.label(ds.truth.values)
    found = ndimage.mean(ds.hetcd.detect().change.values, patches, np.arange(1, count + 1))
    assert found[np.bincount(patches.ravel())[1:] > 500].min() > 0.7


def test_a_lone_town_in_the_sample_is_not_flagged():
    optical, radar = landscape((600, 600))
    town = np.s_[300:345, 300:345]
    optical[:, *town] = np.random.default_rng(0).normal(230, 15, (3, 45, 45))
    radar[town] = np.random.default_rng(1).gamma(2, 1.5, (45, 45))
    assert change(optical, radar)[town].mean() < 0.05


def test_sensitivity_gives_nested_maps(example):
    low, usual, high = (example.hetcd.detect(sensitivity=s).change.values for s in (0.5, 1, 3))
    assert (low <= usual).all() and (usual <= high).all()
    assert low.sum() < usual.sum() < high.sum()


def test_confidence_agrees_with_the_map(result):
    result = result.compute()
    assert 0 <= result.confidence.min() < 0.05 and 0.7 < result.confidence.max() <= 1
    np.testing.assert_array_equal(result.confidence >= 0.5, result.change)


@pytest.mark.parametrize("min_area", [6, 150])
def test_min_area_has_no_seams(example, min_area):
    options = {"method": "mad", "tile_size": 64}
    specks = example.hetcd.detect(**options).change.values
    patches, _ = ndimage.label(specks)
    expected = specks * (np.bincount(patches.ravel())[patches] >= min_area)
    assert 0 < expected.sum() < specks.sum()
    np.testing.assert_array_equal(
        example.hetcd.detect(**options, min_area=min_area).change, expected
    )


@pytest.mark.parametrize(("side", "size"), [(300, 3), (600, 4), (50_000, 5)])
def test_the_default_superpixel_size_follows_the_scene(side, size):
    assert hetcd_xr.example_pair(side).hetcd.fit().parameters["superpixel_size"] == size


def sample_of(values, seed=0):
    data = xr.DataArray(values[None]).chunk(200).data
    scene = Scene.of([Layer("image", data, None, "optical")] * 2, None)
    return draw(scene, Lattice(values.shape, 4), 3000, 6, seed)


def test_the_sample_is_bounded_even_and_true_to_the_scene():
    ids = np.arange(250 * 300.0).reshape(250, 300)
    sample = sample_of(ids.repeat(4, 0).repeat(4, 1))
    cells = sample.cells[sample.cells >= 0]
    assert 2700 <= len(cells) == len(set(cells)) < 3500
    np.testing.assert_array_equal(sample.parts[0][0, ::4, ::4][sample.cells >= 0], cells)
    by_part = np.histogram2d(*np.divmod(cells, 300), 3, [(0, 250), (0, 300)])[0]
    assert by_part.min() > 0.6 * by_part.mean()
    assert set(cells) != set(sample_of(ids.repeat(4, 0).repeat(4, 1), seed=1).cells.flat) - {-1}


def test_the_sample_finds_a_speck_of_data():
    values = np.full((3000, 3000), np.nan, "f4")
    values[1700:1705, 2200:2207] = 1
    assert sample_of(values).valid.sum() == 35


def test_scem_finds_nothing_between_copies(example):
    assert not pair(example.before, example.before, "optical").hetcd.detect("scem").change.any()


def test_irg_mcs_doubts_a_scene_of_which_a_third_changed():
    optical, radar = landscape((300, 300))
    radar[:, :100] /= 25
    with pytest.warns(hetcd_xr.HetcdWarning, match="forward and backward images disagree"):
        pair(optical, radar).hetcd.detect("irg-mcs")
