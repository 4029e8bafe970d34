"""The cost of tables, of series and of the live review: python benchmarks/analysis.py [PART]."""

import resource
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import closing
from functools import partial
from multiprocessing import get_context
from pathlib import Path
from typing import Any

import numpy as np
import requests
import shapely
from common import file_to_file, main, seconds, table, write_scene
from pyogrio import raw

import hetcd_xr
from hetcd_xr.review.live.session import LEAST_ZOOM, TILE

MODALITY = ("sar", "optical")


def _measured(job: Any) -> list[str]:
    return [
        f"{seconds(job):.1f}",
        f"{resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20:.2f}",
    ]


def apart(label: str, job: Any) -> list[str]:
    """Run a job in a new process, for its own peak of memory."""
    with ProcessPoolExecutor(1, get_context("forkserver")) as pool:
        return [label, *pool.submit(_measured, job).result()]


def _summary(folder: Path, of: Path | None) -> None:
    hetcd_xr.open_result(folder / "out").hetcd.summary(folder / "districts.gpkg", of=of)


def summary() -> None:
    """1,000 districts and 500,000 buildings on 100 Mpx."""
    with tempfile.TemporaryDirectory() as scratch:
        write_scene(folder := Path(scratch), (10_000, 10_000))
        file_to_file(folder, "out")
        stored, rng = hetcd_xr.open_result(folder / "out"), np.random.default_rng(0)
        low, high = np.reshape(stored.rio.bounds(), (2, 2))
        towns, spots = (rng.uniform(low, high, (count, 2)) for count in (1000, 500_000))
        cells = shapely.get_parts(shapely.voronoi_polygons(shapely.multipoints(towns)))
        districts = shapely.segmentize(cells & shapely.box(*low, *high), 50)
        for name, shapes in (
            ("districts", districts),
            ("buildings", shapely.box(*spots.T, *spots.T + 12)),
        ):
            options = {"crs": stored.rio.crs.to_wkt(), "geometry_type": "Polygon"}
            raw.write(folder / f"{name}.gpkg", shapely.to_wkb(shapes), [], [], **options)
        jobs = {"the ground": None, "buildings": folder / "buildings.gpkg"}
        rows = [apart(label, partial(_summary, folder, of)) for label, of in jobs.items()]
    table(["by district", "seconds", "peak GiB"], rows)


def _series(folder: Path, count: int, looped: bool) -> None:
    dates = {f"2023-09-{day + 1:02}": folder / f"{day}.tif" for day in range(count)}
    if not looped:
        series = hetcd_xr.open_series(folder / "before.tif", dates, modality=MODALITY)
        series.hetcd.detect().hetcd.to_zarr(folder / f"{count}.zarr")
    for date, after in dates.items() if looped else ():
        pair = hetcd_xr.open_pair(folder / "before.tif", after, modality=MODALITY)
        pair.hetcd.detect().hetcd.to_zarr(folder / f"{count}-{date}.zarr")


def series() -> None:
    """2 and 20 dates of 17 Mpx to Zarr, beside a loop over pairs."""
    with tempfile.TemporaryDirectory() as scratch:
        write_scene(folder := Path(scratch), (4096, 4096))
        for day in range(20):
            (folder / f"{day}.tif").hardlink_to(folder / "after.tif")
        jobs = {"2 dates": (2, False), "20 dates": (20, False), "a loop over 20 pairs": (20, True)}
        rows = [apart(label, partial(_series, folder, *job)) for label, job in jobs.items()]
    table(["job", "seconds", "peak GiB"], rows)


def delay() -> None:
    """From a click until every tile of the map has come, with all of 25 Mpx in view."""
    side, rng = 5000, np.random.default_rng(0)
    with tempfile.TemporaryDirectory() as scratch, requests.Session() as session:
        write_scene(folder := Path(scratch), (side, side))
        file_to_file(folder, "out")
        session.trust_env = False
        with closing(hetcd_xr.open_result(folder / "out").hetcd.review()) as review:
            root, _, token = review.url.partition("/?token=")

            def ask(path: str, body: Any = None) -> None:
                method = "POST" if body else "GET"
                session.request(method, root + path, {"token": token}, json=body).raise_for_status()

            def shown(path: str, body: Any = None) -> float:
                start, across = time.perf_counter(), -(-side // (TILE << -LEAST_ZOOM))
                ask(path, body)
                ask("/state")
                paths = (
                    f"/tiles/change/{LEAST_ZOOM}/{y}/{x}" for y, x in np.ndindex(across, across)
                )
                with ThreadPoolExecutor(6) as pool:
                    list(pool.map(ask, paths))
                return time.perf_counter() - start

            def marks(count: int) -> dict[str, Any]:
                spots = rng.uniform(0, side, (count, 1, 2)).tolist()
                fields = {"use": "example", "date": ""}
                add = [{"shape": s, "changed": int(rng.random() < 0.2), **fields} for s in spots]
                return {"add": add, "remove": []}

            first = shown("/marks", marks(59))
            clicks = [shown("/marks", marks(1)) for _ in range(5)]
            waits = {
                "the first view": first,
                "a click, after 59 others (median of 5)": np.median(clicks),
                "the slider": shown("/threshold", {"threshold": 0.1}),
            }
    table(["wait", "seconds"], ([label, f"{wait:.1f}"] for label, wait in waits.items()))


if __name__ == "__main__":
    main(summary, series, delay, default=[summary, series, delay])
