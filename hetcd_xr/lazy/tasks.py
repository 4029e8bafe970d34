"""Building Dask graphs with one task for each window. Every pass over a scene goes through here."""

import uuid
from bisect import bisect_right
from collections.abc import Callable, Mapping, Sequence
from itertools import accumulate, product
from typing import Any, NamedTuple, TypeVar

import dask.array as da
import numpy as np
from dask.array.core import normalize_chunks
from dask.highlevelgraph import HighLevelGraph
from dask.task_spec import DataNode, GraphNode, Task, TaskRef
from numpy.typing import DTypeLike

from ..core.arrays import Array
from ..errors import HetcdError
from .run import run
from .sources import Source, source_key, source_of
from .windows import Window, blocks

Result = TypeVar("Result")
Needs = Callable[[Window], Window | None]


class Gate(NamedTuple):
    """A check that sees every array in each of some windows, before any other task runs."""

    check: Callable[..., None]
    windows: Sequence[Window]


def layer(
    name: str,
    function: Callable[..., Any],
    arrays: Sequence[da.Array],
    windows: Mapping[Any, Window],
    needs: Needs | None = None,
    gate: Gate | None = None,
    share_first: bool = False,
) -> HighLevelGraph:
    """Make each key a call of ``function(window, *blocks)``.

    The blocks are the arrays within ``needs(window)``; there are none if that is None. The
    function is stored once, however many tasks call it. With `share_first`, each block of the
    first array is a task of its own, which every layer with the same windows then shares.
    """
    shared = f"function-{name}"
    graph: dict[Any, GraphNode] = {shared: DataNode(shared, function)}
    readers = [_reader(array) for array in arrays]
    if gate:
        samples = [reader(window) for window in gate.windows for reader in readers]
        graph[shared] = Task(shared, _passed, DataNode(None, (function, gate.check)), *samples)
    for key, window in windows.items():
        needed = needs(window) if needs else window
        reads = [reader(needed) for reader in readers] if needed else []
        if share_first and needed and isinstance(reads[0], Task):
            block = (f"block-{arrays[0].name}", *(end for s in needed for end in (s.start, s.stop)))
            graph[block] = Task(block, reads[0].func, *reads[0].args)
            reads[0] = TaskRef(block)
        graph[key] = Task(key, _call, TaskRef(shared), DataNode(None, window), *reads)
    parts = [a.dask.cull_layers([source_key(a)]) if source_of(a) else a.dask for a in arrays]
    inputs = {source_key(a) if source_of(a) else next(iter(a.__dask_layers__())) for a in arrays}
    merged = HighLevelGraph.merge(*parts)
    return HighLevelGraph({**merged.layers, name: graph}, {**merged.dependencies, name: inputs})


def tiled(
    name: str,
    function: Callable[..., Array],
    arrays: Sequence[da.Array],
    side: int,
    dtype: DTypeLike,
    needs: Needs | None = None,
) -> da.Array:
    """Return a lazy (y, x) array, of which ``function(window, *blocks)`` makes each square."""
    shape = arrays[0].shape[-2:]
    windows = {(name, w[0].start // side, w[1].start // side): w for w in blocks(shape, side)}
    graph = layer(name, function, arrays, windows, needs)
    return da.Array(graph, name, normalize_chunks(side, shape), dtype=dtype)


def compute(
    function: Callable[..., Result],
    arrays: Sequence[da.Array],
    windows: Sequence[Window],
    doing: str,
    needs: Needs | None = None,
) -> list[Result]:
    """Run ``function(window, *blocks)`` for each window now, with a progress bar named `doing`.

    `arrays` are (y, x) or (band, y, x) on one grid. The blocks are their NumPy pixels within
    ``needs(window)``, by default the window itself. The results are in the order of `windows`.
    """
    return compute_together([Job(function, arrays, windows, needs)], doing)


class Job(NamedTuple):
    """The arguments of `compute`."""

    function: Callable[..., Any]
    arrays: Sequence[da.Array]
    windows: Sequence[Window]
    needs: Needs | None = None


def compute_together(jobs: Sequence[Job], doing: str) -> list[Any]:
    """Run several jobs in one graph, so that what they have in common is computed once."""
    name, graphs = f"{doing.lower().replace(' ', '-')}-{uuid.uuid4().hex}", []
    corners: dict[Any, tuple[int, int]] = {}
    for number, (function, arrays, windows, needs) in enumerate(jobs):
        own = f"{name}-{number}"
        # Dask breaks ties by the text of the keys, and neighbours in a row share files' blocks.
        keyed = {(own, f"{i:08}"): window for i, window in enumerate(windows)}
        graphs.append(layer(own, function, arrays, keyed, needs))
        corners |= {key: (rows.start, columns.start) for key, (rows, columns) in keyed.items()}
    # All the jobs finish one window before the next, so that what they share need not wait.
    keys = sorted(corners, key=corners.__getitem__)
    results = run(HighLevelGraph.merge(*graphs), keys, doing) if keys else []
    by_key = dict(zip(keys, results, strict=True))
    return [by_key[key] for key in corners]


def as_they_are(window: Window, *parts: Array) -> tuple[Array, ...]:
    """The function to `compute` for the pixels themselves."""
    return parts


def _call(function: Callable[..., Result], *arguments: Any) -> Result:
    try:
        return function(*arguments)
    except HetcdError as error:
        # GDAL's errors do not unpickle, and one in the chain would cost ours its type on a cluster.
        error.__cause__ = error.__context__ = None
        raise


def _passed(calls: tuple[Result, Callable[..., None]], *parts: Array) -> Result:
    _call(calls[1], *parts)
    return calls[0]


def _reader(array: da.Array) -> Callable[[Window], GraphNode | TaskRef]:
    """Return a maker of nodes that give one window of `array`, with all its bands."""
    if source_of(array):
        return lambda window: Task(None, _read, TaskRef(source_key(array)), DataNode(None, window))
    edges = [list(accumulate(sizes, initial=0)) for sizes in array.chunks]

    def reader(window: Window) -> GraphNode | TaskRef:
        wanted = (*(slice(0, n) for n in array.shape[:-2]), *window)
        spans = (
            range(bisect_right(edge, s.start) - 1, bisect_right(edge, s.stop - 1))
            for edge, s in zip(edges, wanted, strict=True)
        )
        indices = list(product(*spans))
        corners = [[edge[i] for edge, i in zip(edges, index, strict=True)] for index in indices]
        chunks = (TaskRef((array.name, *index)) for index in indices)
        return Task(None, _assemble, DataNode(None, (wanted, corners)), *chunks)

    return reader


def _read(source: Source, window: Window) -> Array:
    return _call(source.read, window)


def _assemble(plan: tuple[tuple[slice, ...], list[list[int]]], *chunks: Array) -> Array:
    wanted, corners = plan
    pieces = [
        np.asarray(chunk)[
            tuple(
                slice(max(s.start - c, 0), s.stop - c) for s, c in zip(wanted, corner, strict=True)
            )
        ]
        for chunk, corner in zip(chunks, corners, strict=True)
    ]
    if len(pieces) == 1:
        return np.asarray(pieces[0])
    out = np.empty([s.stop - s.start for s in wanted], pieces[0].dtype)
    for piece, corner in zip(pieces, corners, strict=True):
        starts = [max(c - s.start, 0) for s, c in zip(wanted, corner, strict=True)]
        out[tuple(slice(i, i + n) for i, n in zip(starts, piece.shape, strict=True))] = piece
    return out
