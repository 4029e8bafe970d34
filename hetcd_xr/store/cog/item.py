"""The STAC item of a folder of COGs, by which it can go into a catalog."""

import json
from datetime import UTC, datetime
from typing import Any

import numpy as np
import shapely
from shapely.affinity import translate

from ...geo.grid import LON_LAT, Grid, outline
from ...geo.result import Result
from ...geo.series import time_of
from ...geo.variables import OVER_TIME, VARIABLES
from ...lazy.windows import whole
from ...remote.location import Location

NAME = "item.json"
_MARK = "hetcd:method"
_COG = "image/tiff; application=geotiff; profile=cloud-optimized"
_PROJECTION = "https://stac-extensions.github.io/projection/v2.0.0/schema.json"


def is_ours(file: Location) -> bool:
    try:
        return _MARK in json.loads(file.read())["properties"]
    except (ValueError, LookupError, TypeError):
        return False


def item(result: Result, name: str, files: list[str]) -> bytes:
    """Describe the `files`, which are named from the folder and without their ``.tif``."""
    attrs, grid = result.plain_attrs, result.grid
    after = str(time_of(max(result.dates)))[:19] if result.dates else attrs.get("date_after")
    start, end = _stamp(attrs.get("date_before")), _stamp(after)
    properties: dict[str, Any] = {
        # Where the images have no date, STAC takes that of the processing.
        "datetime": end or f"{datetime.now(UTC):%Y-%m-%dT%H:%M:%SZ}",
        **(
            {"start_datetime": start, "end_datetime": end} if start and end and start <= end else {}
        ),
        _MARK: attrs.get("method"),
        "hetcd:version": attrs.get("hetcd_version"),
        "proj:shape": list(grid.shape),
        "proj:transform": list(grid.transform)[:6],
    }
    if grid.crs:
        code = grid.crs.to_authority()
        properties |= {"proj:code": ":".join(code)} if code else {"proj:wkt2": grid.crs.to_wkt()}
    titles = {key: value["long_name"] for key, value in (VARIABLES | OVER_TIME).items()}
    assets = {
        file.replace("/", "_"): {
            "href": f"./{file}.tif",
            "type": _COG,
            "title": titles.get(file.rpartition("/")[2], file),
            "roles": ["data"],
        }
        for file in files
    }
    head = {"type": "Feature", "stac_version": "1.1.0", "stac_extensions": [_PROJECTION]}
    body = {"id": name, **_place(grid), "properties": properties, "links": [], "assets": assets}
    return json.dumps({**head, **body}, indent=1).encode()


def _stamp(date: object) -> str | None:
    try:
        return f"{np.datetime64(str(date).removesuffix('Z'), 's')}Z"
    except ValueError:
        return None


def _place(grid: Grid) -> dict[str, Any]:
    """Outline a grid in longitude and latitude, split at the antimeridian as GeoJSON asks."""
    if not (grid.crs and grid.on_earth):
        return {"geometry": None}
    longitude, latitude = Grid((1, 1), crs=LON_LAT).locate(grid, *outline(whole(grid.shape), 9))
    longitude = longitude - 360 * np.round((longitude - longitude[0]) / 360)
    points = np.column_stack([longitude, latitude]).round(7)
    if not np.isfinite(points).all():
        return {"geometry": None}
    hull, globe = shapely.multipoints(points).convex_hull, shapely.box(-180, -90, 180, 90)
    turns = (translate(hull, x) & globe for x in (-360, 0, 360))
    shape = shapely.orient_polygons(shapely.union_all([each for each in turns if each.area]))
    west, south, east, north = hull.bounds
    west, east = (
        (-180, 180) if east - west >= 360 else ((west + 180) % 360 - 180, 180 - (180 - east) % 360)
    )
    return {"geometry": shapely.geometry.mapping(shape), "bbox": [west, south, east, north]}
