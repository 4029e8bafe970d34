"""Speed on a 10,000 x 10,000 scene: python benchmarks/speed.py [PART]."""

import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import dask
import numpy as np
import xarray as xr
from common import file_to_file, main, open_scene, seconds, table, write_scene
from skimage.segmentation import slic

from hetcd_xr.core.superpixels.refine import refine
from hetcd_xr.methods.fusion.view import looks
from hetcd_xr.scene.fit import make_tile
from hetcd_xr.scene.lattice import Lattice

SIDE = 10_000
GRAPH_METHODS = ("irg-mcs", "scem", "egsr", "rmn")


def slic_rate(folder: Path) -> float:
    """Return scikit-image's Mpx/s on two channels, for superpixels of the same size."""
    crop = open_scene(folder).isel(y=slice(1500), x=slice(1500))
    image = np.stack([crop.before[0], crop.after[0]], -1).astype("float32") / 255
    return 2.25 / seconds(partial(slic, image, 1500**2 // 12**2, 0.2, convert2lab=False), 2)


def read_and_write(folder: Path) -> None:
    """Read both images and write three trivial variables with plain xarray."""
    ds = open_scene(folder)
    first, second = ds.before.data.max(axis=0), ds.after.data.max(axis=0)
    values = first.astype("f4") - second, (first > second).astype("u1"), (first // 16).astype("i4")
    trivial = xr.Dataset({f"v{i}": (("y", "x"), data) for i, data in enumerate(values)})
    trivial.to_zarr(folder / "floor.zarr", mode="w", zarr_format=2)


def enhanced(folder: Path) -> None:
    ds = open_scene(folder)
    result = ds.hetcd.enhance(ds.before[0], superpixel_size=12)
    result.hetcd.to_zarr(folder / "out.zarr", overwrite=True)


def one_worker(folder: Path) -> None:
    with dask.config.set(num_workers=1):
        file_to_file(folder, "out.zarr")


def orfeo(folder: Path) -> None:
    files = [
        "-in1",
        folder / "after.tif",
        "-in2",
        folder / "before.tif",
        "-out",
        folder / "otb.tif",
    ]
    subprocess.run(
        ["otbcli_MultivariateAlterationDetector", *files], check=True, capture_output=True
    )


def rates() -> None:
    """File to file, beside SLIC alone, the read-and-write floor and Orfeo ToolBox."""
    jobs: dict[str, Any] = {
        "read and write only": read_and_write,
        "fusion to Zarr": partial(file_to_file, name="out.zarr"),
        "fusion to Zarr, one worker": one_worker,
        "fusion to Zarr, default size (10)": partial(file_to_file, name="out.zarr", size=None),
        "fusion to COG": partial(file_to_file, name="out"),
        **{m: partial(file_to_file, name="out.zarr", method=m) for m in (*GRAPH_METHODS, "mad")},
        "GLGDE": enhanced,
    }
    if shutil.which("otbcli_MultivariateAlterationDetector"):
        jobs["Orfeo ToolBox's MAD"] = orfeo
    with tempfile.TemporaryDirectory() as scratch:
        warm, large = Path(scratch, "warm"), Path(scratch, "large")
        write_scene(warm, (1500, 1500))
        write_scene(large, (SIDE, SIDE))
        peer = slic_rate(warm)

        def rows() -> Iterator[list[str]]:
            yield ["scikit-image's SLIC alone", "-", f"{peer:.2f}", "1.0"]
            for label, job in jobs.items():
                job(warm)
                taken = seconds(partial(job, large))
                rate = SIDE**2 / 1e6 / taken
                yield [label, f"{taken:.1f}", f"{rate:.1f}", f"{rate / peer:.1f}"]

        table(["job", "seconds", "Mpx/s", "times SLIC"], rows())


def stages() -> None:
    """Where fusion's time goes in one tile, on one core."""
    with tempfile.TemporaryDirectory() as scratch:
        write_scene(Path(scratch), (SIDE, SIDE))
        ds, window = open_scene(Path(scratch)), np.s_[0:2048, 0:2048]
        model, fitting = ds.hetcd.fit()._fitted, seconds(ds.hetcd.fit, 2)

        def read() -> list[np.ndarray]:
            with dask.config.set(scheduler="synchronous"):
                return [ds[role].data[:, *window].compute() for role in ("before", "after")]

        lattice = Lattice((SIDE, SIDE), model.size)
        valid = np.ones((2048, 2048), bool)
        tile = make_tile(
            model.settings, model.radiometry, lattice, read(), valid, lattice.ids(window)
        )
        scorer: Any = model.scorer
        scores, seen = scorer.score(tile), looks(tile)
        view = scorer.vocabulary.view(seen, tile.adjacency)
        evidence = scorer.source.evidence(view)
        # Each of these is cached on the tile, and is timed with the ones before it in place.
        cached = {
            label: partial(vars(type(tile))[name].compute, tile)
            for label, name in (
                ("stretch", "levels"),
                ("grey and despeckle", "guide"),
                ("segment", "superpixels"),
                ("adjacency", "adjacency"),
            )
        }
        steps = {
            "read and decompress": read,
            **cached,
            "features": lambda: scorer.drift.remove(looks(tile), tile.places),
            "codes and links": lambda: scorer.vocabulary.view(seen, tile.adjacency),
            "evidence": lambda: scorer.source.evidence(view),
            "smooth": lambda: scorer.smoother.smooth(view, evidence),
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
        table(["job", "seconds"], ([k, f"{seconds(wait, 4):.2f}"] for k, wait in waits.items()))


if __name__ == "__main__":
    main(rates, stages, latency, default=[rates, stages, latency])
