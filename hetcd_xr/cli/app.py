"""The commands and their options."""

import re
import sys
from typing import Annotated

import typer

from ..decisions import RULES
from ..methods import DETECTORS
from ..version import __version__

app = typer.Typer(
    help="Find what changed between two images from different sensors.",
    add_completion=False,
    no_args_is_help=True,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)

Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace an earlier output.")]
_METHODS, _RULES = ", ".join(DETECTORS), ", ".join(RULES)


def _print_version(wanted: bool) -> None:
    if wanted:
        print(__version__)
        raise typer.Exit


@app.callback()
def _common(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print the version.")
    ] = False,
) -> None: ...


@app.command()
def detect(
    before: Annotated[
        str,
        typer.Argument(help="The earlier image or product. Join band files or tiles by commas."),
    ],
    after: Annotated[str, typer.Argument(help="The later image.")],
    output: Annotated[
        str, typer.Option("--output", "-o", help="A folder of COGs, or a store ending in .zarr.")
    ],
    modality: Annotated[
        tuple[str, str] | None, typer.Option(help="optical, sar or sar-db, for each image.")
    ] = None,
    method: Annotated[str, typer.Option("--method", "-m", help=f"One of {_METHODS}.")] = "fusion",
    expect: Annotated[
        str | None,
        typer.Option(help="darker (a flood in radar) or brighter: report only such change."),
    ] = None,
    enhance: Annotated[
        bool, typer.Option("--enhance", help="Improve the difference image with GLGDE.")
    ] = False,
    threshold: Annotated[str | None, typer.Option(help=f"One of {_RULES}, or a number.")] = None,
    sensitivity: Annotated[
        float | None, typer.Option(help="Above 1 misses less; below 1 raises fewer false alarms.")
    ] = None,
    min_area: Annotated[int, typer.Option(help="Drop patches of change with fewer pixels.")] = 0,
    superpixel_size: Annotated[
        int | None, typer.Option(help="The side of a superpixel in pixels.")
    ] = None,
    superpixels: Annotated[str | None, typer.Option(help="slic, gmm, or a label image.")] = None,
    param: Annotated[
        list[str] | None,
        typer.Option(
            "--param", "-p", metavar="NAME=VALUE", help="A parameter of the method. Repeatable."
        ),
    ] = None,
    bands_before: Annotated[
        str | None, typer.Option(help="Names or numbers from 1, joined by commas.")
    ] = None,
    bands_after: Annotated[str | None, typer.Option(help="Likewise for the later image.")] = None,
    nodata: Annotated[
        tuple[str, str] | None,
        typer.Option(help="A no-data value for each image; 'own' keeps the file's."),
    ] = None,
    grid: Annotated[
        str, typer.Option(help="coarser, finer, before, after, a resolution, or a raster.")
    ] = "coarser",
    mask: Annotated[
        list[str] | None,
        typer.Option(help="A raster of ground to leave out, or polygons to keep. Repeatable."),
    ] = None,
    bbox: Annotated[
        tuple[float, float, float, float] | None,
        typer.Option(metavar="W S E N", help="Crop, in longitude and latitude."),
    ] = None,
    mask_clouds: Annotated[
        bool, typer.Option(help="Leave out the clouds and shadows that an image marks.")
    ] = True,
    register: Annotated[
        bool, typer.Option(help="Move one image onto the other if they clearly lie apart.")
    ] = True,
    kinds: Annotated[bool, typer.Option("--kinds", help="Also write the kinds of change.")] = False,
    report: Annotated[
        str | None, typer.Option(help="Also write a page with a map to this .html.")
    ] = None,
    confidence: Annotated[
        bool, typer.Option("--confidence", help="Also write the probability of change.")
    ] = False,
    directions: Annotated[
        bool, typer.Option("--directions", help="Also write the forward and backward images.")
    ] = False,
    vector: Annotated[
        str | None, typer.Option(help="Also write polygons to this .gpkg or .geojson.")
    ] = None,
    tile_size: Annotated[
        int | None, typer.Option(help="The side of a task's tile in pixels.")
    ] = None,
    workers: Annotated[
        int | None,
        typer.Option(min=1, help="Threads to use on this machine. By default one a core."),
    ] = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask cluster.")
    ] = None,
    overwrite: Overwrite = False,
    resume: Annotated[bool, typer.Option("--resume", help="Finish an interrupted run.")] = False,
) -> None:
    """Write a difference image and a change map for two images."""
    from . import jobs
    from .outputs import Outputs

    shared = {
        "superpixel_size": superpixel_size,
        "superpixels": superpixels,
        "tile_size": tile_size,
    }
    deciding = {
        "threshold": jobs.parsed(threshold),
        "sensitivity": sensitivity,
        "min_area": min_area,
        "confidence": confidence,
        "directions": directions,
        "kinds": kinds,
    }
    with jobs.reporting(), jobs.computing(workers, scheduler):
        outputs = Outputs.checked(output, vector, report, overwrite, resume)
        opening = {"mask": mask, "bbox": bbox, "mask_clouds": mask_clouds, "register": register}
        pair = jobs.open_files(
            (before, after), (bands_before, bands_after), modality, nodata, grid, opening
        )
        outputs.check_against(pair)
        outputs.write(
            jobs.detect(pair, method, expect, enhance, param or [], shared, deciding), pair
        )


@app.command()
def evaluate(
    result: Annotated[
        str, typer.Argument(help="A folder of COGs or a Zarr store from `hetcd detect`.")
    ],
    truth: Annotated[str, typer.Argument(help="A raster of 0 and 1 or 0 and 255, or polygons.")],
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON.")] = False,
) -> None:
    """Score a result against a truth."""
    from . import jobs

    with jobs.reporting():
        jobs.evaluate(result, truth, as_json)


@app.command()
def demo(
    output: Annotated[str, typer.Option("--output", "-o", help="The folder to write.")] = "demo",
    overwrite: Overwrite = False,
) -> None:
    """Run on a generated optical and SAR pair, and write COGs, a report and scores."""
    from . import jobs

    with jobs.reporting():
        jobs.demo(output, overwrite)


def _apart(words: list[str]) -> list[str]:
    """Let the values of one option be joined by commas, as bands are. One modality is for both."""
    out: list[str] = []
    rest = list(words)
    while rest:
        option, equals, value = (word := rest.pop(0)).partition("=")
        if option not in ("--modality", "--nodata", "--bbox") or not (equals or rest):
            out.append(word)
            continue
        values = [part.strip() for part in (value if equals else rest.pop(0)).split(",") if part]
        alone = len(values) == 1 and (not rest or re.match("--|-[a-z]$", rest[0]))
        out += [option, *values * (2 if alone and option != "--bbox" else 1)]
    return out


def main() -> None:
    """Run the command, with any misuse of it reported in one line."""
    try:
        sys.exit(app(_apart(sys.argv[1:]), standalone_mode=False))
    except typer.Abort:
        sys.exit(130)
    except Exception as error:
        if not hasattr(error, "format_message"):
            raise
        message = error.format_message()
        print(message if len(sys.argv) == 1 else f"error: {message} See --help.", file=sys.stderr)
        sys.exit(2)
