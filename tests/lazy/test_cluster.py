import os
import pickle
import threading
import time

import dask
import pytest
import xarray as xr
from distributed import Client, LocalCluster

import hetcd_xr
from hetcd_xr import HetcdError
from hetcd_xr.cli.app import app
from hetcd_xr.lazy.sources import source_of

from ..helpers import pair, write


@pytest.fixture(scope="module")
def cluster():
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "threads_per_worker": 1}
    with LocalCluster(n_workers=2, processes=True, **options) as cluster:
        yield cluster


@pytest.fixture
def files(example, tmp_path):
    return [str(write(tmp_path / f"{role}.tif", example[role])) for role in ("before", "after")]


@pytest.mark.parametrize("method", ["fusion", "irg-mcs"])
def test_worker_processes_give_the_identical_result(cluster, files, example, tmp_path, method):
    expected = pair(*files).hetcd.detect(method, tile_size=128).compute()
    scores = expected.hetcd.evaluate(example.truth)
    with Client(cluster) as client:
        before = client.run(lambda dask_worker: dask_worker.state.executed_count)
        for index, ds in enumerate((pair(*files), pair(*files).chunk(100).persist())):
            result = ds.hetcd.detect(method, tile_size=128)
            getattr(result.hetcd, ("to_zarr", "to_cog")[index])(tmp_path / str(index))
            stored = hetcd_xr.open_result(tmp_path / str(index)).compute()
            xr.testing.assert_equal(stored, expected[list(stored)])
        assert result.hetcd.evaluate(example.truth) == scores
        after = client.run(lambda dask_worker: dask_worker.state.executed_count)
        assert all(after[worker] > before[worker] for worker in after)


def test_a_killed_worker_leaves_the_result_identical(cluster, files, tmp_path):
    result = pair(*files).hetcd.detect(tile_size=32)
    expected, done = result.compute(), tmp_path / "out.unfinished" / "done"
    with Client(cluster) as client:
        victim, killed_at = min(client.run(os.getpid).values()), []

        def kill():
            while not (done.exists() and len(os.listdir(done)) >= 10):
                time.sleep(0.005)
            os.kill(victim, 9)
            killed_at.append(len(os.listdir(done)))

        threading.Thread(target=kill, daemon=True).start()
        result.hetcd.to_zarr(tmp_path / "out")
        client.wait_for_workers(2)
    assert killed_at[0] < 120
    xr.testing.assert_equal(hetcd_xr.open_result(tmp_path / "out"), expected)


@pytest.mark.skipif(not os.path.exists("/proc/self/cwd"), reason="needs Linux's /proc")
def test_workers_without_the_clients_disk_are_refused(cluster, result, tmp_path, monkeypatch):
    # This path leads each process to its own working folder, as a local disk would.
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(os.path, "realpath", lambda path, **_: os.fspath(path))
    with Client(cluster), pytest.raises(HetcdError, match="does not share this machine's disk"):
        result.hetcd.to_zarr("/proc/self/cwd/out.zarr")
    assert not list(tmp_path.iterdir())


def test_a_workers_error_reaches_the_client(cluster, files, tmp_path):
    result = pair(*files).hetcd.detect(tile_size=128)
    os.remove(files[0])
    with Client(cluster), pytest.raises(HetcdError, match=r"Cannot read .*before\.tif"):
        result.hetcd.to_zarr(tmp_path / "out")


def test_the_command_line_joins_a_scheduler(cluster, files, result, tmp_path):
    options = [
        "--modality",
        "optical",
        "sar",
        "--tile-size",
        "128",
        "--scheduler",
        cluster.scheduler_address,
    ]
    assert not app(["detect", *files, "-o", str(tmp_path / "out"), *options], standalone_mode=False)
    xr.testing.assert_equal(hetcd_xr.open_result(tmp_path / "out").change, result.change)


def test_the_graph_grows_with_the_tiles_and_holds_the_model_once(example):
    model = example.hetcd.fit(superpixel_size=10)
    sizes = {}
    for tiles_across in (5, 20):
        change = hetcd_xr.example_pair(2048 * tiles_across).hetcd.detect(model).change.data
        graph = dict(dask.optimize(change)[0].dask)
        assert len(graph) <= 2 * tiles_across**2 + 3
        sizes[tiles_across] = sum(len(pickle.dumps(task)) for task in graph.values())
    assert (sizes[20] - sizes[5]) / (400 - 25) < 2000 < len(pickle.dumps(model)) / 20


def test_opened_files_are_read_window_by_window(files):
    assert source_of(pair(*files, grid=20).before.data)
