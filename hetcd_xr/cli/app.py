"""The command line's options and help. Each command hands its values to `jobs`."""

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
Stored = Annotated[
    str, typer.Argument(help="A folder of COGs or a Zarr store from `hetcd detect`.")
]
AsJson = Annotated[bool, typer.Option("--json", help="Print JSON.")]
Modality = Annotated[
    tuple[str, str] | None,
    typer.Option(help="optical, sar, sar-db or auto for each image. In a series, also A/B/C."),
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
Output = Annotated[
    str, typer.Option("--output", "-o", help="A folder of COGs, or a store ending in .zarr.")
]
Sensitivity = Annotated[
    float | None, typer.Option(help="Above 1 misses less; below 1 raises fewer false alarms.")
]
MinArea = Annotated[
    str | None, typer.Option(help="Drop smaller patches of change: in pixels, or as in '2 ha'.")
]
Mask = Annotated[
    list[str] | None,
    typer.Option(help="A raster of ground to leave out, or polygons to keep. Repeatable."),
]
Exclude = Annotated[
    list[str] | None,
    typer.Option(
        metavar="NAME=LAYER",
        help="Ground to leave out: polygons, a raster, 'RASTER>80' or 'slope>15'. Repeatable.",
    ),
]
Report = Annotated[str | None, typer.Option(help="Also write a page with a map to this .html.")]
Vector = Annotated[
    str | None,
    typer.Option(help="Also write polygons to this .gpkg, .geojson, .shp, .kml or .fgb."),
]
Images = Annotated[
    tuple[str, str] | None,
    typer.Option(help="The two images, if they are no longer where `detect` found them."),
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
    output: Output,
    images: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="BEFORE AFTER...",
            help="The earlier image or product, and the later. Join band files or tiles by commas. "
            "Several later ones make a series; give each as DATE=IMAGE if nothing tells its date. "
            "With --catalog, collections: by default Sentinel-2 and Sentinel-1.",
        ),
    ] = None,
    catalog: Annotated[
        str | None,
        typer.Option(help="earth-search, planetary-computer, copernicus, or a STAC catalog's URL."),
    ] = None,
    date: Annotated[
        str | None, typer.Option(help="With --catalog: when the event began, as 2023-09-06.")
    ] = None,
    until: Annotated[
        str | None, typer.Option(help="With --catalog: map every pass until this day.")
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
    sensitivity: Sensitivity = None,
    min_area: MinArea = None,
    superpixel_size: Annotated[
        int | None, typer.Option(help="The side of a superpixel in pixels.")
    ] = None,
    superpixels: Annotated[
        str | None, typer.Option(help="squares, slic, gmm, or a label image.")
    ] = None,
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
    mask: Mask = None,
    exclude: Exclude = None,
    bbox: Annotated[
        tuple[float, float, float, float] | None,
        typer.Option(metavar="W S E N", help="Crop, in longitude and latitude."),
    ] = None,
    mask_clouds: MaskClouds = True,
    register: Annotated[
        bool, typer.Option(help="Move one image onto the other if they clearly lie apart.")
    ] = True,
    kinds: Annotated[bool, typer.Option("--kinds", help="Also write the kinds of change.")] = False,
    report: Report = None,
    confidence: Annotated[
        bool, typer.Option("--confidence", help="Also write the probability of change.")
    ] = False,
    directions: Annotated[
        bool, typer.Option("--directions", help="Also write the forward and backward images.")
    ] = False,
    vector: Vector = None,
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
    """Write a difference image and a change map for two images, or for each date of a series."""
    from . import jobs
    from .inputs import Inputs, parsed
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
        "min_area": parsed(min_area) or 0,
        "confidence": confidence,
        "directions": directions,
        "kinds": kinds,
    }
    with jobs.reporting(), jobs.computing(workers, scheduler):
        outputs = Outputs.checked(output, vector, report, overwrite, resume)
        inputs = Inputs(
            images or [], modality, (bands_before, bands_after), nodata, grid, mask_clouds,
            mask, bbox, register, dem, catalog, date, until, exclude,
        )  # fmt: skip
        pair = jobs.opened(inputs, outputs)
        result = jobs.detect(pair, method, expect, enhance, param or [], shared, deciding)
        outputs.write(result, pair)


@app.command()
def review(
    result: Stored,
    images: Images = None,
    port: Annotated[int, typer.Option(help="The port on 127.0.0.1. By default a free one.")] = 0,
    browser: Annotated[bool, typer.Option(help="Open the page in the browser.")] = True,
) -> None:
    """Correct a map in the browser while you watch it change, and check it on a sample."""
    from . import jobs

    with jobs.reporting():
        jobs.review(result, images, port, browser)


@app.command()
def revise(
    result: Stored,
    output: Output,
    threshold: Annotated[float | None, typer.Option(help="Another threshold.")] = None,
    sensitivity: Sensitivity = None,
    min_area: MinArea = None,
    edits: Annotated[
        list[str] | None,
        typer.Option(metavar="FILE", help="Polygons to paint in or out, by their field 'changed'."),
    ] = None,
    exclude: Exclude = None,
    vector: Vector = None,
    report: Report = None,
    overwrite: Overwrite = False,
) -> None:
    """Make another map from a result's difference image, without the images."""
    from . import jobs
    from .inputs import exclusions, parsed
    from .outputs import Outputs

    with jobs.reporting():
        revision = {
            "threshold": threshold,
            "sensitivity": sensitivity,
            "edits": edits,
            "min_area": parsed(min_area),
            "exclude": exclusions(exclude),
        }
        jobs.revise(result, Outputs.checked(output, vector, report, overwrite, False), revision)


@app.command()
def summary(
    result: Stored,
    by: Annotated[
        str | None, typer.Option(help="The rows: polygons, or a raster of classes.")
    ] = None,
    field: Annotated[str | None, typer.Option(help="The field that names the polygons.")] = None,
    of: Annotated[
        str | None, typer.Option(help="Buildings or points to count, roads, or a raster of people.")
    ] = None,
    output: Annotated[
        str | None,
        typer.Option("--output", "-o", help="Also write a .csv, or a .gpkg with the polygons."),
    ] = None,
    report: Report = None,
    title: Annotated[str | None, typer.Option(help="The report's heading.")] = None,
    label: Annotated[
        str, typer.Option(help="Its word for the change, such as Flooded.")
    ] = "Changed",
    credit: Annotated[str | None, typer.Option(help="Its last line.")] = None,
    overwrite: Overwrite = False,
) -> None:
    """Tabulate what changed, what did not, and what could not be seen."""
    from . import jobs

    layers = {"by": by, "field": field, "of": of}
    words = {"title": title, "label": label, "credit": credit}
    with jobs.reporting():
        jobs.summary(result, layers, output, report, words, overwrite)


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
    mask: Mask = None,
) -> None:
    """Say how images are understood: their bands, units, no-data, masks and grid."""
    from . import jobs
    from .inputs import Inputs

    bands = bands_before, bands_after
    with jobs.reporting():
        jobs.info(Inputs([image, other], modality, bands, nodata, grid, mask_clouds, mask))


@app.command()
def evaluate(
    result: Annotated[str, typer.Argument(help="A result, or any program's map as one raster.")],
    truth: Annotated[
        str, typer.Argument(help="A raster of 0 and 1 or 0 and 255, polygons, or judged points.")
    ],
    as_json: AsJson = False,
) -> None:
    """Score a map against a truth, on the pixels that both cover."""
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
    images: Images = None,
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
