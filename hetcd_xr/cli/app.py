"""The commands and their options."""

import re
import shlex
import sys
from typing import Annotated

import typer

from ..decisions import RULES
from ..errors import redacted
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
Stored = Annotated[
    str, typer.Argument(help="A folder of COGs or a Zarr store from `hetcd detect`.")
]
AsJson = Annotated[bool, typer.Option("--json", help="Print JSON.")]
Modality = Annotated[
    tuple[str, str] | None, typer.Option(help="optical, sar or sar-db, for each image.")
]
BandsBefore = Annotated[str | None, typer.Option(help="Names or numbers from 1, joined by commas.")]
BandsAfter = Annotated[str | None, typer.Option(help="Likewise for the later image.")]
NoData = Annotated[
    tuple[str, str] | None,
    typer.Option(help="A no-data value for each image; 'own' keeps the file's."),
]
Grid = Annotated[
    str, typer.Option(help="coarser, finer, before, after, a resolution, or a raster.")
]
MaskClouds = Annotated[
    bool, typer.Option(help="Leave out the clouds and shadows that an image marks.")
]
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
    output: Annotated[
        str, typer.Option("--output", "-o", help="A folder of COGs, or a store ending in .zarr.")
    ],
    before: Annotated[
        str | None,
        typer.Argument(
            help="The earlier image or product. Join band files or tiles by commas. "
            "With --catalog, a collection: by default Sentinel-2."
        ),
    ] = None,
    after: Annotated[
        str | None, typer.Argument(help="The later image. With --catalog, by default Sentinel-1.")
    ] = None,
    catalog: Annotated[
        str | None,
        typer.Option(help="earth-search, planetary-computer, copernicus, or a STAC catalog's URL."),
    ] = None,
    date: Annotated[
        str | None, typer.Option(help="With --catalog: when the event began, as 2023-09-06.")
    ] = None,
    dem: Annotated[
        str | None,
        typer.Option(help="Heights by which to correct a Sentinel-1 GRD: rasters, or 'none'."),
    ] = None,
    examples: Annotated[
        list[str] | None,
        typer.Option(metavar="FILE", help="Ground known to have changed, or not. Repeatable."),
    ] = None,
    modality: Modality = None,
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
    bands_before: BandsBefore = None,
    bands_after: BandsAfter = None,
    nodata: NoData = None,
    grid: Grid = "coarser",
    mask: Annotated[
        list[str] | None,
        typer.Option(help="A raster of ground to leave out, or polygons to keep. Repeatable."),
    ] = None,
    bbox: Annotated[
        tuple[float, float, float, float] | None,
        typer.Option(metavar="W S E N", help="Crop, in longitude and latitude."),
    ] = None,
    mask_clouds: MaskClouds = True,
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
    from .inputs import OPENED_WITH, Inputs, parsed
    from .outputs import Outputs

    shared = {
        "superpixel_size": superpixel_size,
        "superpixels": superpixels,
        "tile_size": tile_size,
    }
    deciding = {
        "threshold": parsed(threshold),
        "examples": examples,
        "sensitivity": sensitivity,
        "min_area": min_area,
        "confidence": confidence,
        "directions": directions,
        "kinds": kinds,
    }
    with jobs.reporting(), jobs.computing(workers, scheduler):
        outputs = Outputs.checked(output, vector, report, overwrite, resume)
        inputs = Inputs(
            [before, after], modality, (bands_before, bands_after), nodata, grid, mask_clouds,
            mask, bbox, register, dem, catalog, date,
        )  # fmt: skip
        pair = jobs.opened(inputs)
        outputs.check_against(pair)
        result = jobs.detect(pair, method, expect, enhance, param or [], shared, deciding)
        result.attrs[OPENED_WITH] = inputs.as_text()
        outputs.write(result, pair, command=_again(sys.argv[1:]))


@app.command()
def info(
    image: Annotated[str, typer.Argument(help="An image or product, as for `hetcd detect`.")],
    other: Annotated[str | None, typer.Argument(help="The later image of a pair.")] = None,
    modality: Modality = None,
    bands_before: BandsBefore = None,
    bands_after: BandsAfter = None,
    nodata: NoData = None,
    grid: Grid = "coarser",
    mask_clouds: MaskClouds = True,
) -> None:
    """Say how images are understood: their bands, units, no-data, masks and grid."""
    from . import jobs
    from .inputs import Inputs

    bands = bands_before, bands_after
    with jobs.reporting():
        jobs.info(Inputs([image, other], modality, bands, nodata, grid, mask_clouds))


@app.command()
def evaluate(
    result: Stored,
    truth: Annotated[str, typer.Argument(help="A raster of 0 and 1 or 0 and 255, or polygons.")],
    as_json: AsJson = False,
) -> None:
    """Score a result against a truth."""
    from . import jobs

    with jobs.reporting():
        jobs.evaluate(result, truth, as_json)


@app.command()
def sample(
    result: Stored,
    points: Annotated[str, typer.Argument(help="The .geojson, .gpkg or .csv to write.")],
    size: Annotated[int, typer.Option(help="The number of points.")] = 300,
    seed: Annotated[int, typer.Option(help="Chooses among the possible samples.")] = 0,
    report: Annotated[
        str | None, typer.Option(help="Also write a page on which to judge them, to this .html.")
    ] = None,
    images: Annotated[
        tuple[str, str] | None,
        typer.Option(help="The page's two images, if they are not where `detect` found them."),
    ] = None,
    overwrite: Overwrite = False,
) -> None:
    """Write random points of a result, for a person to judge."""
    from . import jobs

    with jobs.reporting():
        jobs.sample(result, points, size, seed, report, images, overwrite)


@app.command()
def estimate(
    result: Stored,
    points: Annotated[str, typer.Argument(help="The points of `hetcd sample`, once judged.")],
    as_json: AsJson = False,
) -> None:
    """Estimate the area that changed and the map's accuracy, with 95% intervals."""
    from . import jobs

    with jobs.reporting():
        jobs.estimate(result, points, as_json)


@app.command()
def demo(
    output: Annotated[str, typer.Option("--output", "-o", help="The folder to write.")] = "demo",
    overwrite: Overwrite = False,
) -> None:
    """Run on a generated optical and SAR pair, and write COGs, a report and scores."""
    from . import jobs

    with jobs.reporting():
        jobs.demo(output, overwrite)


def _again(words: list[str]) -> str:
    """Repeat a command without what a run with new marks gives for itself."""
    kept = (
        word
        for earlier, word in zip(["", *words], words, strict=False)
        if earlier != "--examples" and not re.match("--(examples|overwrite|resume)", word)
    )
    return shlex.join(["hetcd", *map(redacted, kept)])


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
