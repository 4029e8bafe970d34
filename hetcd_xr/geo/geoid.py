"""How far sea level lies above the WGS 84 ellipsoid, which turns a DEM's heights into a radar's.

``egm96.npz`` holds every fourth node of the 15-minute grid of EGM96, by NASA and the US National
Geospatial-Intelligence Agency, which is in the public domain. Its rows run from 90 N to 90 S, and
its columns eastward from 180 W. Between them it is within 2 m of the full grid on 99% of the globe.
"""

from functools import cache
from pathlib import Path

import numpy as np
from scipy import ndimage

from ..core.arrays import Floats


def geoid_height(longitude: Floats, latitude: Floats) -> Floats:
    """Return the height in metres, for places in degrees."""
    places = [90 - np.asarray(latitude), (np.asarray(longitude) + 180) % 360]
    return np.asarray(ndimage.map_coordinates(_table(), places, order=1, mode="nearest"))


@cache
def _table() -> Floats:
    with np.load(Path(__file__).with_name("egm96.npz")) as file:
        metres = file["decimetres"] / 10
    return np.hstack([metres, metres[:, :1]])
