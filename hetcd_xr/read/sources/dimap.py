"""SNAP's description of bands, which it keeps in a ``.dim`` file or in a GeoTIFF's tag 65000."""

from contextlib import suppress
from dataclasses import replace
from xml.etree import ElementTree

import tifffile

from ...remote.adapters import stream
from ...remote.location import Location
from ..band import Band


def entries(root: ElementTree.Element) -> list[ElementTree.Element]:
    """List the bands that have pixels of their own."""
    return [e for e in root.iter("Spectral_Band_Info") if e.findtext("VIRTUAL_BAND") != "true"]


def amended(band: Band, entry: ElementTree.Element) -> Band:
    declared = entry.findtext("NO_DATA_VALUE_USED") == "true"
    return replace(
        band,
        name=entry.findtext("BAND_NAME"),
        scale=float(entry.findtext("SCALING_FACTOR") or 1),
        offset=float(entry.findtext("SCALING_OFFSET") or 0),
        units=entry.findtext("PHYSICAL_UNIT") or "",
        fills=(float(entry.findtext("NO_DATA_VALUE") or 0),) if declared else None,
    )


def from_tag(place: Location, bands: list[Band]) -> list[Band]:
    """Name the bands of a GeoTIFF, if SNAP wrote it. GDAL does not show the tag."""
    # Other programs use that tag for other things.
    foreign = OSError, KeyError, TypeError, ValueError, ElementTree.ParseError
    with suppress(*foreign), stream(place) as file, tifffile.TiffFile(file) as tiff:
        root = ElementTree.fromstring(tiff.pages.first.tags[65000].value)
        every = list(root.iter("Spectral_Band_Info"))
        found = every if len(every) == len(bands) else entries(root)
        return [amended(band, entry) for band, entry in zip(bands, found, strict=True)]
    return bands
