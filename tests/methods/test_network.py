"""Fusion's kernels and network against SciPy and plain NumPy."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage

from hetcd_xr.core.pixels import planes
from hetcd_xr.core.pixels.borders import border_cells, sharpen
from hetcd_xr.core.pixels.cells import STEP, cell_moments, interpolate
from hetcd_xr.methods.fusion.method import Fusion
from hetcd_xr.methods.fusion.network import WEIGHTS, Layers, forward

sides, seeds = st.integers(1, 30), st.integers(0, 99)


def convolved(matrix, values, bias, rectify=False):
    kernels = matrix.reshape(len(matrix), -1, 3, 3)
    sums = [
        sum(
            ndimage.correlate(plane, k, mode="constant")
            for plane, k in zip(values, own, strict=True)
        )
        for own in kernels
    ]
    return finished(np.array(sums), bias, rectify)


def mixed(matrix, values, bias, rectify=False):
    return finished(np.tensordot(matrix, values, 1), bias, rectify)


def finished(sums, bias, rectify):
    return np.maximum(sums + bias[:, None, None], 0 if rectify else -np.inf)


@given(seeds, sides, sides, st.integers(1, 7), st.booleans())
def test_the_layers_are_scipys(seed, height, width, depth, rectify):
    rng = np.random.default_rng(seed)
    values, bias = rng.normal(size=(depth, height, width)).astype("f4"), rng.normal(size=5)
    for ours, plain, inputs in (planes.mix, mixed, depth), (planes.convolve, convolved, 9 * depth):
        given = rng.normal(size=(5, inputs)), values, bias, rectify
        np.testing.assert_allclose(ours(*given), plain(*given), atol=1e-4)


@given(seeds, sides, sides)
def test_memberships_are_their_formula(seed, height, width):
    rng = np.random.default_rng(seed)
    values, centres = rng.normal(size=(5, height, width)).astype("f4"), rng.normal(size=(4, 5))
    total, shares = rng.random((height, width), "f4"), np.empty((4, height, width), "f4")
    density = planes.memberships(values, centres, 2, total, shares)
    near = (1 + ((values - centres[..., None, None]) ** 2).sum(axis=1) / 16) ** -8.0
    np.testing.assert_allclose(density, near.sum(axis=0), rtol=1e-4)
    np.testing.assert_allclose(shares, total * near / near.sum(axis=0), rtol=1e-4)


def test_the_network_is_its_dense_transcription():
    weights, rng = Fusion.network.weights, np.random.default_rng(0)
    values = rng.normal(size=(weights["enter"].shape[1], 37, 21)).astype("f4")
    scalars = rng.normal(size=weights["scene"].shape[1]).astype("f4")
    plain = Layers(
        mixed,
        convolved,
        lambda x: np.maximum(x, 0),
        lambda x: x.reshape(len(x), -1, 2, x.shape[2] // 2, 2).mean(axis=(2, 4)),
        lambda fine, coarse: fine + coarse.repeat(2, 1).repeat(2, 2),
    )
    expected = forward(plain, weights, np.pad(values, ((0, 0), (0, 3), (0, 3))), scalars)[:37, :21]
    np.testing.assert_allclose(Fusion.network(values, scalars), expected, atol=2e-3)


def test_the_weights_are_small_and_no_pickle():
    assert WEIGHTS.stat().st_size < 200_000
    assert {each.dtype.name for each in np.load(WEIGHTS, allow_pickle=False).values()} == {
        "float32"
    }


@given(seeds, sides, sides, st.integers(2, 6))
def test_a_cell_has_the_moments_of_its_valid_pixels(seed, height, width, size):
    rng = np.random.default_rng(seed)
    levels, valid = (
        rng.integers(256, size=(2, height, width), dtype="u1"),
        rng.random((height, width)) < 0.7,
    )
    mean, variance = cell_moments(levels, valid, size)
    for row, column in np.ndindex(mean.shape[1:]):
        cell = np.s_[row * size : (row + 1) * size, column * size : (column + 1) * size]
        own = levels[:, *cell][:, valid[cell]] if valid[cell].any() else np.zeros((2, 1))
        found = mean[:, row, column], variance[:, row, column]
        np.testing.assert_allclose(found, [own.mean(axis=1), own.var(axis=1)], atol=0.01)


def test_interpolation_is_bilinear():
    values = np.random.default_rng(0).normal(size=(6, 7)).astype("f4")
    expected = ndimage.zoom(values, 4, order=1, grid_mode=True, mode="nearest")
    found = interpolate(values, np.ones((6, 7), bool), 4, (24, 28))
    np.testing.assert_allclose(found[2:-2, 2:-2], expected[2:-2, 2:-2], atol=STEP)


@pytest.mark.parametrize("speckled", [False, True])
def test_a_border_moves_onto_the_edge_in_the_image(speckled):
    rows, columns = np.indices((60, 60))
    dark, valid = columns + 3 * np.sin(rows) < 31, rows >= 0
    levels = np.where(dark, 40, 200).astype("u1")[None]
    moments = cell_moments(levels, valid, 6)
    scores, cells = (120 - moments[0][0]) / 20, np.ones((10, 10), bool)
    pixels = interpolate(scores, cells, 6, (60, 60))
    blocky = pixels.copy()
    sharpen(pixels, scores, border_cells(scores, cells), 6, levels, moments, valid, speckled)
    wrong, before = (((each > 0) != dark)[6:-6].sum() for each in (pixels, blocky))
    assert wrong < before / 2
    np.testing.assert_array_equal(pixels[:, :18], blocky[:, :18])
