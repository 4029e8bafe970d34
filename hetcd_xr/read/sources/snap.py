"""SNAP's BEAM-DIMAP: a ``.dim`` file beside a ``.data`` folder with one ENVI file a band."""

from ..band import Band
from . import dimap
from .bundle import Bundle

MARKER = r"\.dim$"


def describe(bundle: Bundle, marker: str) -> list[Band]:
    """List a product's bands. `marker` is the name of its ``.dim`` file within the `bundle`."""
    folder = f"{marker.removesuffix('.dim')}.data"
    return [
        dimap.amended(Band(bundle.raster(f"{folder}/{entry.findtext('BAND_NAME')}.img")), entry)
        for entry in dimap.entries(bundle.xml(marker))
    ]
