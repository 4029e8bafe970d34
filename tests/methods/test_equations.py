"""Each method against a dense transcription of its paper's equations, on a tiny input."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import linalg, ndimage, sparse, stats
from scipy.sparse.csgraph import breadth_first_order, connected_components, maximum_flow
from scipy.spatial.distance import cdist

import hetcd_xr
from hetcd_xr.core.graphs.spatial import SpatialGraph
from hetcd_xr.core.pixels.pyramid import gradient_gaps
from hetcd_xr.decisions.thresholds import otsu, unchanged_membership
from hetcd_xr.methods.egsr import Egsr
from hetcd_xr.methods.glgde import Glgde
from hetcd_xr.methods.irg_mcs import IrgMcs
from hetcd_xr.methods.scem import Scem

from ..helpers import pair, smooth_noise, tile_of
from .plain import PLAIN, fuse


@pytest.fixture(scope="module")
def images():
    before = smooth_noise((2, 72, 84), 5)
    after = np.cos(4 * before[:1]) + before[1:] + 0.2 * smooth_noise((1, 72, 84), 2, seed=1)
    after[:, 10:34, 12:40] = 1.5 * smooth_noise((1, 24, 28), seed=2)
    return before, after


def features_and_distances(tile, with_variance=True):
    features = [f if with_variance else np.hstack(np.hsplit(f, 3)[:2]) for f in tile.descriptions]
    return features, [cdist(f, f, "sqeuclidean") for f in features]


def knn(distance, k, allowed=True):
    distance = np.where(np.eye(len(distance), dtype=bool) | ~np.asarray(allowed), np.inf, distance)
    return distance.argsort(axis=1).argsort(axis=1) < np.reshape(k, (-1, 1))


def closest(distance):
    return np.sort(distance, axis=1)[:, 1]


def spatial(tile):
    graph = SpatialGraph.of(tile.superpixels, 2 * tile.size)
    near = np.zeros((graph.vertices,) * 2, bool)
    near[graph.first, graph.second] = near[graph.second, graph.first] = True
    return near, np.maximum(cdist(tile.superpixels.centres, tile.superpixels.centres), 1)


def n_links(tile, distances):
    near, length = spatial(tile)
    x, y = (d / d[near].mean() for d in distances)
    cases = [(y <= 1) & (x <= 1), (y <= 1) & (x > 1), (y > 1) & (x <= 1)]
    return (
        near
        / length
        * np.exp(np.select(cases, [-y / 2 - x / 2, y / 2 - x / 2 - 1, x / 2 - y / 2 - 1], -1))
    )


def laplacian(weights):
    return np.diag(weights.sum(axis=1)) - weights


def scipy_cut(links, unchanged, changed):
    n = len(links)
    capacity = np.zeros((n + 2, n + 2))
    capacity[:n, :n], capacity[n, :n], capacity[:n, n + 1] = links, unchanged, changed
    capacity = sparse.csr_array((capacity * 1e6).round().astype(np.int32))
    left = capacity - maximum_flow(capacity, n, n + 1).flow
    return np.isin(np.arange(n), breadth_first_order(left > 0, n, return_predecessors=False))


@pytest.mark.parametrize("criterion", ["distance", "similarity"])
def test_irg_mcs(images, criterion):
    tile = tile_of(*images)
    _, distances = features_and_distances(tile)
    links, unchanged = 0.95 * n_links(tile, distances), np.ones(len(tile.superpixels), bool)
    for _ in range(3):
        k_max = math.ceil(math.sqrt(unchanged.sum()))
        radii = [np.where(knn(d, k_max, unchanged), d, 0).max(axis=1) for d in distances]
        degrees = [(d <= r[:, None]).sum(axis=0) - 1 for d, r in zip(distances, radii, strict=True)]
        k = np.clip(np.minimum(*degrees), math.ceil(k_max / 10), k_max)
        zx, zy = (knn(d, k, unchanged).astype(float) for d in distances)
        dx, dy = distances if criterion == "distance" else (-np.exp(-d) for d in distances)
        levels = fuse([(dy * (zx - zy)).sum(axis=1) / k, (dx * (zy - zx)).sum(axis=1) / k])
        shares = np.maximum([level / (2 * otsu(level)) for level in levels], 1e-12)
        stay = np.where(shares < 1, -0.05 * np.log(np.abs(1 - shares)), links.sum(axis=1).max())
        unchanged = ~scipy_cut(
            2 * links, stay.sum(axis=0), np.maximum(-0.05 * np.log(shares), 0).sum(axis=0)
        )
    scorer, _, decision, _ = IrgMcs(criterion=criterion, iterations=3, tolerance=0).fit(tile)
    scores = scorer.score(tile)
    assert 0 < (~unchanged).sum() < 0.5 * len(unchanged)
    np.testing.assert_allclose(scores.directions, levels, atol=1e-4)
    np.testing.assert_array_equal(
        decision.decide(tile, scores), ~unchanged[tile.superpixels.labels]
    )


def test_irg_mcs_exits_once_the_unchanged_set_settles(images):
    tile = tile_of(*images)
    early, two = (IrgMcs(**p).fit(tile).scores for p in ({"tolerance": 1}, {"iterations": 2}))
    np.testing.assert_array_equal(early.by_superpixel, two.by_superpixel)
    assert not np.allclose(early.by_superpixel, IrgMcs(iterations=1).fit(tile).scores.by_superpixel)


@pytest.mark.parametrize("smoothness", [0, 2])
def test_scem(images, smoothness):
    tile = tile_of(*images, segmentation="gmm")
    _, (dx, dy) = features_and_distances(tile, with_variance=False)
    k = round(math.sqrt(len(dx)))
    parts = [(dx - closest(dx)[:, None]) * knn(dy, k), (dy - closest(dy)[:, None]) * knn(dx, k)]
    b = sum(part / part.sum() for part in parts) * np.mean([part.sum() for part in parts])
    p = (b + b.T).sum(axis=1) / (b + b.T).sum(axis=1).max()
    penalty = 4 * (1 - p) @ b @ (1 - p) / len(p)
    near, length = spatial(tile)
    stiffness = laplacian(near * np.minimum(tile.size / length, 1)) * smoothness * penalty / 8
    velocity = 0
    for _ in range(20):
        velocity = 0.5 * velocity + 0.5 * ((b + b.T) @ (p - 1) + penalty + stiffness @ p)
        previous, unclipped = p, p - 0.01 * velocity
        p = np.clip(unclipped, 0, 1)
        if np.linalg.norm(p - previous) < 0.01 * np.linalg.norm(p):
            break
    scorer, fitted, _, _ = Scem(smoothness=smoothness).fit(tile)
    np.testing.assert_allclose(fitted.by_superpixel, unclipped, atol=1e-5)
    np.testing.assert_allclose(scorer.score(tile).by_superpixel, unclipped, atol=1e-5)


def test_egsr(images):
    tile = tile_of(*images)
    (x, y), distances = features_and_distances(tile)
    k_max = int(0.15 * len(x))
    ax, ay = (knn(d, np.clip(knn(d, k_max).sum(axis=0), k_max // 10, k_max)) for d in distances)
    for _ in range(6):
        lx, ly = (np.eye(len(x)) - a / a.sum(axis=1, keepdims=True) for a in (ax, ay))
        backward, forward = ((((lx - ly) @ f) ** 2).sum(axis=1) for f in (x, y))
        px, py = (np.where(u >= 0.5, u, 0) for u in map(unchanged_membership, (backward, forward)))
        ax, ay = ax + ax * px, ay + ay * py
    found = Egsr().fit(tile).scorer.score(tile)
    np.testing.assert_allclose(found.directions, fuse([forward, backward]), atol=2e-3)


def test_glgde(images):
    difference = smooth_noise((1, 72, 84), 2, seed=3)
    tile = tile_of(*images, difference, segmentation="gmm")
    _, distances = features_and_distances(tile)
    graphs = [knn(d, round(math.sqrt(len(d)))) for d in distances]
    wf = sum(
        (g | g.T) * np.exp((closest(d)[:, None] + closest(d) - 2 * d) / (0.3 * d[g].mean()))
        for d, g in zip(distances, graphs[::-1], strict=True)
    )
    ws = n_links(tile, distances)
    low, high = np.quantile(difference, [0.002, 0.998], method="nearest")
    initial = ndimage.mean(
        (difference[0] - low) / (high - low), tile.superpixels.labels, range(len(wf))
    )
    system = np.eye(len(wf)) + 0.5 * laplacian(wf) + 0.5 * wf.sum() / ws.sum() * laplacian(ws)
    found = Glgde().fit(tile).scorer.score(tile).by_superpixel
    np.testing.assert_allclose(found, np.linalg.solve(system, initial), atol=1e-4)


def test_rmn_operators():
    greys = np.random.default_rng(0).random((2, 30, 15)).astype(np.float32)
    found = gradient_gaps(greys, np.ones((30, 15), bool))
    for y, x in np.ndindex(22, 7):
        patches = np.lib.stride_tricks.sliding_window_view(
            greys[:, y : y + 9, x : x + 9], (3, 3), (1, 2)
        )
        first, second = np.abs(patches - patches[:, 3:4, 3:4]).reshape(2, 49, 9)
        l1, peak = np.abs(first.sum(1) - second.sum(1)), np.abs(first - second).max(axis=1)
        np.testing.assert_allclose(found[:, y + 4, x + 4], [l1.mean(), peak.mean()], rtol=1e-5)


@pytest.mark.parametrize("name", PLAIN)
def test_a_method_ranks_ground_as_its_plain_version_does(name):
    example = hetcd_xr.example_pair(600).isel(y=slice(300), x=slice(300))
    images = example.before.values / 255, np.log(example.after.values / 1e-3) / 7
    plain, _ = PLAIN[name](*images, **({} if name == "rmn" else {"count": 1000}))
    ours = example.hetcd.detect(name, superpixel_size=16 if name == "rmn" else 10).difference
    blurred = (ndimage.uniform_filter(image, 15).ravel() for image in (plain, ours.values))
    assert np.corrcoef(*blurred)[0, 1] > 0.7


@given(st.integers(0, 999))
def test_the_lattices_graph_agrees_with_scipy(seed):
    rng = np.random.default_rng(seed)
    valid = np.kron(rng.random((6, 7)) < 0.8, np.ones((4, 4))) > 0
    tile = tile_of(*rng.random((2, 1, 24, 28)), size=4, valid=valid)
    graph, cells = tile.adjacency, np.column_stack(np.divmod(tile.superpixels.ids, 7))
    near = np.abs(cells[:, None] - cells).max(axis=2) == 1
    laplacian = graph.laplacian(np.ones(len(graph.first))).toarray()
    np.testing.assert_array_equal(laplacian, np.diag(near.sum(axis=1)) - near)
    chosen = rng.random(len(cells)) < 0.5
    own, theirs = graph.patches(chosen), connected_components(near & np.outer(chosen, chosen))[1]
    np.testing.assert_array_equal(own[:, None] == own, theirs[:, None] == theirs)


@pytest.fixture(scope="module")
def same_sensor():
    before = np.random.default_rng(0).integers(0, 256, (3, 60, 70)).astype(float)
    return before, np.clip(
        before[::-1] + np.random.default_rng(1).normal(0, 40, before.shape), 0, 255
    )


def window_mean(image):
    return ndimage.uniform_filter(image, (1, 3, 3))


def neighborhood_ratio(a, b):
    low, high = np.minimum(a, b), np.maximum(a, b)
    mean = window_mean(a + b) / 2
    theta = (window_mean(a**2 + b**2) / 2 - mean**2) / mean / 255
    return 1 - theta * low / high - (1 - theta) * window_mean(low) / window_mean(high)


OPERATORS = {
    "cva": lambda a, b: b - a,
    "log-ratio": lambda a, b: np.log(b / a),
    "mean-ratio": lambda a, b: (
        1 - np.minimum(window_mean(a) / window_mean(b), window_mean(b) / window_mean(a))
    ),
    "neighborhood-ratio": neighborhood_ratio,
}


@pytest.mark.parametrize("name", OPERATORS)
def test_classical_operators(same_sensor, name):
    expected = np.linalg.norm(OPERATORS[name](*(image + 1 for image in same_sensor)), axis=0)
    found = pair(*same_sensor, "optical").hetcd.detect(name).difference.values
    np.testing.assert_allclose(found[1:-1, 1:-1], expected[1:-1, 1:-1], rtol=1e-4, atol=1e-5)


@pytest.mark.parametrize(("name", "refits"), [("mad", 0), ("irmad", 4)])
def test_mad_with_different_band_counts(same_sensor, name, refits):
    before, after = same_sensor[0][:2], same_sensor[1]
    x, y = before.reshape(2, -1), after.reshape(3, -1)
    weights = np.ones(x.shape[1])
    for _ in range(refits + 1):
        c = np.cov(x, y, aweights=weights, ddof=0)
        squares, a = linalg.eigh(c[:2, 2:] @ np.linalg.solve(c[2:, 2:], c[2:, :2]), c[:2, :2])
        b = np.linalg.solve(c[2:, 2:], c[2:, :2]) @ a / np.sqrt(squares)
        variates = a.T @ x - b.T @ y
        variates -= np.average(variates, axis=1, weights=weights)[:, None]
        chi_square = (variates**2 / (2 * (1 - np.sqrt(squares)))[:, None]).sum(axis=0)
        weights = stats.chi2.sf(chi_square, 2)
    options = {"iterations": refits, "tolerance": 0} if refits else {}
    found = pair(before, after, "optical").hetcd.detect(name, **options).difference.values
    np.testing.assert_allclose(found.ravel(), np.sqrt(chi_square), rtol=1e-3, atol=0.011)
