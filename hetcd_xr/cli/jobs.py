"""What the commands do, through the package's own API."""

import json
import math
import os
import sys
import time
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

import dask
import typer
import xarray as xr

from .. import HetcdError, HetcdWarning, example_pair, open_pair, open_result
from ..geo.result import Result
from ..lazy.location import Location, writing
from ..store.cog import CogWriter
from ..store.staging import Writer
from ..store.vector import check_vector
from ..store.zarr import ZarrWriter


@contextmanager
def reporting() -> Iterator[None]:
    """Print each warning and error as one line, and exit with 1 on an error."""

    def say(kind: str, message: object) -> None:
        print(f"{kind}:", *str(message).split(), file=sys.stderr)

    with warnings.catch_warnings():
        warnings.simplefilter("default", HetcdWarning)
        warnings.showwarning = lambda message, *_, **__: say("warning", message)
        try:
            yield
        except HetcdError as error:
            say("error", error)
            raise typer.Exit(1) from None


@contextmanager
def computing(workers: int | None, scheduler: str | None) -> Iterator[None]:
    """Run on so many threads, or on a cluster."""
    if scheduler is None:
        with dask.config.set(num_workers=workers):
            yield
        return
    if workers:
        raise HetcdError(
            "--workers sets local threads, but --scheduler runs on a cluster. Give one."
        )
    from distributed import Client

    try:
        client = Client(scheduler, timeout=10)
    except (OSError, ValueError) as error:
        raise HetcdError(
            f"Cannot reach a scheduler at {scheduler}: {error}. Start `dask scheduler`."
        ) from None
    with client:
        if not client.nthreads():
            print(f"Waiting for a `dask worker` to join {scheduler}.", file=sys.stderr)
            client.wait_for_workers(1)
        yield


def parsed(text: str | None) -> Any:
    """Read a number if the text is one."""
    for kind in (int, float):
        try:
            return kind(str(text))
        except ValueError:
            continue
    return text


def open_files(
    paths: tuple[str, str],
    bands: tuple[str | None, str | None],
    modality: tuple[str, str] | None,
    nodata: tuple[str, str] | None,
    grid: str,
    mask: str | None,
) -> xr.Dataset:
    before, after = (
        path if os.path.exists(path) or "," not in path else path.split(",") for path in paths
    )
    return open_pair(
        before,
        after,
        modality=modality,
        bands=[[parsed(band) for band in text.split(",")] if text else None for text in bands],
        nodata=nodata and [None if text == "own" else parsed(text) for text in nodata],
        grid=parsed(grid),
        mask=mask,
    )


def detect(
    pair: xr.Dataset,
    method: str,
    expect: str | None,
    enhance: bool,
    assignments: list[str],
    shared: dict[str, Any],
    deciding: dict[str, Any],
) -> xr.Dataset:
    """Detect, and perhaps enhance. The last of the two takes the options for `deciding`."""
    parameters: dict[str, Any] = {"expect": expect}
    for assignment in assignments:
        name, equals, value = assignment.partition("=")
        name = name.replace("-", "_")
        if not equals or name in {*shared, *deciding, "method", "modality", "before", "after"}:
            raise HetcdError(
                "--param takes NAME=VALUE for a parameter with no option of its own, "
                f"not {assignment!r}."
            )
        parameters[name] = parsed(value)
    result: xr.Dataset
    if not enhance:
        result = pair.hetcd.detect(method, **parameters, **shared, **deciding)
    elif deciding.pop("directions"):
        raise HetcdError(
            "An enhanced result has no forward and backward images. Drop --directions or --enhance."
        )
    else:
        first = pair.hetcd.detect(method, **parameters, **shared)
        result = pair.hetcd.enhance(first.difference, **shared, **deciding)
        kept = {key: first.attrs[key] for key in ("expect", "doubt") if key in first.attrs}
        result = result.assign_attrs(
            enhanced=method, enhanced_revision=first.attrs["method_revision"], **kept
        )
    return result


@dataclass(frozen=True)
class Outputs:
    """Where a run writes. They are checked before the run, which may be long."""

    writer: Writer
    vector: str | None
    started: float

    @classmethod
    def checked(cls, output: str, vector: str | None, overwrite: bool, resume: bool) -> Self:
        started, target = time.perf_counter(), Location.of(output)
        if target.url.lower().endswith((".tif", ".tiff")):
            raise HetcdError(
                f"{output} looks like a file, but the output is a folder of COGs or a .zarr store."
            )
        kind = ZarrWriter if target.url.lower().endswith(".zarr") else CogWriter
        writer = kind(target, overwrite, resume)
        if vector:
            check_vector(Location.of(vector), overwrite or resume)
        writer.check()
        return cls(writer, vector, started)

    def write(self, result: xr.Dataset, *also: object) -> None:
        """Write, then sum up from what was written."""
        writer, is_zarr = self.writer, isinstance(self.writer, ZarrWriter)
        write = result.hetcd.to_zarr if is_zarr else result.hetcd.to_cog
        write(writer.target.url, overwrite=writer.overwrite, resume=writer.resume)
        stored, files = open_result(writer.target.url), [*writer.replaced(), *also]
        if self.vector:
            stored.hetcd.to_vector(self.vector, overwrite=writer.overwrite or writer.resume)
            files.append(Location.of(self.vector))
        changed, valid, area = Result.of(stored).extent_of_change()
        amount = (
            f"{changed:,} pixels"
            if math.isnan(area)
            else f"{area / 1e6:,.4f} km2 ({changed:,} pixels)"
        )
        print(f"Changed: {amount}, {changed / max(valid, 1):.2%} of the valid area")
        print(f"Time:    {time.perf_counter() - self.started:.1f} s")
        print("Wrote:  ", "\n         ".join(map(str, files)))


def evaluate(result: str, truth: str, as_json: bool) -> None:
    scores = open_result(result).hetcd.evaluate(truth)
    if as_json:
        print(
            json.dumps(
                {name: None if math.isnan(value) else value for name, value in scores.items()}
            )
        )
    else:
        _print_scores(scores)


def demo(output: str, overwrite: bool) -> None:
    outputs = Outputs.checked(output, None, overwrite, False)
    if not outputs.writer.target.local:
        raise HetcdError("The demo writes to a local folder. Give a path, not a URL.")
    folder = Path(outputs.writer.target.url)
    folder = folder.parent if isinstance(outputs.writer, ZarrWriter) else folder
    files = {name: folder / f"{name}.tif" for name in ("before", "after", "truth")}
    picture = folder / "quicklook.png"
    for file in (*files.values(), picture):
        if file.exists() and not overwrite:
            raise HetcdError(f"{file} exists. Choose another output, or use --overwrite.")
    print("The first run compiles the kernels, which takes up to a minute.", file=sys.stderr)
    example = example_pair()
    with writing(folder):
        folder.mkdir(parents=True, exist_ok=True)
        for name, file in files.items():
            example[name].compute().rio.to_raster(file, driver="COG")
        pair = open_pair(files["before"], files["after"], modality=("optical", "sar"))
        result = pair.hetcd.detect().persist()
        result.hetcd.plot(files["truth"]).savefig(picture, dpi=80)
    _print_scores(result.hetcd.evaluate(files["truth"]))
    outputs.write(result, picture, *files.values())


def _print_scores(scores: dict[str, float]) -> None:
    for name, value in scores.items():
        print(f"{name:<17}{value:>12,}" if isinstance(value, int) else f"{name:<17}{value:>12.4f}")
