"""Memory and scale: python benchmarks/scale.py [PART]."""

import multiprocessing
import pickle
import resource
import tempfile
import time
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import dask
import dask.array as da
from common import file_to_file, main, seconds, table, write_scene
from distributed import Client, get_task_stream

import hetcd_xr

CLUSTER = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "threads_per_worker": 1}


def peak() -> float:
    """Return this process's peak memory in GiB, on Linux."""
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20


def measured(folder: Path, name: str) -> tuple[float, float]:
    return seconds(partial(file_to_file, folder, name)), peak()


def in_a_new_process(function: partial) -> tuple[float, float]:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function).result()


def memory() -> None:
    """Peak memory on threads, for growing scenes and awkward files."""
    scenes = {
        "64 Mpx": ((8000, 8000), {}),
        "640 Mpx": ((25_300, 25_300), {}),
        "striped, 50,000 wide, 200 Mpx": ((4000, 50_000), {"tiled": False}),
        "200 bands, 18 Mpx": ((4200, 4200), {"bands": 200}),
    }

    def rows() -> Iterator[list[str]]:
        for label, (shape, options) in scenes.items():
            with tempfile.TemporaryDirectory() as scratch:
                in_a_new_process(partial(write_scene, Path(scratch), shape, **options))
                taken, most = in_a_new_process(partial(measured, Path(scratch), "out.zarr"))
                yield [label, f"{taken:.0f}", f"{most:.2f}"]

    table(["scene", "seconds", "peak GiB"], rows())


def on_a_cluster(folder: Path) -> list[list[str]]:
    with Client(n_workers=2, memory_limit="4GiB", **CLUSTER) as client:
        with get_task_stream() as stream:
            taken, own = measured(folder, "out")
        workers = max(client.run(peak).values())
    spans = sorted((s["start"], s["stop"]) for task in stream.data for s in task["startstops"])
    busy = end = 0.0
    for start, stop in spans:
        busy, end = busy + max(stop - max(start, end), 0), max(end, stop)
    size = sum(file.stat().st_size for file in (folder / "out").iterdir()) / 2**30
    return [
        ["seconds", f"{taken:.0f}"],
        ["share in which no worker is busy", f"{1 - busy / taken:.0%}"],
        ["peak GiB of a worker, and of the client", f"{workers:.2f}, {own:.2f}"],
        ["GiB on disk", f"{size:.1f}"],
    ]


def cluster(side: str = "50000") -> None:
    """2.5 Gpx to COG on two worker processes of 4 GiB. It needs 15 GB of temporary disk."""
    with tempfile.TemporaryDirectory() as scratch:
        in_a_new_process(partial(write_scene, Path(scratch), (int(side), int(side))))
        table(["to COG", ""], in_a_new_process(partial(on_a_cluster, Path(scratch))))


def graph() -> None:
    """The task graph of a lazy 100 Gpx scene, and the rate at which a scheduler deals tasks."""
    ds = hetcd_xr.example_pair(316_228)
    model, start = ds.hetcd.fit(), time.perf_counter()
    result = ds.hetcd.detect(model)
    building = time.perf_counter() - start
    tasks = dict(dask.optimize(result)[0].__dask_graph__())
    with Client(n_workers=2, **CLUSTER):
        empty = da.zeros(10_000, chunks=1).map_blocks(abs)
        dealing = 10_000 / seconds(empty.compute)
    rows = [
        ["tiles", f"{result.change.data.npartitions:,}"],
        ["tasks before writing", f"{len(tasks):,}"],
        ["pickled graph", f"{len(pickle.dumps(tasks)) / 2**20:.1f} MiB"],
        ["of which the model", f"{len(pickle.dumps(model)) / 2**20:.2f} MiB"],
        ["time to build", f"{building:.1f} s"],
        ["empty tasks a second through a scheduler", f"{dealing:,.0f}"],
    ]
    table(["100 Gpx", ""], rows)


if __name__ == "__main__":
    main(memory, cluster, graph, default=[memory, graph])
