"""Arrays from which any window can be read directly.

A tile's halo reaches into eight other chunks. Were those Dask dependencies, whole rows of chunks
would wait in memory. A tile that reads its own window depends on nothing.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

import dask.array as da
import numpy as np
from dask.array.core import normalize_chunks

from ..core.arrays import Array
from ..remote.origin import Origin
from .windows import Window

CHUNK = 2048


@dataclass(frozen=True)
class Source(ABC):
    """A (band, y, x) array that reads on demand from the files in `origins`."""

    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    origins: tuple[Origin, ...]
    ndim = 3

    @abstractmethod
    def read(self, window: Window) -> Array:
        """Return every band within a window."""

    def __getitem__(self, key: tuple[slice | int, ...]) -> Array:
        # Dask may push any slice down to here.
        spans = [np.atleast_1d(np.arange(n)[k]) for k, n in zip(key, self.shape, strict=True)]
        if not all(len(span) for span in spans):
            return np.broadcast_to(np.zeros((), self.dtype), self.shape)[key]
        rows, columns = (slice(int(span.min()), int(span.max()) + 1) for span in spans[1:])
        steps = (slice(None, None, k.step) if isinstance(k, slice) else 0 for k in key[1:])
        return self.read((rows, columns))[(key[0], *steps)]

    @property
    def chunks(self) -> tuple[tuple[int, ...], ...]:
        side = CHUNK if self.shape[0] <= 32 else CHUNK // 4
        return tuple(normalize_chunks((-1, side, side), self.shape))

    def as_array(self, token: str) -> da.Array:
        """Wrap in a Dask array that `source_of` sees through. `token` identifies the pixels."""
        meta, name = np.empty((0, 0, 0), self.dtype), f"read-{token}"
        return da.from_array(self, self.chunks, name, fancy=False, meta=meta, inline_array=False)


def source_key(array: da.Array) -> str:
    return f"original-{array.name}"


def source_of(array: da.Array) -> Source | None:
    """Return the source of an array that nothing has been done to."""
    layer = array.dask.layers.get(source_key(array), {})
    source = layer.get(source_key(array))
    return source if isinstance(source, Source) else None


def origins_of(array: da.Array) -> tuple[list[Origin], bool]:
    """Return the known files beneath an array, and whether its name tells their versions."""
    graph = array.dask
    roots = [name for name in graph.layers if not graph.dependencies[name]]
    sources = [graph.layers[name].get(name) for name in roots if name.startswith("original-")]
    known = [source for source in sources if isinstance(source, Source)]
    origins = [origin for source in known for origin in source.origins]
    return origins, len(known) == len(roots) and all(origin.version for origin in origins)
