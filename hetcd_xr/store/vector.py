"""Changed areas as polygons, whole across tiles."""

import tempfile
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import shapely
from affine import Affine
from rasterio.features import shapes
from scipy import ndimage

from ..core.arrays import Array
from ..core.graphs.codebook import means
from ..errors import HetcdError, OutputExistsError, warn
from ..geo.grid import Grid
from ..geo.result import Result
from ..lazy.location import Location, writing
from ..lazy.windows import Window

_DRIVERS = {".gpkg": "GPKG", ".geojson": "GeoJSON", ".json": "GeoJSON"}


def check_vector(target: Location, overwrite: bool) -> None:
    """Refuse a destination that cannot be used."""
    if Path(target.url).suffix.lower() not in _DRIVERS:
        raise HetcdError(f"{target} must end in .gpkg or .geojson, which sets the format.")
    with writing(target):
        if target.exists() and not (overwrite and target.is_file()):
            raise OutputExistsError(
                f"{target} exists. Choose another file, or use overwrite=True (--overwrite)."
            )


def write_vector(result: Result, target: Location, overwrite: bool) -> None:
    """Write each edge-connected patch of change with its pixel count, area and mean difference."""
    from pyogrio import errors, raw

    check_vector(target, overwrite)
    grid, file = result.grid, Path(target.url)
    if not grid.crs:
        warn(f"The result has no CRS, so {target} will have none, and no areas in square metres.")
    tiles = result.each_tile(partial(_trace, grid), ["change", "difference"], "Tracing")
    polygons, sums = _join(*(np.concatenate(parts) for parts in zip(*tiles, strict=True)))
    polygons = shapely.transform(polygons, lambda xy: np.column_stack(grid.to_world(*xy.T)))
    driver = _DRIVERS[file.suffix.lower()]
    # GeoJSON is in longitude and latitude, and is split at the antimeridian.
    options = (
        {"RFC7946": "YES", "COORDINATE_PRECISION": "9"} if driver == "GeoJSON" and grid.crs else {}
    )
    with writing(target):
        if target.local:
            file.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings():
            warnings.filterwarnings("ignore", "'crs' was not provided")
            draft = Path(folder) / f"change{file.suffix.lower()}"
            try:
                raw.write(
                    str(draft),
                    shapely.to_wkb(polygons),
                    [sums[:, 0].astype(np.int64), sums[:, 1].copy(), sums[:, 2] / sums[:, 0]],
                    ["pixels", "area_m2", "mean_difference"],
                    layer="change",
                    driver=driver,
                    geometry_type="Polygon",
                    crs=grid.crs.to_wkt() if grid.crs else None,
                    layer_options=options,
                    dataset_options={"VERSION": "1.2"} if driver == "GPKG" else {},
                )
                if raw.read(str(draft), columns=[], read_geometry=False, return_fids=True)[
                    1
                ].size != len(polygons):
                    raise OSError("the file was cut short")
            except (errors.DataSourceError, errors.DataLayerError) as error:
                raise OSError(str(error)) from error
            target.take(draft)


def _trace(
    grid: Grid, window: Window, change: Array, difference: Array
) -> tuple[Array, Array, Array]:
    """Return polygons in the scene's pixels, their sums, and which touch the tile's edge."""
    patches, count = ndimage.label(change == 1)
    top, left = window[0].start, window[1].start
    polygons = np.empty(count, object)
    for shape, label in shapes(patches, patches > 0, transform=Affine.translation(left, top)):
        polygons[int(label) - 1] = shapely.geometry.shape(shape)
    rows, columns = np.nonzero(patches)
    members = patches[rows, columns] - 1
    pixels = np.bincount(members, minlength=count)
    y, x, score = (
        means(members, values, count) for values in (rows, columns, difference[rows, columns])
    )
    sums = np.column_stack([pixels, pixels * grid.pixel_areas(x + left, y + top), pixels * score])
    rim = np.concatenate([patches[0], patches[-1], patches[:, 0], patches[:, -1]])
    return polygons, sums, np.isin(np.arange(1, count + 1), rim)


def _join(polygons: Array, sums: Array, on_edge: Array) -> tuple[Array, Array]:
    """Dissolve the pieces that tiles cut apart. Corners are whole numbers, so they meet exactly."""
    if not on_edge.any():
        return polygons, sums
    pieces = polygons[on_edge]
    wholes = shapely.simplify(shapely.get_parts(shapely.union_all(pieces)), 0)
    owner, piece = shapely.STRtree(shapely.point_on_surface(pieces)).query(wholes, "contains")
    totals = np.zeros((len(wholes), sums.shape[1]))
    np.add.at(totals, owner, sums[on_edge][piece])
    return np.concatenate([polygons[~on_edge], wholes]), np.concatenate([sums[~on_edge], totals])
