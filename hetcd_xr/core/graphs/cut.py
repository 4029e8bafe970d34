"""Two-class Markov random fields over superpixels, solved by a minimum cut.

The threshold rule ``graph-cut`` and IRG-McS decide with it.
"""

import maxflow
import numpy as np

from ..arithmetic import divisor
from ..arrays import Array, Floats, Mask
from .spatial import SpatialGraph

# How far, in cells, the cut's choice for a superpixel is taken to depend on its surroundings.
REACH = 6


def data_costs(
    scores: Floats, threshold: float, balance: float, hard: float
) -> tuple[Array, Array]:
    """Return the costs of calling each superpixel unchanged, and changed: IRG-McS (16).

    `hard` is the cost of calling a score of over twice the threshold unchanged.
    """
    share = np.maximum(scores / (2 * divisor(threshold)), 1e-12)
    unchanged = np.where(share < 1, -balance * np.log(np.maximum(1 - share, 1e-12)), hard)
    return unchanged, np.maximum(-balance * np.log(share), 0)


def strongest_pull(graph: SpatialGraph, weights: Floats) -> float:
    """Return the largest sum of edge weights at a vertex, which neighbours cannot outweigh."""
    return float(divisor(graph.degree(weights).max()))


def minimum_cut(graph: SpatialGraph, weights: Floats, unchanged: Floats, changed: Mask) -> Array:
    """Return the labels (True is changed) with the least sum of data costs and cut weights."""
    flow = maxflow.Graph[float](graph.vertices, len(weights))
    nodes = flow.add_nodes(graph.vertices)
    if len(weights):
        flow.add_edges(graph.first, graph.second, weights, weights)
    flow.add_grid_tedges(nodes, changed, unchanged)
    flow.maxflow()
    return np.asarray(flow.get_grid_segments(nodes))
