"""Planted errors are found and mended, and nothing else is touched."""

import numpy as np
import pytest
import xarray as xr
from scipy import ndimage

import hetcd_xr
from hetcd_xr import HetcdWarning

from ..helpers import kappa, pair, smooth_noise


@pytest.fixture(scope="module")
def scene():
    return hetcd_xr.example_pair(520).compute()


def moved(image, shift, degrees=0.0, scale=(1, 1)):
    cos, sin = np.cos(np.radians(degrees)), np.sin(np.radians(degrees))
    matrix, centre = np.array([[cos, -sin], [sin, cos]]) * scale, np.array(image.shape[1:]) / 2
    offset = centre - matrix @ centre + shift
    return image.copy(
        data=[
            ndimage.affine_transform(b, matrix, offset, order=1, cval=np.nan) for b in image.values
        ]
    )


@pytest.mark.parametrize("shift", [(2.4, 0), (8, -11), (-41.5, 58), (90, -130)])
def test_a_shift(scene, shift, tmp_path):
    ds = pair(scene.before, moved(scene.after, shift))
    assert ds.registration == "moved after"
    np.testing.assert_allclose(ds.registration_shift_pixels, shift, atol=0.3)
    np.testing.assert_allclose(
        ds.registration_shift_ground, (10 * shift[1], -10 * shift[0]), atol=3
    )
    xr.testing.assert_equal(ds.before, scene.before)
    result = ds.hetcd.detect()
    assert kappa(result.change.values, scene.truth.values) > 0.88
    result.hetcd.to_cog(tmp_path)
    assert hetcd_xr.open_result(tmp_path).registration_shift_pixels == ds.registration_shift_pixels


@pytest.mark.parametrize(("degrees", "scale"), [(2, (1.01, 1.01)), (0, (1.04, 1))])
def test_a_turn_or_a_stretch(scene, degrees, scale):
    ds = pair(scene.before, moved(scene.after, (5, -7), degrees, scale))
    assert "registration_affine" in ds.attrs
    assert kappa(ds.hetcd.detect().change.values, scene.truth.values) > 0.93
    np.testing.assert_array_equal(ds.after.values[:, 77:300, 190:], ds.after[:, 77:300, 190:])


def test_the_grids_own_image_and_the_mask_stay(scene):
    after, mask = moved(scene.after, (8, -11)), np.indices((520, 520))[0] < 99
    ds = pair(scene.before, after, grid="after", mask=mask)
    assert ds.registration == "moved before"
    np.testing.assert_array_equal(ds.after, after.where(~mask))


def test_small_errors_and_register_false_leave_every_bit(scene):
    for after, options in (
        (moved(scene.after, (0.6, 0.5)), {}),
        (moved(scene.after, (8, 9)), {"register": False}),
    ):
        np.testing.assert_array_equal(pair(scene.before, after, **options).after, after)


def test_a_dataset_that_the_user_built(scene):
    after = moved(scene.after, (8, -11))
    own = xr.Dataset({"rgb": scene.before, "vv": after[0].drop_vars("band_after").T})
    found = own.hetcd.register(before="rgb", after="vv")
    assert found.vv.dims == ("x", "y") and found.vv.chunks
    np.testing.assert_array_equal(found.vv.T, pair(scene.before, after).after[0])


def test_other_ground_gets_a_warning_and_plain_ground_none(scene):
    with pytest.warns(HetcdWarning, match="could not be registered"):
        assert pair(scene.before.values, 1 + smooth_noise((520, 520), 5)).registration == "no match"
    sea = np.random.default_rng(0).gamma(4, 0.01, (520, 520))
    assert pair(scene.before.values, sea).registration == "too plain to tell"


@pytest.fixture(scope="module", params=[0, 1, 2])
def shores(request):
    """Lakes that all grew, so that no edge stayed where it was."""
    rng = np.random.default_rng(request.param)
    relief = smooth_noise((640, 640), 16, rng)
    relief = np.argsort(np.argsort(relief, None)).reshape(relief.shape) / relief.size
    return [1.0 + (relief > level) + rng.normal(0, 0.1, relief.shape) for level in (0.4, 0.55)]


@pytest.mark.filterwarnings("ignore:.*If shores moved")
def test_shores_that_moved_are_no_reason_to_move(shores):
    np.testing.assert_allclose(pair(*shores, "optical").after[0], shores[1], rtol=1e-6)


@pytest.mark.filterwarnings("ignore:.*If shores moved")
def test_a_rough_match_moves_and_says_how_rough_it_is(shores):
    with pytest.warns(HetcdWarning, match="only roughly"):
        ds = pair(shores[0], np.roll(shores[1], (-20, 30), (0, 1)), "optical")
    error = np.hypot(*np.subtract(ds.registration_shift_pixels, (20, -30)))
    assert error < ds.registration_residual <= 8


@pytest.mark.filterwarnings("ignore:.*If shores moved")
def test_an_error_that_is_too_unsure_to_mend_gets_a_warning(shores):
    after = np.roll(shores[1], 6, 1)
    with pytest.warns(HetcdWarning, match="only roughly"):
        ds = pair(shores[0], after, "optical")
    assert ds.registration == "unsure"
    np.testing.assert_allclose(ds.after[0], after, rtol=1e-6)


def test_local_errors_get_a_warning():
    ground, (y, x) = smooth_noise((520, 520), 2), np.indices((520, 520)) // 128
    with pytest.warns(HetcdWarning, match="terrain correction"):
        pair(ground, np.where((y + x) % 2, np.roll(ground, 14, 1), ground), "optical")
