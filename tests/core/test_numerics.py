import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage, sparse, stats
from skimage.filters import threshold_otsu
from sklearn.cluster import KMeans

from hetcd_xr.core.graphs import codebook, cut
from hetcd_xr.core.graphs.neighbours import Reference
from hetcd_xr.core.graphs.solver import solve
from hetcd_xr.core.graphs.spatial import SpatialGraph
from hetcd_xr.core.pixels.filters import averaged, blurred
from hetcd_xr.core.pixels.radiometry import Radiometry
from hetcd_xr.core.pixels.specks import drop_specks
from hetcd_xr.decisions import thresholds

seeds = st.integers(0, 1000)


@given(
    seed=seeds, count=st.integers(1, 200), k=st.integers(1, 70), levels=st.sampled_from([2, 1000])
)
def test_neighbours_match_a_stable_sort_even_with_ties(seed, count, k, levels):
    rng = np.random.default_rng(seed)
    features, allowed = rng.integers(0, levels, (count, 3)).astype(float), rng.random(count) > 0.3
    reference = Reference.of(rng.permutation(count), features)
    distance = ((features[:, None] - features) ** 2).sum(-1)
    distance[:, ~allowed] = np.inf
    np.fill_diagonal(distance, np.inf)
    rank = distance.argsort(axis=1, kind="stable").argsort(axis=1)
    query = reference.query(reference.ids, features)
    graph = reference.nearest(query, k, allowed)
    np.testing.assert_array_equal(graph.toarray(), (rank < k) & np.isfinite(distance))
    everyone = reference.nearest(query, k)
    reverse = reference.reverse(query, reference.horizon(everyone))
    np.testing.assert_array_equal(reverse.toarray(), everyone.toarray().T)


@given(seed=seeds)
def test_nearest_code_is_the_nearest(seed):
    rng = np.random.default_rng(seed)
    points, codes = rng.integers(0, 99, (700, 4)), rng.integers(0, 99, (20, 4))
    expected = ((points[:, None] - codes) ** 2).sum(-1).argmin(axis=1)
    np.testing.assert_array_equal(codebook.nearest(points, codes), expected)


def test_a_rare_cluster_gets_a_code():
    rng = np.random.default_rng(0)
    points = np.vstack([rng.normal(size=(20_000, 2)), rng.normal(30, 0.1, (5, 2))])
    assert np.abs(codebook.learn(points, 64, rng) - 30).max(axis=1).min() < 0.5


def random_graph(rng, vertices):
    first, second = np.nonzero(np.triu(rng.random((vertices, vertices)) < 0.4, 1))
    return SpatialGraph(vertices, first, second, np.ones(len(first))), rng.random(len(first))


@given(seed=seeds, vertices=st.integers(1, 8))
def test_minimum_cut_matches_brute_force(seed, vertices):
    rng = np.random.default_rng(seed)
    (graph, weights), costs = random_graph(rng, vertices), 2 * rng.random((2, vertices))

    def energy(labels):
        labels = np.array(labels)
        return (
            np.where(labels, *costs[::-1]).sum()
            + weights[labels[graph.first] != labels[graph.second]].sum()
        )

    best = min(map(energy, itertools.product([False, True], repeat=vertices)))
    assert energy(cut.minimum_cut(graph, weights, *costs)) == pytest.approx(best)


@given(seed=seeds, vertices=st.integers(1, 40))
def test_solver_matches_a_direct_one(seed, vertices):
    rng = np.random.default_rng(seed)
    graph, weights = random_graph(rng, vertices)
    matrix, diagonal, target = (
        graph.laplacian(weights),
        1 + rng.random(vertices),
        rng.random(vertices),
    )
    expected = np.linalg.solve((sparse.diags_array(diagonal) + matrix).toarray(), target)
    np.testing.assert_allclose(solve(matrix, diagonal, target, 1e-10), expected, atol=1e-8)


@pytest.fixture(scope="module")
def scores():
    rng = np.random.default_rng(0)
    return np.concatenate([rng.normal(2, 0.5, 90_000), rng.normal(6, 1.5, 10_000)])


def test_otsu_matches_scikit_image(scores):
    assert thresholds.otsu(scores) == pytest.approx(threshold_otsu(scores, 1024), abs=0.02)


def test_k_means_matches_scikit_learn(scores):
    centres = KMeans(2, random_state=0).fit(scores[:, None]).cluster_centers_
    assert thresholds.k_means(scores) == pytest.approx(centres.mean(), abs=0.02)


def test_kittler_illingworth_finds_the_bayes_boundary(scores):
    x = np.linspace(2, 6, 1000)
    boundary = x[np.argmax(0.1 * stats.norm.pdf(x, 6, 1.5) > 0.9 * stats.norm.pdf(x, 2, 0.5))]
    assert thresholds.kittler_illingworth(scores) == pytest.approx(boundary, abs=0.15)


def test_fuzzy_c_means_matches_a_plain_iteration(scores):
    centres = np.array([1.0, 5.0])
    for _ in range(100):
        inverse = 1 / (scores[:, None] - centres) ** 2
        membership = inverse / inverse.sum(axis=1, keepdims=True)
        centres = scores @ membership**2 / (membership**2).sum(axis=0)
    assert thresholds.fuzzy_c_means(scores) == pytest.approx(centres.mean(), abs=0.02)
    np.testing.assert_allclose(thresholds.unchanged_membership(scores), membership[:, 0], atol=0.01)


RULES = [
    thresholds.otsu,
    thresholds.k_means,
    thresholds.fuzzy_c_means,
    thresholds.kittler_illingworth,
]


@pytest.mark.parametrize("rule", RULES)
def test_thresholds_withstand_a_hot_score_and_flat_scores(rule, scores):
    assert rule(np.append(scores, 1e12)) == pytest.approx(rule(scores), abs=0.1)
    assert rule(np.full(10, 3.0)) >= 3
    assert 0 <= rule(np.array([0, 0, 0, 1.0])) < 1


@pytest.mark.parametrize("convert", [np.square, lambda a: 20 * np.log10(a), lambda a: 700 * a])
def test_amplitude_power_and_decibels_give_the_same_levels(convert):
    amplitude, valid = np.random.default_rng(0).rayleigh(0.3, (1, 80, 80)), np.ones((80, 80), bool)
    ours, theirs = (
        Radiometry.fit(a, valid, "sar").levels(a) for a in (amplitude, convert(amplitude))
    )
    assert np.abs(ours.astype(int) - theirs).max() <= 1
    assert (ours.min(), ours.max()) == (0, 255)


@given(seed=seeds, min_area=st.integers(2, 12))
def test_specks_are_dropped_by_area(seed, min_area):
    change = np.random.default_rng(seed).random((30, 30)) < 0.45
    patches, _ = ndimage.label(change)
    expected = change & (ndimage.sum(change, patches, patches) >= min_area)
    np.testing.assert_array_equal(drop_specks(change, min_area, 100), expected)


def test_a_long_thin_patch_is_no_speck():
    change = np.zeros((5, 30), bool)
    change[0, :21] = change[3, :20] = True
    assert drop_specks(change, 100, 20).sum(axis=1).tolist() == [21, 0, 0, 0, 0]


@pytest.mark.parametrize("shape", [(1, 1), (9, 50), (70, 61)])
def test_the_filters_are_scipys(shape):
    image = np.random.default_rng(0).random(shape, "f4")
    expected = ndimage.gaussian_filter(image, 1.5, truncate=2.5), ndimage.uniform_filter(image, 27)
    np.testing.assert_allclose((blurred(image, 1.5), averaged(image, 27)), expected, atol=1e-5)
