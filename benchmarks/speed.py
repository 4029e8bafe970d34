"""Speed on a 10,000 x 10,000 scene: python benchmarks/speed.py [PART]."""

import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any
from urllib.request import urlopen

import dask
import numpy as np
import rasterio
import rioxarray
from common import file_to_file, main, open_scene, seconds, table, write_scene, write_sentinel_like
from rasterio.windows import Window
from skimage.filters import threshold_otsu
from skimage.segmentation import slic

import hetcd_xr
from hetcd_xr.core.superpixels.refine import refine
from hetcd_xr.scene.fit import make_tile
from hetcd_xr.scene.lattice import Lattice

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


def to_cog(folder: Path, clicks: int = 0) -> None:
    files = folder / "before.tif", folder / "after.tif"
    ds = hetcd_xr.open_pair(*files, modality=("optical", "sar"), grid="before")
    rng, marks = np.random.default_rng(0), folder / "marks.csv"
    columns = (rng.choice(values, clicks) for values in (ds.x, ds.y, [0] * 9 + [1]))
    marks.write_text("\n".join(["x,y,changed", *map("{},{},{}".format, *columns)]))
    ds.hetcd.detect(examples=marks).hetcd.to_cog(folder / "out", overwrite=True)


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
    sys.path.append(str(Path(__file__).parents[1]))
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
        table(["stage", "requests", "bytes, over the files' size"], [*rows, row("detect")])


def stages() -> None:
    """Where fusion's time goes in one tile, on one core."""
    with tempfile.TemporaryDirectory() as scratch:
        write_scene(Path(scratch), (SIDE, SIDE))
        ds, window = open_scene(Path(scratch)), np.s_[0:2048, 0:2048]
        model, fitting = ds.hetcd.fit()._learned.fitted, seconds(ds.hetcd.fit, 2)

        def read() -> list[np.ndarray]:
            with dask.config.set(scheduler="synchronous"):
                return [ds[role].data[:, *window].compute() for role in ("before", "after")]

        lattice = Lattice((SIDE, SIDE), model.size)
        valid = np.ones((2048, 2048), bool)
        tile = make_tile(
            model.settings, model.radiometry, lattice, read(), valid, lattice.ids(window)
        )
        scorer: Any = model.scorer
        scores, view = scorer.score(tile).refined(tile), scorer.encoder.view(tile.statistics, tile)
        evidence = scorer.evidence(view)
        # Each of these is cached on the tile, and is timed with the ones before it in place.
        cached = {
            label: partial(vars(type(tile))[name].compute, tile)
            for label, name in (
                ("stretch", "levels"),
                ("grey and despeckle", "guide"),
                ("segment", "superpixels"),
                ("adjacency", "adjacency"),
                ("features", "statistics"),
            )
        }
        steps = {
            "read and decompress": read,
            **cached,
            "codes and links": lambda: scorer.encoder.view(tile.statistics, tile),
            "evidence": lambda: scorer.evidence(view),
            "smooth": lambda: scorer.smoother(view, evidence),
            "pixel-level edges": lambda: refine(tile, scores.by_superpixel),
            "decide": lambda: model.decision.decide(tile, scores),
        }
        table(
            ["stage", "ns a pixel"],
            ([k, f"{seconds(step, 3) / 2048**2 * 1e9:.0f}"] for k, step in steps.items()),
        )
        print(f"\nThe fit, once a scene: {fitting:.1f} s")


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
