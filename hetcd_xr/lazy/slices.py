"""Seeing through Dask's slicing, so that a part of a pair still reads straight from its files."""

from dataclasses import dataclass
from itertools import product
from typing import Any

import dask.array as da
import numpy as np
from dask.base import tokenize
from dask.local import get_sync
from dask.task_spec import DataNode

from ..core.arrays import Array
from .sources import Source
from .windows import Window, moved_by


def unsliced(array: da.Array) -> da.Array:
    """Return a window and some bands of a `Source` as a source, and any other array as it is.

    Dask does not keep the slices. So its own tasks are run on stand-ins that only note them.
    """
    layers = dict(array.dask.layers)
    roots = [name for name in layers if not name.startswith(("getitem-", "shuffle-", "original-"))]
    if len(roots) != 1 or roots[0] == array.name or array.ndim != 3:
        return array
    source = layers.pop(f"original-{roots[0]}", {}).get(f"original-{roots[0]}")
    if not isinstance(source, Source):
        return array
    graph = {key: task for name in layers.keys() - roots for key, task in layers[name].items()}
    blocks = [_split(np.arange(n), source.chunks[i]) for i, n in enumerate(source.shape)]
    for index in product(*(range(len(each)) for each in blocks)):
        key = (roots[0], *index)
        graph[key] = DataNode(key, _Indices([blocks[axis][i] for axis, i in enumerate(index)]))
    try:
        keys: Any = array.__dask_keys__()
        found = get_sync(graph, keys)
    except (AttributeError, TypeError, ValueError, IndexError):
        return array
    bands = np.hstack([layer[0][0].axes[0] for layer in found])
    rows = np.hstack([row[0].axes[1] for row in found[0]])
    columns = np.hstack([block.axes[2] for block in found[0][0]])
    if not all(len(axis) and (np.diff(axis) == 1).all() for axis in (rows, columns)):
        return array
    corner = int(rows[0]), int(columns[0])
    part = _Part(array.shape, source.dtype, source.origins, source, tuple(bands.tolist()), corner)
    return part.as_array(tokenize(array.name))


def _split(indices: Array, sizes: tuple[int, ...]) -> list[Array]:
    return np.split(indices, np.cumsum(sizes)[:-1])


class _Indices:
    """Stands in for a block, and holds which of the source's bands, rows and columns that has."""

    def __init__(self, axes: list[Array]) -> None:
        self.axes = axes

    def __getitem__(self, key: tuple[Any, ...]) -> "_Indices":
        axes = [axis[index] for axis, index in zip(self.axes, key, strict=True)]
        if any(axis.ndim != 1 for axis in axes):
            raise TypeError("no slice")
        return _Indices(axes)


@dataclass(frozen=True)
class _Part(Source):
    source: Source
    bands: tuple[int, ...]
    corner: tuple[int, int]

    def read(self, window: Window) -> Array:
        values = self.source.read(moved_by(window, self.corner))
        return values if self.bands == tuple(range(len(values))) else values[list(self.bands)]
