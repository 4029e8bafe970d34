"""Choosing the format of a result by the name of its destination."""

import os
from pathlib import Path

from ..errors import HetcdError
from ..remote.location import Location
from .cog.writer import CogWriter
from .writer import Writer
from .zarr import ZarrWriter

_FILES = {
    **dict.fromkeys((".gpkg", ".geojson", ".json", ".shp", ".kml"), " For polygons add --vector."),
    **dict.fromkeys((".png", ".jpg", ".jpeg", ".pdf", ".html"), " For a picture add --report."),
    **dict.fromkeys((".tif", ".tiff", ".nc", ".nc4", ".h5", ".jp2", ".img", ".vrt", ".zip"), ""),
}


def writer_for(target: Location, overwrite: bool, resume: bool) -> Writer:
    """Write Zarr to a name that ends in .zarr or holds a store already, and else COGs."""
    suffix = Path(target.url).suffix.lower()
    if suffix in _FILES and not os.path.isdir(target.url):
        raise HetcdError(
            f"{target} looks like a file, but the output is a folder of COGs or a .zarr store."
            + _FILES[suffix]
        )
    stored = os.path.exists(os.path.join(target.url, ".zmetadata"))
    return (ZarrWriter if suffix == ".zarr" or stored else CogWriter)(target, overwrite, resume)
