"""What the commands do, through the package's own API."""

import json
import math
import os
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import dask
import typer
import xarray as xr

from .. import HetcdError, HetcdWarning, example_pair, open_pair, open_result
from ..errors import redacted
from ..read.layer import plan_of
from ..remote.faults import writing
from .outputs import Outputs


@contextmanager
def reporting() -> Iterator[None]:
    """Print each warning and error as one line, and exit with 1 on an error."""

    def say(kind: str, message: object) -> None:
        print(f"{kind}:", *redacted(str(message)).split(), file=sys.stderr)

    with warnings.catch_warnings():
        warnings.simplefilter("default", HetcdWarning)
        warnings.showwarning = lambda message, *_, **__: say("warning", message)
        try:
            yield
        except (HetcdError, MemoryError) as error:
            say(
                "error",
                str(error) or "Out of memory. Use fewer --workers, or a smaller --tile-size.",
            )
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
    opening: dict[str, Any],
) -> xr.Dataset:
    return open_pair(
        *map(_files, paths),
        modality=modality,
        bands=[
            [parsed(band.strip()) for band in text.split(",")] if text else None for text in bands
        ],
        nodata=nodata and [None if text == "own" else parsed(text) for text in nodata],
        grid=parsed(grid),
        **opening,
    )


def _files(text: str) -> str | list[str]:
    """Split at the commas that part files, and not at those within a name."""
    if os.path.exists(text):
        return text
    files: list[str] = []
    for piece in text.split(","):
        piece = piece.strip() if os.path.exists(piece.strip()) else piece
        last = files[-1] if files else ""
        remote = "://" in last or last.startswith("/vsi")
        begins = "://" in piece or piece.startswith("/vsi") or os.path.exists(piece)
        if not files or begins or (not remote and (os.path.exists(last) or Path(last).suffix)):
            files.append(piece)
        else:
            files[-1] += f",{piece}"
    return files if len(files) > 1 else text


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
    inside = not output.rstrip("/").lower().endswith(".zarr")
    page = os.path.join(output if inside else os.path.dirname(output.rstrip("/")), "report.html")
    outputs = Outputs.checked(output, None, page, overwrite, False)
    if not outputs.writer.target.local:
        raise HetcdError("The demo writes to a local folder. Give a path, not a URL.")
    folder = Path(page).absolute().parent
    files = {name: folder / f"{name}.tif" for name in ("before", "after", "truth")}
    picture = folder / "quicklook.png"
    for file in (*files.values(), picture):
        if file.exists() and not overwrite:
            raise HetcdError(f"{file} exists. Choose another output, or use --overwrite.")
    for file in files.values():
        if file.exists() and not _is_the_demos(file):
            raise HetcdError(f"{file} is not the demo's, so it stays. Choose another output.")
    example = example_pair()
    names = {"before": ("red", "green", "blue"), "after": "VV", "truth": "truth"}
    with writing(folder):
        folder.mkdir(parents=True, exist_ok=True)
        for name, file in files.items():
            example[name].compute().assign_attrs(long_name=names[name]).rio.to_raster(
                file, driver="COG"
            )
        pair = open_pair(files["before"], files["after"], modality=("optical", "sar"))
        result = pair.hetcd.detect(kinds=True).persist()
        result.hetcd.plot(files["truth"]).savefig(picture, dpi=80)
    _print_scores(result.hetcd.evaluate(files["truth"]))
    outputs.write(result, pair, files["truth"], [picture, *files.values()])


def _is_the_demos(file: Path) -> bool:
    return plan_of(file, "").grid == plan_of(example_pair().truth, "").grid


def _print_scores(scores: dict[str, float]) -> None:
    for name, value in scores.items():
        print(f"{name:<17}{value:>12,}" if isinstance(value, int) else f"{name:<17}{value:>12.4f}")
