"""Exact nearest neighbours among the sample's superpixels, for any superpixel of the scene.

There are a few thousand references, up to 48 features, and up to a thousand neighbours. Ties go
to the earlier reference.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from ..arrays import Array, Floats, Labels, Mask
from ..kernel import kernel
from ..once import once
from . import search


@dataclass(frozen=True)
class Query:
    """Features, and each row's own place among the references (-1 if it has none)."""

    features: Floats
    own: Array

    @once
    def order(self) -> Array:
        """The rows, with similar ones together."""
        return np.asarray(KDTree(self.features, search.GROUP, compact_nodes=False).indices)

    def __getitem__(self, rows: slice) -> "Query":
        return Query(self.features[rows], self.own[rows])


@dataclass(frozen=True)
class Horizon:
    """Each reference's farthest neighbour: its squared distance and its index."""

    radius: Array
    last: Array


@dataclass(frozen=True)
class Reference:
    """One image's features in the sample. Graphs are sparse (query, reference) arrays of ones."""

    ids: Labels
    features: Floats

    @classmethod
    def of(cls, ids: Labels, features: Floats) -> Self:
        return cls(ids, features.astype(np.float32, order="C"))

    def __len__(self) -> int:
        return len(self.ids)

    @property
    def itself(self) -> Query:
        return Query(self.features, np.arange(len(self)))

    def query(self, ids: Labels, features: Floats) -> Query:
        """Find which of a tile's superpixels are references."""
        order = np.argsort(self.ids)
        place = order[np.minimum(np.searchsorted(self.ids, ids, sorter=order), len(self) - 1)]
        own = np.where(self.ids[place] == ids, place, -1)
        return Query(features.astype(np.float32, order="C"), own)

    def nearest(
        self, query: Query, k: int | Array, allowed: Mask | None = None
    ) -> sparse.csr_array:
        """Link each query to its `k` nearest allowed references other than itself."""
        allowed = np.ones(len(self), bool) if allowed is None else allowed
        available = allowed.sum() - ((query.own >= 0) & allowed[query.own])
        starts = np.append(0, np.cumsum(np.minimum(k, available)))
        columns = np.where(allowed, self._columns, np.float32("inf"))
        found = search.nearest(columns, query.features, query.own, query.order, starts)
        return self._graph(starts, found)

    def horizon(self, graph: sparse.csr_array) -> Horizon:
        """Find how far the references' own neighbours in `graph` reach."""
        return Horizon(
            *_farthest(graph.indptr, graph.indices, self.lengths(self.itself, graph).data)
        )

    def reverse(self, query: Query, horizon: Horizon) -> sparse.csr_array:
        """Link each query to the references that would count it among their neighbours."""
        return self._graph(*self._scan(query, horizon, listed=True))[np.argsort(query.order)]

    def adaptive_k(self, query: Query, horizon: Horizon, least: int, most: int) -> Array:
        """Return each query's in-degree, clipped: many neighbours for a common land cover."""
        degree = np.diff(self._scan(query, horizon, listed=False)[0])
        return np.asarray(np.clip(degree, least, most)[np.argsort(query.order)])

    def lengths(self, query: Query, graph: sparse.csr_array) -> sparse.csr_array:
        """Put this image's squared distances on the edges of any graph."""
        data = _lengths(query.features, self.features, graph.indptr, graph.indices)
        return sparse.csr_array((data, graph.indices, graph.indptr), shape=graph.shape)

    @property
    def _columns(self) -> Array:
        return np.ascontiguousarray(self.features.T)

    def _scan(self, query: Query, horizon: Horizon, listed: bool) -> tuple[Array, Array]:
        queries = query.features, query.own, query.order
        return search.reverse(self._columns, *queries, horizon.radius, horizon.last, listed)

    def _graph(self, starts: Labels, indices: Labels) -> sparse.csr_array:
        parts = np.ones(len(indices), np.float32), indices, starts.astype(np.int32)
        return sparse.csr_array(parts, shape=(len(starts) - 1, len(self)))


def row_minimum(graph: sparse.csr_array) -> Array:
    """Return each row's least stored value, or 0 if it has none."""
    out, filled = np.zeros(graph.shape[0]), np.diff(graph.indptr) > 0
    out[filled] = np.minimum.reduceat(graph.data, graph.indptr[:-1][filled])
    return out


def edge_rows(graph: sparse.csr_array) -> Array:
    """Return the row of each stored value."""
    return np.repeat(np.arange(graph.shape[0], dtype=np.int32), np.diff(graph.indptr))


@kernel
def _lengths(features: Floats, references: Array, starts: Labels, indices: Labels) -> Array:
    out = np.empty(len(indices), np.float32)
    for row in range(len(features)):
        for edge in range(starts[row], starts[row + 1]):
            total, other = np.float32(0), np.uint64(indices[edge])
            for feature in range(features.shape[1]):
                step = references[other, feature] - features[row, feature]
                total += step * step
            out[edge] = total
    return out


@kernel
def _farthest(starts: Labels, indices: Labels, lengths: Array) -> tuple[Array, Array]:
    radius, last = np.full(len(starts) - 1, -1, np.float32), np.zeros(len(starts) - 1, np.int32)
    for row in range(len(radius)):
        for edge in range(starts[row], starts[row + 1]):
            if (lengths[edge], indices[edge]) > (radius[row], last[row]):
                radius[row], last[row] = lengths[edge], indices[edge]
    return radius, last
