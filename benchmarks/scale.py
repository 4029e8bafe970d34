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
from unittest import mock

import dask.array as da
from common import file_to_file, main, seconds, table, write_scene
from distributed import Client, get_task_stream

import hetcd_xr
from hetcd_xr.geo.result import Result
from hetcd_xr.lazy.tasks import as_they_are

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


def on_a_cluster(folder: Path, workers: int) -> list[str]:
    with Client(n_workers=workers, memory_limit="4GiB", **CLUSTER) as client:
        file_to_file(folder / "small", "out.zarr")
        with get_task_stream() as stream:
            taken, own = measured(folder, "out.zarr")
        most = max(client.run(peak).values())
    spans = sorted((s["start"], s["stop"]) for task in stream.data for s in task["startstops"])
    busy = end = 0.0
    for start, stop in spans:
        busy, end = busy + max(stop - max(start, end), 0), max(end, stop)
    return [str(workers), f"{taken:.1f}", f"{taken - busy:.1f}", f"{most:.2f}, {own:.2f}"]


def cluster(side: str = "20000") -> None:
    """A scene to Zarr on one and on two worker processes, which have warmed up on a small one."""
    with tempfile.TemporaryDirectory() as scratch:
        for folder, n in ((Path(scratch), int(side)), (Path(scratch, "small"), 3000)):
            in_a_new_process(partial(write_scene, folder, (n, n)))
        table(
            ["workers", "seconds", "of which the client works alone", "peak GiB: worker, client"],
            (in_a_new_process(partial(on_a_cluster, Path(scratch), n)) for n in (1, 2)),
        )


def graph() -> None:
    """The graph that writes a lazy scene, and the rate at which a scheduler deals tasks."""

    def row(side: int) -> list[str]:
        ds = hetcd_xr.example_pair(side)
        model, start = ds.hetcd.fit(), time.perf_counter()
        result = Result.of(ds.hetcd.detect(model))
        with mock.patch("hetcd_xr.lazy.tasks.run") as run:
            result.each_tile(as_they_are, list(result.arrays), "Writing")
        tasks = dict(run.call_args.args[0].cull(set(run.call_args.args[1])))
        taken, size = time.perf_counter() - start, len(pickle.dumps(tasks)) / 2**20
        counts = (f"{len(each):,}" for each in (result.windows, tasks))
        return [f"{side**2 / 1e9:.0f}", *counts, f"{size:.1f}", f"{taken:.1f}"]

    table(["Gpx", "tiles", "tasks", "MiB, pickled", "seconds to build"], map(row, (10**5, 316_228)))
    with Client(n_workers=2, **CLUSTER):
        dealing = 5000 / seconds(da.zeros(5000, chunks=1).map_blocks(abs).compute)
    print(f"\nEmpty tasks a second through a scheduler: {dealing:,.0f}")


if __name__ == "__main__":
    main(memory, cluster, graph, default=[memory, graph])
