"""The adjacency graph of a tile's superpixels, over which methods and rules smooth scores."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from ..arithmetic import divisor
from ..arrays import Array, Floats, Labels, Mask
from ..kernel import kernel
from ..superpixels.segmentation import Superpixels


@dataclass(frozen=True)
class SpatialGraph:
    """Undirected edges, each listed once, with the distance between the centres in pixels."""

    vertices: int
    first: Array
    second: Array
    length: Floats

    @classmethod
    def of(cls, superpixels: Superpixels, radius: float) -> Self:
        """Join superpixels that touch, or whose centres are closer than `radius`."""
        centres = superpixels.centres
        # On flat ground centres lie exactly `radius` apart, where rounding must not decide.
        radius *= 1 - 1e-6
        tree = KDTree(centres, balanced_tree=False, compact_nodes=False)
        touching = np.unique(_touching_from_afar(superpixels.labels, centres, radius))
        pairs = np.vstack(
            [
                tree.query_pairs(radius, output_type="ndarray"),
                np.column_stack(np.divmod(touching, max(len(centres), 1))),
            ]
        )
        first, second = np.ascontiguousarray(pairs.T, dtype=np.uint32)
        length = np.sqrt(_contrast(centres, first, second))
        return cls(len(centres), first, second, np.maximum(length, 1))

    @classmethod
    def of_lattice(cls, superpixels: Superpixels, shape: tuple[int, ...]) -> Self:
        """Join the superpixels of cells that share a side or a corner."""
        index = np.full(shape, -1, np.int32)
        index.flat[superpixels.places] = np.arange(len(superpixels))
        first, second = _stencil(index)
        length = np.sqrt(_contrast(superpixels.centres, first, second))
        return cls(len(superpixels), first, second, np.maximum(length, 1))

    def contrast(self, features: Floats) -> Floats:
        """Return the squared feature distance along each edge."""
        return _contrast(np.ascontiguousarray(features, dtype=float), self.first, self.second)

    def degree(self, weights: Floats | Mask | None = None) -> Floats:
        """Sum the edge weights at each vertex."""
        each = np.ones(len(self.first)) if weights is None else np.asarray(weights, float)
        return _degree(self.first, self.second, each, self.vertices)

    def patches(self, chosen: Mask) -> Labels:
        """Name each connected group of chosen vertices by its first. Any other stands alone."""
        return _patches(self.first, self.second, chosen)

    def widen(self, chosen: Mask) -> Mask:
        """Add the neighbours of the chosen vertices."""
        return self.degree(chosen[self.first] | chosen[self.second]) + chosen > 0

    def laplacian(self, weights: Floats) -> sparse.csr_array:
        """Return the Laplacian for these edge weights."""
        rows = _laplacian(self.first, self.second, np.asarray(weights, float), self.vertices)
        return sparse.csr_array(rows, shape=(self.vertices, self.vertices))


def typical(values: Array) -> float:
    """Return the mean of edge values as a scale: 1 if there is no edge or nothing varies."""
    return float(divisor(values.mean() if len(values) else 0.0))


def agreement_weights(before: Array, after: Array) -> Floats:
    """Weigh edges by their contrast in the two images, each in units of its scene-wide mean.

    This is IRG-McS (19) and GLGDE (9) without the distance: strong where both images are alike
    along the edge, weak where just one is, and middling where neither is.
    """
    return np.asarray(np.exp(_disagreement(before, after)))


@kernel
def _disagreement(before: Floats, after: Floats) -> Floats:
    out = np.empty(len(before))
    for edge in range(len(out)):
        low, high = min(before[edge], after[edge]), max(before[edge], after[edge])
        one_differs = (low - high) / 2 - 1 if low <= 1 else -1.0
        out[edge] = -(low + high) / 2 if high <= 1 else one_differs
    return out


@kernel
def _touching_from_afar(labels: Labels, centres: Floats, radius: float) -> Array:
    height, width = labels.shape
    keys = []
    for y in range(height):
        here, below = labels[y], labels[min(y + 1, height - 1)]
        for x in range(width):
            for other in (here[min(x + 1, width - 1)], below[x]):
                low, high = min(here[x], other), max(here[x], other)
                if low != high and low >= 0:
                    dy, dx = centres[low, 0] - centres[high, 0], centres[low, 1] - centres[high, 1]
                    if dy * dy + dx * dx > radius * radius:
                        keys.append(np.int64(low) * len(centres) + high)
    return np.array(keys, np.int64)


@kernel
def _stencil(index: Labels) -> tuple[Array, Array]:
    height, width = index.shape
    first, second = np.empty(4 * index.size, np.uint32), np.empty(4 * index.size, np.uint32)
    edges = 0
    for y in range(height):
        for x in range(width):
            for down, right in ((0, 1), (1, -1), (1, 0), (1, 1)):
                if y + down < height and 0 <= x + right < width:
                    first[edges], second[edges] = index[y, x], index[y + down, x + right]
                    edges += min(index[y, x], index[y + down, x + right]) >= 0
    return first[:edges], second[:edges]


@kernel
def _contrast(features: Floats, first: Array, second: Array) -> Array:
    out = np.empty(len(first))
    for edge in range(len(first)):
        total = 0.0
        for feature in range(features.shape[1]):
            step = features[first[edge], feature] - features[second[edge], feature]
            total += step * step
        out[edge] = total
    return out


@kernel
def _degree(first: Array, second: Array, weights: Floats, vertices: int) -> Array:
    out = np.zeros(vertices)
    for edge in range(len(first)):
        out[first[edge]] += weights[edge]
        out[second[edge]] += weights[edge]
    return out


@kernel
def _patches(first: Array, second: Array, chosen: Mask) -> Labels:
    """Union-find, in which a parent always comes before its child."""
    parent = np.arange(len(chosen))
    for edge in range(len(first)):
        a, b = np.int64(first[edge]), np.int64(second[edge])
        if chosen[a] and chosen[b]:
            while parent[a] != a:
                parent[a] = a = parent[parent[a]]
            while parent[b] != b:
                parent[b] = b = parent[parent[b]]
            parent[max(a, b)] = min(a, b)
    for vertex in range(len(parent)):
        parent[vertex] = parent[parent[vertex]]
    return parent


@kernel
def _laplacian(first: Array, second: Array, weights: Floats, vertices: int) -> tuple[Array, ...]:
    """Return compressed rows, each with its diagonal entry first."""
    starts = np.ones(vertices + 1, np.int32)
    for edge in range(len(first)):
        starts[first[edge] + 1] += 1
        starts[second[edge] + 1] += 1
    starts[0], cursor = 0, np.empty(vertices, np.int32)
    data = np.zeros(vertices + 2 * len(first))
    indices = np.empty(len(data), np.int32)
    for row in range(vertices):
        starts[row + 1] += starts[row]
        indices[starts[row]], cursor[row] = row, starts[row] + 1
    for edge in range(len(first)):
        for row, column in ((first[edge], second[edge]), (second[edge], first[edge])):
            data[starts[row]] += weights[edge]
            data[cursor[row]], indices[cursor[row]] = -weights[edge], column
            cursor[row] += 1
    return data, indices, starts
