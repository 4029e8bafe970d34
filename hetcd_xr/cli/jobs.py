"""What the commands do, through the package's own API."""

import json
import math
import os
import re
import sys
import warnings
import webbrowser
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import dask
import typer
import xarray as xr

import hetcd_xr

from ..core.protocol import check_number
from ..errors import HetcdError, HetcdWarning, redacted
from ..geo.series import one_date
from ..read.layers.areas import is_area
from ..read.layers.raster import plan_of
from ..read.layers.truth import open_map
from ..read.series import pairs_of
from ..record import commands
from ..record.record import Record
from ..remote.faults import writing
from ..remote.location import Location
from ..review import wording
from ..review.images import pairs_for
from ..review.pages.check import MOST_POINTS
from ..review.pages.publish import check_report
from ..review.sampling.draw import SIZE_LIMITS
from ..review.summary.table import Summary, check_table
from ..store.protected import inputs_of
from .inputs import Images, Inputs, parsed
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


def opened(inputs: Inputs, outputs: Outputs) -> Images:
    """Open the images, say in a line what each was taken for, and check the outputs by them."""
    images = inputs.open()
    pairs = pairs_of(images) if isinstance(images, xr.DataTree) else {"": images}
    shown = [("Before", "before", next(iter(pairs.values())))]
    shown += [(day or "After", "after", pair) for day, pair in pairs.items()]
    for name, role, pair in shown:
        items, line = pair.attrs.get(f"{role}_items"), pair[role].encoding["understood"]
        print(f"{name + ':':<8} {f'{items}: ' * bool(items)}{redacted(line)}", flush=True)
    outputs.check_against(list(pairs.values()))
    return images


def info(inputs: Inputs) -> None:
    for index, paragraph in enumerate(inputs.described()):
        print("\n" * bool(index) + redacted(paragraph))


def detect(
    pair: Images,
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
    elif isinstance(pair, xr.DataTree):
        raise HetcdError("--enhance takes one image after. Leave it out for a series.")
    elif deciding.pop("directions"):
        raise HetcdError(
            "An enhanced result has no forward and backward images. Drop --directions or --enhance."
        )
    else:
        first = pair.hetcd.detect(method, **parameters, **shared)
        result = pair.hetcd.enhance(first.difference, **shared, **deciding)
        kept = {key: first.attrs[key] for key in ("expect", "doubt") if key in first.attrs}
        record = Record.of(result.attrs)
        kept |= replace(record, steps=(*Record.of(first.attrs).steps, *record.steps)).attrs
        result = result.assign_attrs(
            enhanced=method, enhanced_revision=first.attrs["method_revision"], **kept
        )
    return result


def evaluate(result: str, truth: str, as_json: bool) -> None:
    is_map = Location.of(result).is_file()
    scores = (open_map(result) if is_map else hetcd_xr.open_result(result)).hetcd.evaluate(truth)
    (_print_json if as_json else _print_scores)(scores)


def summary(
    result: str,
    layers: dict[str, Any],
    output: str | None,
    report: str | None,
    words: dict[str, Any],
    overwrite: bool,
) -> None:
    """Print the table of `by`, `field` and `of` in `layers`. `words` are those of the report."""
    stored, files = hetcd_xr.open_result(result), [layers["by"], layers["of"]]
    inputs = [*inputs_of(stored), *(Location.of(file) for file in files if file)]
    if output:
        check_table(Location.of(output), bool(files[0] and is_area(files[0])), overwrite, inputs)
    if report:
        check_report(Location.of(report), overwrite, inputs)
    found = Summary.of(stored, **layers)
    # A name from the user's file must not reach the terminal as a control code.
    rows = [[re.sub(r"[\0-\x1f\x7f-\x9f]", " ", cell) for cell in row] for row in found.in_words()]
    widths, names = [max(map(len, column)) for column in zip(*rows, strict=True)], len(rows[0]) - 3
    for row in rows:
        print("  ".join(f"{cell:{'<>'[i >= names]}{widths[i]}}" for i, cell in enumerate(row)))
    if output:
        found.write(Location.of(output), overwrite, inputs)
    if report:
        pair = Inputs.of_result(stored, None)
        stored.hetcd.to_html(report, pair=pair, overwrite=overwrite, **layers, **words)
    if output or report:
        print("Wrote:  ", redacted("\n         ".join(filter(None, (output, report)))))


def revise(result: str, outputs: Outputs, revision: dict[str, Any]) -> None:
    outputs.write(hetcd_xr.open_result(result).hetcd.revise(**revision), None)


def review(result: str, images: tuple[str, str] | None, port: int, browser: bool) -> None:
    stored = hetcd_xr.open_result(result)
    server = stored.hetcd.review(pair=Inputs.of_result(stored, images), port=port)
    print(f"Open {server.url}\nCtrl-C ends it. Marks are written as you set them.", flush=True)
    try:
        if browser:
            webbrowser.open(server.url)
        server.wait()
    except KeyboardInterrupt:
        print()
    finally:
        server.close()


def sample(
    result: str,
    points: str,
    size: int,
    seed: int,
    report: str | None,
    images: tuple[str, str] | None,
    overwrite: bool,
) -> None:
    stored, pair = hetcd_xr.open_result(result), None
    if report:
        check_report(Location.of(report), overwrite, ())
        check_number("With --report, size", size, SIZE_LIMITS[0], MOST_POINTS, whole=True)
        given = Inputs.of_result(stored, images)
        (pair,) = pairs_for(one_date(stored), given, required=True).values()
    stored.hetcd.to_sample(points, size=size, seed=seed, overwrite=overwrite)
    if report:
        stored.hetcd.to_html(report, pair=pair, sample=points, overwrite=overwrite)
    print("Wrote:  ", redacted("\n         ".join(filter(None, (points, report)))))
    print("Judge each point, then run:", commands.estimate(redacted(result), redacted(points)))


def estimate(result: str, points: str, as_json: bool) -> None:
    found = hetcd_xr.open_result(result).hetcd.estimate(points)
    if as_json:
        _print_json(found)
        return
    if not math.isnan(found["area_m2"]):
        keys = "area_m2", "area_low_m2", "area_high_m2", "mapped_area_m2"
        areas = (wording.area(found[key], 0) for key in keys)
        print("Changed:   {} (95%: {} to {}); the map has {}".format(*areas))
    for name in ("share", "precision", "recall"):
        values = (found[name + end] for end in ("", "_low", "_high"))
        print(f"{name.title() + ':':<11}" + "{:.1%} (95%: {:.1%} to {:.1%})".format(*values))
    print(f"Points:    {found['points']} judged, {found['blank_points']} blank")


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
    example = hetcd_xr.example_pair()
    names = {"before": ("red", "green", "blue"), "after": "VV", "truth": "truth"}
    with writing(folder):
        folder.mkdir(parents=True, exist_ok=True)
        for name, file in files.items():
            example[name].compute().assign_attrs(long_name=names[name]).rio.to_raster(
                file, driver="COG"
            )
        pair = hetcd_xr.open_pair(files["before"], files["after"], modality=("optical", "sar"))
        result = pair.hetcd.detect(kinds=True).persist()
        result.hetcd.plot(files["truth"]).savefig(picture, dpi=80)
    _print_scores(result.hetcd.evaluate(files["truth"]))
    outputs.write(result, pair, files["truth"], [picture, *files.values()])


def _is_the_demos(file: Path) -> bool:
    return plan_of(file, "").grid == plan_of(hetcd_xr.example_pair().truth, "").grid


def _print_json(figures: dict[str, float]) -> None:
    print(json.dumps({name: None if math.isnan(v) else v for name, v in figures.items()}))


def _print_scores(scores: dict[str, float]) -> None:
    for name, value in scores.items():
        print(f"{name:<17}{value:>12,}" if isinstance(value, int) else f"{name:<17}{value:>12.4f}")
