"""The training examples, and the parts of training that need no PyTorch."""

import numpy as np
import pytest
from scipy.special import expit

from training.calibrate import slopes
from training.examples import Examples
from training.scenes import FOLDS, Labelled, Scene

from .helpers import write


@pytest.fixture(scope="module")
def prepared(example, tmp_path_factory):
    folder = tmp_path_factory.mktemp("scene")
    *images, truth = (write(folder / f"{n}.tif", example[n]) for n in ("before", "after", "truth"))
    scene = Scene("flood_1", "flood", images, ("optical", "sar"), truth)
    return scene, Labelled.of(scene, (3, 4))


def test_examples_are_seeded_and_run_from_calm_to_mostly_changed(prepared):
    stream, again = (Examples([prepared], seed=1) for _ in range(2))
    drawn = [stream.draw() for _ in range(80)]
    np.testing.assert_array_equal(drawn[0].cells.images[1], again.draw().cells.images[1])
    shares = [each.changed[each.cells.valid].mean() for each in drawn]
    assert min(shares) == 0 and max(shares) > 0.5
    assert all(np.isfinite(image).all() for each in drawn for image in each.cells.images)
    assert len({each.cells.radar for each in drawn}) == 4
    assert not any((each.sampled & ~each.cells.valid).any() for each in drawn)
    missed = [each.changed[each.cells.valid & ~each.sampled] for each in drawn]
    assert {bool(each.mean() > 0.2) for each in missed if each.size} == {False, True}


def test_no_scene_is_in_two_folds_and_oscd_is_never_trained_on():
    names = " ".join(FOLDS).split()
    assert len(FOLDS) >= 4 and len(set(names)) == len(names)
    assert not Scene("oscd_dubai", "fine", (), (), None).trainable


def test_calibration_finds_how_overconfident_each_side_is():
    rng = np.random.default_rng(0)
    raw = rng.normal(0, 4, 100_000)
    changed = rng.random(len(raw)) < expit(raw * np.where(raw < 0, 0.8, 0.4))
    np.testing.assert_allclose(slopes([np.stack([raw, changed])]), [0.8, 0.4], atol=0.03)


def test_pytorch_and_the_package_compute_one_network():
    torch = pytest.importorskip("torch", reason="install the extra `train`")
    from hetcd_xr.methods.fusion.method import Fusion
    from hetcd_xr.methods.fusion.network import forward
    from training.optimise import TORCH

    weights, rng = Fusion.network.weights, np.random.default_rng(0)
    planes = rng.normal(size=(1, weights["enter"].shape[1], 16, 24)).astype("f4")
    scalars = rng.normal(size=(1, weights["scene"].shape[1])).astype("f4")
    tensors = {name: torch.from_numpy(each) for name, each in weights.items()}
    theirs = forward(TORCH, tensors, torch.from_numpy(planes), torch.from_numpy(scalars))
    np.testing.assert_allclose(Fusion.network(planes[0], scalars[0]), theirs[0], atol=2e-3)
