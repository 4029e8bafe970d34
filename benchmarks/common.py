"""The pairs, the large scenes and the tables that the benchmarks share."""

import json
import multiprocessing
import os
import sys
import time
import warnings
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ProcessPoolExecutor
from functools import cache, partial
from pathlib import Path
from typing import Any

import dask
import numpy as np
import rasterio
import rasterio.shutil
import xarray as xr
from rasterio.vrt import WarpedVRT
from rasterio.windows import Window

import hetcd_xr

# The benchmarks are scripts, and use the packages `training` and `tests` beside them.
sys.path.append(str(Path(__file__).parents[1]))
ROLES = ("before", "after", "truth")

warnings.simplefilter("ignore", rasterio.errors.NotGeoreferencedWarning)
warnings.simplefilter("ignore", hetcd_xr.HetcdWarning)


def pairs_folder() -> Path:
    if not os.environ.get("HETCD_PAIRS"):
        print("Skipped: set HETCD_PAIRS to the folder of real pairs (see docs/accuracy.md).")
        sys.exit()
    return Path(os.environ["HETCD_PAIRS"])


def index() -> dict[str, Any]:
    return json.loads((pairs_folder() / "pairs.json").read_text())


def read(name: str) -> list[np.ndarray]:
    """Return a real pair's before, after and truth."""
    images = []
    for role in ROLES:
        with rasterio.open(pairs_folder() / name / f"{role}.tif") as file:
            images.append(file.read())
    return images


def kappa(change: np.ndarray, truth: np.ndarray) -> float:
    """Score the labelled pixels. Ground without a result counts as unchanged, as for a user."""
    labelled = truth[0] != 255
    found, true = change[labelled] == 1, truth[0][labelled] == 1
    chance = found.mean() * true.mean() + (1 - found.mean()) * (1 - true.mean())
    return float(((found == true).mean() - chance) / (1 - chance))


def in_parallel(function: Callable[[Any], Any], items: Iterable[Any]) -> list[Any]:
    """Map a function in one process a core, since a small pair is only one tile."""
    return list(_pool().map(function, items))


@cache
def _pool() -> ProcessPoolExecutor:
    one_thread = partial(dask.config.set, num_workers=1)
    return ProcessPoolExecutor(None, multiprocessing.get_context("spawn"), one_thread)


def mirrored(image: np.ndarray, shape: tuple[int, int]) -> np.ndarray:
    """Mirror a (band, y, x) image out to a larger shape."""
    return np.pad(
        image, ((0, 0), *((0, n) for n in np.subtract(shape, image.shape[1:]))), "symmetric"
    )


def write_scene(folder: Path, shape: tuple[int, int], bands: int = 3, tiled: bool = True) -> None:
    """Mirror the Shuguang pair out to any size, on a UTM grid."""
    folder.mkdir(parents=True, exist_ok=True)
    layout = {"tiled": True, "blockxsize": 512, "blockysize": 512} if tiled else {}
    for role, image in zip(ROLES, read("shuguang"), strict=True):
        if role == "after":
            image = image[np.arange(bands) * 3 // bands]
        rows, columns = (
            np.pad(np.arange(n), (0, max(side - n, 0)), "symmetric")[:side]
            for n, side in zip(image.shape[1:], shape, strict=True)
        )
        grid = "EPSG:32650", rasterio.Affine(8, 0, 5e5, 0, -8, 4e6)
        options = {"compress": "zstd", "zstd_level": 1, "bigtiff": "if_safer", **layout}
        path = folder / f"{role}.tif"
        with rasterio.open(
            path, "w", "GTiff", *shape[::-1], len(image), *grid, "uint8", **options
        ) as file:
            for top in range(0, shape[0], 512):
                strip = image[:, rows[top : top + 512]][:, :, columns]
                file.write(strip, window=Window(0, top, shape[1], strip.shape[1]))


def write_sentinel_like(folder: Path, side: int) -> None:
    """Six 16-bit optical bands, and two float32 radar bands in the next UTM zone, with noise."""
    folder.mkdir(parents=True, exist_ok=True)
    rng, (radar, optical, _) = (
        np.random.default_rng(0),
        (mirrored(x, (side, side)) for x in read("shuguang")),
    )
    grid = {"crs": "EPSG:32650", "transform": rasterio.Affine(10, 0, 7e5, 0, -10, 4e6), "nodata": 0}
    layout = {
        "tiled": True,
        "blockxsize": 512,
        "blockysize": 512,
        "compress": "deflate",
        "zlevel": 1,
    }
    with rasterio.open(
        folder / "before.tif",
        "w",
        "GTiff",
        side,
        side,
        6,
        dtype="uint16",
        predictor=2,
        **grid,
        **layout,
    ) as file:
        for band in file.indexes:
            noise = rng.integers(1000, 1040, (side, side), "uint16")
            file.write(optical[band % 3] * np.uint16(11 + band) + noise, band)
    with rasterio.open(
        "/vsimem/radar.tif", "w", "GTiff", side, side, 2, dtype="float32", **grid
    ) as plain:
        for band in plain.indexes:
            noise = 0.8 + 0.4 * rng.random((side, side), "float32")
            plain.write(np.square((radar[0] + np.float32(1)) / 400 / band) * noise, band)
    with rasterio.open(plain.name) as plain, WarpedVRT(plain, crs="EPSG:32651") as warped:
        rasterio.shutil.copy(warped, folder / "after.tif", **layout)
    rasterio.shutil.delete("/vsimem/radar.tif")


def open_scene(folder: Path) -> xr.Dataset:
    return hetcd_xr.open_pair(
        folder / "before.tif", folder / "after.tif", modality=("sar", "optical")
    )


def file_to_file(folder: Path, name: str, method: str = "fusion", size: int | None = None) -> None:
    """Open, fit, detect and write: Zarr if the name ends in .zarr, and else COGs."""
    result = open_scene(folder).hetcd.detect(method, superpixel_size=size)
    write = result.hetcd.to_zarr if name.endswith(".zarr") else result.hetcd.to_cog
    write(folder / name, overwrite=True)


def seconds(action: Callable[[], object], repeats: int = 1) -> float:
    """Return the shortest of some runs."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        action()
        times.append(time.perf_counter() - start)
    return min(times)


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Print Markdown, each row as it comes."""
    print("\n|", " | ".join(header), "|\n" + "|---" * len(header) + "|")
    for row in rows:
        cells = (f"{cell:.3f}" if isinstance(cell, float) else str(cell) for cell in row)
        print("|", " | ".join(cells), "|", flush=True)


def main(*parts: Callable[..., None], default: Sequence[Callable[..., None]] = ()) -> None:
    """Run the part named on the command line with any further arguments, or else the default."""
    named = {part.__name__: part for part in parts}
    if len(sys.argv) == 1:
        for part in default:
            part()
    elif sys.argv[1] in named:
        named[sys.argv[1]](*sys.argv[2:])
    else:
        sys.exit("\n".join(f"{name:12}{part.__doc__}" for name, part in named.items()))
