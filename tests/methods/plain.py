"""IRG-McS, EGSR and RMN as their papers have them: whole images, dense, on scikit-image's SLIC.

Each takes two (band, y, x) images from 0 to 1, and returns the difference image and the map.
"""

import math

import maxflow
import numpy as np
from scipy import ndimage
from scipy.spatial.distance import cdist
from skimage.filters import threshold_otsu
from skimage.segmentation import slic
from sklearn.cluster import KMeans

from hetcd_xr.core.pixels.pyramid import gradient_gaps
from hetcd_xr.decisions.thresholds import unchanged_membership


def segment(image, count):
    stack = np.moveaxis(ndimage.gaussian_filter(image, (0, 1, 1)), 0, -1)
    return slic(stack, count, 0.25, convert2lab=False, start_label=0)


def describe(image, labels, box, by_maximum):
    """Mean, median and variance, perhaps after a box filter, and perhaps each over its maximum."""
    bands, every = ndimage.uniform_filter(image, (1, box, box)), np.arange(labels.max() + 1)
    measures = ndimage.mean, ndimage.median, ndimage.variance
    features = np.transpose([f(band, labels, every) for f in measures for band in bands])
    return features / features.max(axis=0) if by_maximum else features


def graphs(before, after, count, labels, box, by_maximum):
    """Return the superpixels and, for each image, features, distances and the others by rank."""
    labels = segment(np.vstack([before, after]), count) if labels is None else labels
    features = [describe(image, labels, box, by_maximum) for image in (before, after)]
    distances = [cdist(f, f, "sqeuclidean").astype("f4") for f in features]
    ranked = [
        (d - np.eye(len(d), dtype="f4")).argsort(axis=1)[:, 1:].astype("i4") for d in distances
    ]
    return labels, features, distances, ranked


def fuse(levels):
    clipped = [np.minimum(level, level.mean() + 3 * level.std()) for level in levels]
    return [level / level.mean() for level in clipped]


def in_degree(ranked, k):
    return np.bincount(ranked[:, :k].ravel(), minlength=len(ranked))


def irg_mcs(before, after, count=5000, labels=None, box=1, program=False):
    """With `program`, the features, links and costs follow the authors' program, not the print."""
    labels, _, (dx, dy), ranked = graphs(before, after, count, labels, box, program)
    n, k_max = len(dx), round(math.sqrt(len(dx)))
    k = np.clip(np.minimum(*(in_degree(r, k_max) for r in ranked)), k_max // 10, k_max)
    centres = np.array(ndimage.center_of_mass(np.ones(labels.shape), labels, range(n)))
    apart = cdist(centres, centres)
    i, j = np.nonzero(np.triu(apart < 2 * math.sqrt(labels.size / n), 1))
    x, y = (d[i, j] / d[i, j].mean() for d in (dx, dy))
    cases = [(y <= 1) & (x <= 1), (y <= 1) & (x > 1), (y > 1) & (x <= 1)]
    exponent = np.select(cases, [-y / 2 - x / 2, y / 2 - x / 2 - 1, x / 2 - y / 2 - 1], -1)
    a, b = np.exp(-x / 2), np.exp(-y / 2)
    theirs = np.select(cases, [a * b, a * (1 - b), (1 - a) * b], (a * b + (1 - a) * (1 - b)) / 2)
    links = 0.95 * (theirs if program else np.exp(exponent)) / np.maximum(apart[i, j], 1)
    hard = (np.bincount(i, links, n) + np.bincount(j, links, n)).max()
    unchanged, ranked = np.ones(n, bool), [r[:, : 20 * k_max] for r in ranked]

    def cost(distance, order):
        taken = unchanged[order] & (unchanged[order].cumsum(axis=1) <= k[:, None])
        return (np.take_along_axis(distance, order, 1) * taken).sum(1) / np.maximum(taken.sum(1), 1)

    for _ in range(6):
        crossed = (dy, *ranked), (dx, *ranked[::-1])
        levels = fuse([np.abs(cost(d, other) - cost(d, own)) for d, other, own in crossed])
        shares = np.maximum([level / (2 * threshold_otsu(level)) for level in levels], 1e-12)
        # In print, either direction alone can force a change. In the program it takes both.
        forced = (shares >= 1).all(axis=0) if program else shares >= 1
        stay = np.where(forced, hard, -0.05 * np.log(np.abs(1 - shares) + 1e-12))
        move = np.where(forced, 0, -0.05 * np.log(shares))
        flow = maxflow.Graph[float]()
        nodes = flow.add_nodes(n)
        flow.add_edges(i, j, 2 * links, 2 * links)
        flow.add_grid_tedges(nodes, move.sum(0), stay.sum(0))
        flow.maxflow()
        unchanged = ~flow.get_grid_segments(nodes)
    return sum(levels)[labels], ~unchanged[labels]


def egsr(before, after, count=12_000, labels=None, box=1):
    labels, features, _, ranked = graphs(before, after, count, labels, box, False)
    k_max, adjacency = int(0.15 * len(ranked[0])), []
    for order in ranked:
        k = np.clip(in_degree(order, k_max), k_max // 10, k_max)
        adjacency.append(np.zeros((len(order),) * 2, "f4"))
        np.put_along_axis(adjacency[-1], order[:, :k_max], np.arange(k_max) < k[:, None], 1)
    for _ in range(6):
        mx, my = (a / a.sum(axis=1, keepdims=True) for a in adjacency)
        levels = [(((mx - my) @ f.astype("f4")) ** 2).sum(axis=1).astype(float) for f in features]
        for a, unchanged in zip(adjacency, map(unchanged_membership, levels), strict=True):
            a *= 1 + np.where(unchanged >= 0.5, unchanged, 0).astype("f4")
    difference = sum(fuse(levels))
    return difference[labels], (unchanged_membership(difference) < 0.5)[labels]


def rmn(before, after, count=300):
    greys = np.stack([image.mean(axis=0) for image in (before, after)])
    small, features = (greys / greys.std(axis=(1, 2), keepdims=True)).astype("f4"), []
    for level in range(3):
        for gap in gradient_gaps(small, np.ones(small.shape[1:], bool)):
            full = np.kron(gap, np.ones((2**level,) * 2))[: greys.shape[1], : greys.shape[2]]
            features.append((full.ravel() - full.min()) / np.ptp(full))
        small = ndimage.gaussian_filter(small, (0, 1, 1))[:, ::2, ::2]
    features, pivots = np.transpose(features), [0]
    for _ in range(5):
        pivots.append(cdist(features, features[pivots[-1:]]).argmax())
    axis = features[pivots[-1]] - features[pivots[-2]]
    projected = features @ axis * np.sign(axis.sum())
    first, second = (segment(grey[None], count).ravel() for grey in greys)
    regions = np.unique(first * (second.max() + 1) + second, return_inverse=True)[1]
    image = (np.bincount(regions, projected) / np.bincount(regions))[regions].reshape(
        greys[0].shape
    )
    mean = ndimage.uniform_filter(image, 7)
    spread = np.sqrt(np.maximum(ndimage.uniform_filter(image**2, 7) - mean**2, 0))
    textures = np.stack([mean, spread, ndimage.maximum_filter(image, 7)]).reshape(3, -1).T
    clusters = KMeans(2, n_init=1, random_state=0).fit(textures)
    return image, clusters.labels_.reshape(image.shape) == clusters.cluster_centers_[:, 0].argmax()


PLAIN = {"irg-mcs": irg_mcs, "egsr": egsr, "rmn": rmn}
