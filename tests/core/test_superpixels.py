import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage, stats
from skimage import segmentation

from hetcd_xr.core.graphs.spatial import SpatialGraph
from hetcd_xr.core.pixels.filters import box_mean
from hetcd_xr.core.superpixels import gmm, slic
from hetcd_xr.core.superpixels.features import medians, moments
from hetcd_xr.core.superpixels.refine import refine
from hetcd_xr.core.superpixels.segmenters import SEGMENTERS

from ..helpers import smooth_noise, tile_of

KERNELS = {"slic": slic.slic, "gmm": gmm.gmm}
shapes = st.tuples(st.integers(1, 40), st.integers(1, 40))
seeds = st.integers(0, 1000)


def guide_and_valid(shape, seed):
    rng = np.random.default_rng(seed)
    valid = rng.random(shape) > 0.2
    valid[0, 0] = True
    return rng.integers(0, 256, (2, *shape), np.uint8), valid


def plain_slic(guide, valid, size):
    y, x = np.indices(valid.shape)
    points = np.stack([y, x, *guide], -1).astype(float)
    scale = np.array([slic.COMPACTNESS / size] * 2 + [1, 1])
    rows, columns = (-(-n // size) for n in valid.shape)
    labels, centres = y // size * columns + x // size, np.full((rows * columns, 4), 1e9)
    for _ in range(slic.ROUNDS):
        for cell in np.unique(labels[valid]):
            centres[cell] = points[valid & (labels == cell)].mean(axis=0)
        for i, j in np.argwhere(valid):
            top, left = (i + size // 2) // size - 1, (j + size // 2) // size - 1
            near = [
                r * columns + c
                for r in (top, top + 1)
                for c in (left, left + 1)
                if 0 <= r < rows and 0 <= c < columns
            ]
            labels[i, j] = near[(((centres[near] - points[i, j]) * scale) ** 2).sum(1).argmin()]
    return np.where(valid, labels, -1)


@pytest.mark.parametrize("size", [3, 4, 7])
def test_slic_matches_a_plain_transcription(size):
    guide, valid = guide_and_valid((31, 38), size)
    np.testing.assert_array_equal(slic.slic(guide, valid, size), plain_slic(guide, valid, size))


def dense_gmm(guide, valid, size):
    y, x = np.nonzero(valid)
    points = np.column_stack([y, x, *guide[:, valid]]).astype(float)
    columns = -(-valid.shape[1] // size)
    home = y // size * columns + x // size
    cells = np.unique(home)
    down, across = (
        place[:, None] - (pixel + size // 2) // size
        for place, pixel in zip(np.divmod(cells, columns), (y, x), strict=True)
    )
    near = np.isin(down, (-1, 0)) & np.isin(across, (-1, 0))
    means = [points[home == cell].mean(axis=0) for cell in cells]
    covariances = [np.diag([size**2] * 2 + [gmm.START_SPREAD**2] * 2)] * len(cells)
    for _ in range(gmm.ROUNDS):
        densities = map(stats.multivariate_normal, means, covariances)
        logs = np.where(near, [density.logpdf(points) for density in densities], -np.inf)
        shares = np.exp(logs - logs.max(axis=0)) * (logs.max(axis=0) - logs < gmm.NEGLIGIBLE)
        for i, share in enumerate(shares / shares.sum(axis=0)):
            if share.sum() > 1e-3:
                means[i] = np.average(points, axis=0, weights=share)
                full = np.cov(points.T, aweights=share, ddof=0)
                covariances[i] = np.diag(np.maximum(full.diagonal(), gmm.LEVEL_FLOOR))
                covariances[i][:2, :2] = full[:2, :2] + gmm.POSITION_FLOOR * np.eye(2)
    labels = np.full(valid.shape, -1)
    labels[valid] = cells[logs.argmax(axis=0)]
    return labels


@pytest.mark.parametrize("size", [3, 4, 7])
def test_gmm_matches_a_dense_transcription(size):
    guide, valid = guide_and_valid((31, 38), size)
    # The kernel works in float32, so a near tie may fall the other way.
    assert (gmm.gmm(guide, valid, size) != dense_gmm(guide, valid, size)).sum() <= 2


@pytest.mark.parametrize("name", KERNELS)
@given(seed=seeds, size=st.integers(2, 7), top=st.integers(1, 4), left=st.integers(1, 4))
def test_a_halo_makes_labels_exact(name, seed, size, top, left):
    guide, valid = guide_and_valid((16 * size + 1, 17 * size - 1), seed)
    whole = KERNELS[name](guide, valid, size)[top * size :, left * size :]
    crop = np.s_[..., top * size :, left * size :]
    part = KERNELS[name](guide[crop].copy(), valid[crop].copy(), size)
    row, column = np.divmod(part, 17 - left)
    ids = np.where(part < 0, -1, (row + top) * 17 + column + left)
    inner = np.s_[SEGMENTERS[name].reach * size :, SEGMENTERS[name].reach * size :]
    np.testing.assert_array_equal(ids[inner], whole[inner])


@pytest.mark.parametrize("name", KERNELS)
def test_superpixels_follow_edges_as_well_as_scikit_images(name, example):
    tile = tile_of(example.before.values, np.log(example.after.values), size=10, segmentation=name)
    theirs = segmentation.slic(np.moveaxis(tile.guide, 0, -1), 1080, 0.2, convert2lab=False)

    def impurity(labels):
        share = ndimage.mean(example.truth.values, labels, labels)
        return np.minimum(share, 1 - share).mean()

    assert impurity(tile.superpixels.labels) < 1.2 * impurity(theirs)


@given(shape=shapes, seed=seeds, size=st.integers(2, 9))
def test_features_match_numpy(shape, seed, size):
    levels, valid = guide_and_valid(shape, seed)
    tile = tile_of(levels[:1], levels[1:], size=size, valid=valid)
    groups = [levels[:, tile.superpixels.labels == i] / 255 for i in range(len(tile.superpixels))]
    ours = (*moments(levels, tile.superpixels), medians(levels, tile.superpixels))
    for found, statistic in zip(ours, (np.mean, np.var, np.median), strict=True):
        np.testing.assert_allclose(found, [statistic(g, axis=1) for g in groups], atol=1e-12)


@given(shape=shapes, seed=seeds, side=st.sampled_from([1, 3, 7]))
def test_box_mean_skips_no_data(shape, seed, side):
    levels, valid = guide_and_valid(shape, seed)
    image = np.where(valid, levels[0], np.nan)
    expected = [
        np.nanmean(
            image[
                max(y - side // 2, 0) : y + side // 2 + 1, max(x - side // 2, 0) : x + side // 2 + 1
            ]
        )
        for y, x in np.argwhere(valid)
    ]
    np.testing.assert_allclose(box_mean(image, valid, side)[valid], expected, rtol=1e-5)


@given(shape=shapes, seed=seeds)
def test_spatial_graph_joins_what_touches_or_is_near(shape, seed):
    levels, valid = guide_and_valid(shape, seed)
    superpixels = tile_of(levels[:1], levels[1:], size=4, valid=valid).superpixels
    labels, centres = superpixels.labels, superpixels.centres
    expected = set(
        map(
            tuple,
            np.argwhere(np.triu(np.linalg.norm(centres[:, None] - centres, axis=-1) < 4.321, 1)),
        )
    )
    for a, b in ((labels[1:], labels[:-1]), (labels[:, 1:], labels[:, :-1])):
        expected |= {
            (min(p), max(p))
            for p in zip(a.flat, b.flat, strict=True)
            if min(p) >= 0 and p[0] != p[1]
        }
    graph = SpatialGraph.of(superpixels, 4.321)
    assert sorted(zip(graph.first, graph.second, strict=True)) == sorted(expected)


def test_refine_matches_a_plain_blend():
    images = smooth_noise((2, 1, 23, 31))
    tile = tile_of(*images, size=5)
    superpixels = tile.superpixels
    scores = np.random.default_rng(0).random(len(superpixels))
    means = np.column_stack([superpixels.mean(channel) for channel in tile.guide])
    cell = np.column_stack(np.divmod(superpixels.places, tile.cells.shape[1]))
    expected = np.empty(tile.valid.shape)
    for pixel in np.ndindex(expected.shape):
        cost = ((superpixels.centres - pixel) ** 2).sum(1) / 6**2 + (
            (means - tile.guide[:, *pixel]) ** 2
        ).sum(1) / 45**2
        around = (np.abs(cell - np.floor_divide(pixel, 5)) <= 1).all(axis=1)
        expected[pixel] = np.average(scores, weights=around / (1 + cost) ** 4)
    np.testing.assert_allclose(refine(tile, scores), expected, atol=1.1 / 256)
