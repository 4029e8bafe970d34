import numpy as np
import pytest
import shapely
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from rasterio.features import shapes
from shapely.geometry import shape
from sklearn import metrics

import hetcd_xr
from hetcd_xr import HetcdError, HetcdWarning

from ..helpers import TRANSFORM, write


@given(seed=st.integers(0, 1000), chunk=st.integers(16, 60), ties=st.booleans())
def test_scores_match_scikit_learn(seed, chunk, ties):
    rng = np.random.default_rng(seed)
    truth = rng.choice(np.array([0, 1, 255], "u1"), (40, 50), p=[0.7, 0.2, 0.1])
    difference = (rng.normal(size=truth.shape) + (truth == 1)).round(0 if ties else 6).astype("f4")
    difference[rng.random(truth.shape) < 0.1] = np.nan
    change = np.where(np.isnan(difference), 255, difference > 0.8).astype("u1")
    result = xr.Dataset({"difference": (("y", "x"), difference), "change": (("y", "x"), change)})
    t, c, d = (a[(truth != 255) & (change != 255)] for a in (truth, change, difference))
    (tn, fp), (fn, tp) = metrics.confusion_matrix(t, c)
    expected = {
        "true_positives": tp,
        "false_positives": fp,
        "false_negatives": fn,
        "true_negatives": tn,
        "overall_accuracy": metrics.accuracy_score(t, c),
        "kappa": metrics.cohen_kappa_score(t, c),
        "f1": metrics.f1_score(t, c),
        "iou": metrics.jaccard_score(t, c),
        "false_alarm_rate": 1 - metrics.recall_score(t, c, pos_label=0),
        "miss_rate": 1 - metrics.recall_score(t, c),
        "roc_auc": metrics.roc_auc_score(t, d),
        "pr_auc": metrics.average_precision_score(t, d),
    }
    assert result.chunk(chunk).hetcd.evaluate(truth) == pytest.approx(expected, abs=5e-4)


def test_any_form_of_truth(example, result, tmp_path):
    expected, truth = result.hetcd.evaluate(example.truth), example.truth.values
    for form in (
        truth == 1,
        truth * 255,
        truth[None].astype(float),
        truth + 1,
        write(tmp_path / "declared.tif", truth * 255, nodata=255),
        shapely.union_all([shape(s) for s, _ in shapes(truth, truth, transform=TRANSFORM)]),
        write(tmp_path / "t.tif", truth * 255),
        np.stack([truth * 255] * 3),
    ):
        assert result.hetcd.evaluate(form) == expected


def test_a_truth_that_declares_zero_as_no_data_keeps_its_zeros(example, result, tmp_path):
    with pytest.warns(HetcdWarning, match="declares 0 as no-data"):
        scores = result.hetcd.evaluate(write(tmp_path / "t.tif", example.truth, nodata=0))
    assert scores == result.hetcd.evaluate(example.truth)


def test_undefined_scores_are_nan(result):
    scores = result.hetcd.evaluate(np.zeros((300, 360), bool))
    assert np.isnan([scores["roc_auc"], scores["pr_auc"], scores["miss_rate"]]).all()
    assert scores["false_alarm_rate"] == pytest.approx(float(result.change.mean()))


@pytest.mark.parametrize(
    ("truth", "message"),
    [
        (np.full((300, 360), 2), "holds the value 2"),
        (np.full((300, 360), np.nan), "labels no pixel"),
        (np.zeros((30, 36)), "does not match the grid"),
        (np.arange(2)[:, None, None] * np.ones((300, 360)), "must have one"),
    ],
)
def test_a_bad_truth(result, truth, message):
    with pytest.raises(HetcdError, match=message):
        result.hetcd.evaluate(truth)


def test_a_pair_is_no_result(example):
    with pytest.raises(HetcdError, match=r"Call ds\.hetcd\.detect"):
        example.hetcd.evaluate(example.truth)


def titles(figure):
    return [axes.get_title().split()[0].rstrip(":") for axes in figure.axes]


def test_plot_shows_the_pair_and_the_map(result):
    figure = result.hetcd.plot()
    assert titles(figure) == ["Before", "After", "Difference", "Changed"]
    np.testing.assert_array_equal(figure.axes[3].images[0].get_array(), result.change)
    part = result.isel(y=slice(20, 90)).compute().hetcd.plot()
    assert part.axes[0].images[0].get_array().shape == (70, 360, 4)


def test_plot_with_a_truth_shows_errors_and_curves(example, result):
    figure, scores = result.hetcd.plot(example.truth), result.hetcd.evaluate(example.truth)
    assert titles(figure)[3:] == ["Errors", "ROC", "Precision-recall"]
    counts = np.bincount(figure.axes[3].images[0].get_array().ravel()).tolist()
    assert counts == [
        scores[k]
        for k in ("true_negatives", "false_positives", "false_negatives", "true_positives")
    ]


def test_plot_decimates_a_large_scene():
    result = hetcd_xr.example_pair(2500).isel(y=slice(300)).hetcd.detect("mad", tile_size=700)
    shown = result.hetcd.plot().axes[2].images[0].get_array()
    np.testing.assert_array_equal(shown, result.difference[::3, ::3])


def test_plot_of_a_stored_result(example, result, tmp_path):
    result.hetcd.to_cog(tmp_path)
    stored = hetcd_xr.open_result(tmp_path)
    assert titles(stored.hetcd.plot()) == ["Difference", "Changed"]
    assert len(stored.hetcd.plot(pair=example).axes) == 4
    with pytest.raises(HetcdError, match="not on the result's grid"):
        stored.hetcd.plot(pair=example.isel(x=slice(9)))
