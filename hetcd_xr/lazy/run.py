"""Run a graph on the active cluster, or else on Dask's local scheduler, and show its progress."""

import sys
from collections.abc import Sequence
from concurrent.futures import CancelledError, ThreadPoolExecutor
from contextlib import suppress
from functools import partial
from typing import TYPE_CHECKING, Any

import dask
import dask.local
import dask.threaded
from dask.base import get_scheduler
from dask.highlevelgraph import HighLevelGraph
from dask.system import CPU_COUNT
from dask.typing import Key
from tqdm import tqdm

from ..errors import HetcdError

if TYPE_CHECKING:
    from distributed import Client


def active_client() -> "Client | None":
    """Return the `distributed.Client` that Dask would compute on, if any."""
    return None if _in_a_task() else getattr(get_scheduler(), "__self__", None)


def _in_a_task() -> bool:
    """Tell whether a cluster's worker is running us. Its other threads may all be waiting too."""
    worker = sys.modules.get("distributed.worker")
    return hasattr(getattr(worker, "thread_state", None), "execution_state")


def run(graph: HighLevelGraph, keys: Sequence[Key], doing: str) -> list[Any]:
    """Compute `keys`, on threads in about that order, and stop at the first error."""
    wanted = set(keys)
    graph = graph.cull(wanted)
    # A log file gets a line now and then; a person gets a live bar.
    watched = (sys.stderr is not None and sys.stderr.isatty()) or "ipykernel" in sys.modules
    pace = 0.5 if watched else 10
    with tqdm(total=len(keys), desc=doing, unit="tile", delay=pace, mininterval=pace) as bar:
        if client := active_client():
            return _run_on_cluster(client, graph, keys, bar)

        def count(key: Key, *_: Any) -> None:
            bar.update(key in wanted)

        get = dask.local.get_sync if _in_a_task() else get_scheduler() or dask.threaded.get
        callbacks = [(None, partial(_start_in_order, keys), None, count, None)]
        if get is not dask.threaded.get or dask.config.get("pool", None):
            return list(get(graph, keys, callbacks=callbacks))
        # Leaving a pool of our own waits for running tasks, so none writes after a failure.
        with ThreadPoolExecutor(dask.config.get("num_workers", None) or CPU_COUNT) as pool:
            return list(get(graph, keys, callbacks=callbacks, pool=pool))


def _start_in_order(keys: Sequence[Key], _: Any, state: dict[str, Any]) -> None:
    """Sort the tasks that can start at once by the first of the `keys` that needs them.

    Dask's own order may read one input of every tile before any tile's other input, and so hold
    a whole layer of the scene in memory.
    """
    ranks: dict[Key, int] = {}
    stack = list(reversed(keys))
    while stack:
        if (key := stack.pop()) not in ranks:
            ranks[key] = len(ranks)
            stack += state["dependencies"].get(key, ())
    state["ready"].sort(key=ranks.__getitem__, reverse=True)


def _run_on_cluster(
    client: "Client", graph: HighLevelGraph, keys: Sequence[Key], bar: tqdm
) -> list[Any]:
    from distributed import KilledWorker, as_completed
    from distributed.comm.core import CommClosedError

    waiting = as_completed(client.get(graph, list(keys), sync=False), with_results=True)
    results = {}
    try:
        # Each future is let go once fetched, so a worker that dies later costs nothing.
        for future, result in waiting:
            if isinstance(result, CancelledError):
                raise result
            results[future.key] = result
            future.release()
            bar.update()
    except KilledWorker:
        raise HetcdError(
            "A tile killed every worker that tried it, as when memory runs out. Give the workers "
            "more memory or fewer threads, or use a smaller tile_size (--tile-size)."
        ) from None
    except (CancelledError, CommClosedError):
        raise HetcdError(
            "The cluster dropped the work, as when its scheduler stops. Start it again."
        ) from None
    finally:
        with suppress(OSError, RuntimeError):
            client.cancel(list(waiting.futures))
    return [results[key] for key in keys]
