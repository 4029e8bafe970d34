"""Speed on a 10,000 x 10,000 scene: python benchmarks/speed.py [PART]."""

import json
import os
import subprocess
import sys
import tempfile
import time
from collections import Counter
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import Any
from unittest import mock
from urllib.request import urlopen

import dask
import numpy as np
import rasterio
import rioxarray
import xarray as xr
from common import file_to_file, main, open_scene, seconds, table, write_scene, write_sentinel_like
from rasterio.windows import Window
from skimage.filters import threshold_otsu
from skimage.segmentation import slic

import hetcd_xr
from hetcd_xr.methods.fusion import method
from hetcd_xr.methods.fusion.cells import Cells
from hetcd_xr.read.align.warp import Warp
from hetcd_xr.read.sources.raster import RasterSource
from hetcd_xr.scene import apply
from hetcd_xr.store import writer

SIDE = 10_000
GRAPH_METHODS = ("irg-mcs", "scem", "egsr", "rmn")


def slic_rate(folder: Path) -> float:
    """Return scikit-image's Mpx/s on two channels, for superpixels of 12 pixels."""
    crop = open_scene(folder).isel(y=slice(1500), x=slice(1500))
    image = np.stack([crop.before[0], crop.after[0]], -1).astype("float32") / 255
    return 2.25 / seconds(partial(slic, image, 1500**2 // 12**2, 0.2, convert2lab=False), 2)


def only_read(folder: Path) -> None:
    def strip(path: Path, top: int) -> None:
        with rasterio.open(path) as file:
            file.read(window=Window(0, top, file.width, 512))

    with ThreadPoolExecutor(os.cpu_count()) as pool:
        for path in (folder / "before.tif", folder / "after.tif"):
            with rasterio.open(path) as file:
                list(pool.map(partial(strip, path), range(0, file.height, 512)))


def scripted(folder: Path) -> None:
    """What a user would write: warp one radar band, threshold it, and save the map."""
    optical, radar = (rioxarray.open_rasterio(folder / f"{r}.tif") for r in ("before", "after"))
    power = radar[0].rio.reproject_match(optical)
    level = threshold_otsu(np.log(power.values[power.values > 0]))
    ((power > 0) & (power < np.exp(level))).astype("uint8").rio.write_nodata(255).rio.to_raster(
        folder / "scripted.tif", driver="COG"
    )


def detected(folder: Path, clicks: int = 0) -> xr.Dataset:
    files = folder / "before.tif", folder / "after.tif"
    ds = hetcd_xr.open_pair(*files, modality=("optical", "sar"), grid="before")
    rng, marks = np.random.default_rng(0), folder / "marks.csv"
    columns = (rng.choice(values, clicks) for values in (ds.x, ds.y, [0] * 9 + [1]))
    marks.write_text("\n".join(["x,y,changed", *map("{},{},{}".format, *columns)]))
    return ds.hetcd.detect(examples=marks if clicks else None)


def to_cog(folder: Path, clicks: int = 0) -> None:
    detected(folder, clicks).hetcd.to_cog(folder / "out", overwrite=True)


def timed(jobs: dict[str, Any], write: Any, side: int) -> Iterator[list[str]]:
    """Run each job on a small scene to warm it up, and then on a large one."""
    with tempfile.TemporaryDirectory() as scratch:
        warm, large = Path(scratch, "warm"), Path(scratch, "large")
        write(warm, 1500)
        write(large, side)
        for label, job in jobs.items():
            job(warm)
            taken = seconds(partial(job, large))
            yield [label, f"{taken:.1f}", f"{side**2 / 1e6 / taken:.1f}"]


def sentinel() -> None:
    """Sentinel-like files to COG, beside only reading them and beside a script."""
    jobs = {
        "only reading": only_read,
        "a script that thresholds one radar band": scripted,
        "fusion to COG": to_cog,
        "the same with 60 examples": partial(to_cog, clicks=60),
    }
    table(["job", "seconds", "Mpx/s"], timed(jobs, write_sentinel_like, 8192))


def rates() -> None:
    """8-bit files on one grid, beside scikit-image's SLIC alone."""
    jobs: dict[str, Any] = {
        "fusion to Zarr": partial(file_to_file, name="out.zarr"),
        "fusion to COG": partial(file_to_file, name="out"),
        **{m: partial(file_to_file, name="out.zarr", method=m) for m in (*GRAPH_METHODS, "mad")},
    }
    table(
        ["job", "seconds", "Mpx/s"],
        timed(jobs, lambda folder, n: write_scene(folder, (n, n)), SIDE),
    )
    with tempfile.TemporaryDirectory() as scratch:
        write_scene(Path(scratch), (1500, 1500))
        print(f"\nscikit-image's SLIC alone: {slic_rate(Path(scratch)):.2f} Mpx/s")


def web() -> None:
    """Requests and bytes for tiled files on a web server on loopback."""
    from tests.webserver import serving

    with tempfile.TemporaryDirectory() as scratch, serving(scratch) as url:
        write_scene(Path(scratch), (8192, 8192))
        names = "before.tif", "after.tif"
        size = sum(Path(scratch, name).stat().st_size for name in names)

        def row(stage: str) -> list[object]:
            with urlopen(f"{url}/count") as answer:
                sent = json.load(answer)
            return [stage, sent["requests"], f"{sent['bytes'] / size:.2f}"]

        ds = hetcd_xr.open_pair(*(f"{url}/{name}" for name in names), modality=("sar", "optical"))
        result, rows = ds.hetcd.detect(), [row("open, register and fit")]
        result.hetcd.to_zarr(Path(scratch, "out.zarr"))
        rows.append(row("detect"))
        hetcd_xr.open_result(Path(scratch, "out.zarr")).hetcd.to_html(Path(scratch, "out.html"))
        rows.append(row("the report"))
        table(["stage", "requests", "bytes, over the files' size"], rows)


# Each stage's budget in nanoseconds of CPU a pixel, and the functions whose time is its own.
STAGES = {
    "open and decode": (85, [(RasterSource, "read")]),
    "convert, stretch and pool": (25, [(apply, "usable"), (Cells, "of")]),
    "warp": (20, [(Warp, "__call__")]),
    "superpixels and refining": (10, [(method, "border_cells"), (method, "sharpen")]),
    "score": (70, [(method.FusionScorer, "score")]),
    "write": (20, [(writer._Marked, "__call__")]),
}


def stages() -> None:
    """Where the time goes on Sentinel-like files, on one thread, after the fit."""
    spent, inner, side = Counter[str](), [0.0], 6144

    def counted(stage: str, function: Any) -> Any:
        def call(*arguments: Any) -> Any:
            inner.append(0)
            start = time.process_time()
            try:
                return function(*arguments)
            finally:
                taken = time.process_time() - start
                spent[stage] += taken - inner.pop()
                inner[-1] += taken

        return call

    with (
        tempfile.TemporaryDirectory() as scratch,
        dask.config.set(num_workers=1),
        ExitStack() as stack,
    ):
        write_sentinel_like(Path(scratch, "warm"), 1500)
        to_cog(Path(scratch, "warm"))
        write_sentinel_like(folder := Path(scratch, "large"), side)
        start = time.process_time()
        result = detected(folder)
        fitted = time.process_time()
        for stage, (_, places) in STAGES.items():
            for owner, name in places:
                stack.enter_context(
                    mock.patch.object(owner, name, counted(stage, getattr(owner, name)))
                )
        result.hetcd.to_cog(folder / "out")
        spent["the rest"] = time.process_time() - fitted - spent.total()
    budgets = {stage: budget for stage, (budget, _) in STAGES.items()} | {"the rest": 30}
    rows = ([stage, f"{spent[stage] / side**2 * 1e9:.0f}", most] for stage, most in budgets.items())
    table(["stage", "ns of CPU a pixel", "budget"], rows)
    print(f"\nOpening, registering and fitting, once a scene: {fitted - start:.1f} s of CPU")


def latency() -> None:
    """The wait for help, and for a small pair in a running process."""
    command = [str(Path(sys.executable).with_name("hetcd")), "--help"]
    with tempfile.TemporaryDirectory() as scratch:
        write_scene(Path(scratch), (500, 500))
        waits = {
            "`hetcd --help`": lambda: subprocess.run(command, check=True, capture_output=True),
            "500 x 500 pair, open to map": lambda: (
                open_scene(Path(scratch)).hetcd.detect().compute()
            ),
        }
        rows = [[label, f"{seconds(wait, 4):.2f}"] for label, wait in waits.items()]
        demo = [command[0], "demo", "-o", f"{scratch}/demo", "--overwrite"]
        cold = os.environ | {"NUMBA_CACHE_DIR": scratch}
        for label in ("the first `hetcd demo`, which compiles", "the second"):
            run = partial(subprocess.run, demo, check=True, capture_output=True, env=cold)
            rows.append([label, f"{seconds(run):.0f}"])
        table(["job", "seconds"], rows)


if __name__ == "__main__":
    main(sentinel, rates, stages, web, latency, default=[sentinel, rates])
