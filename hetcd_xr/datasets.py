"""A generated optical and SAR pair with known changes."""

from dataclasses import dataclass

import numpy as np
import xarray as xr
from affine import Affine
from rasterio.crs import CRS

from .core.arrays import Array
from .core.protocol import check_number
from .geo.coordinates import coordinates
from .geo.grid import Grid
from .lazy.sources import Source
from .lazy.windows import Window

# Red, green, blue and radar backscatter in dB.
_COVERS = np.array(
    [
        (38, 62, 84, -21.0),  # water
        (42, 78, 46, -7.5),  # forest
        (92, 134, 72, -11.5),  # meadow
        (150, 152, 84, -9.5),  # crops
        (176, 146, 112, -13.5),  # bare soil
        (168, 164, 168, -2.0),  # town
    ],
    np.float32,
)
_WATER, _FOREST, _MEADOW, _CROPS, _SOIL, _TOWN = range(6)
_FIELD = 36
_LOOKS = 4


def example_pair(size: int = 600, *, seed: int = 0) -> xr.Dataset:
    """Generate an optical image, a later SAR image with speckle, and the truth.

    Between the two, rivers flood widely and some fields are built on. Lakes stay as they were.
    The pixels are made on demand, so any size costs nothing until it is read.

    Parameters
    ----------
    size
        The side in pixels, which are 10 m wide on a UTM grid.
    seed
        Chooses the landscape.

    Returns
    -------
    xarray.Dataset
        ``before`` and ``after`` as from `open_pair`, and ``truth`` (1 changed, 0 unchanged).

    Examples
    --------
    >>> import hetcd_xr
    >>> ds = hetcd_xr.example_pair(300)
    >>> ds.before.shape, ds.after.attrs["modality"], ds.truth.dtype.name
    ((3, 300, 300), 'sar', 'uint8')
    """
    size = check_number("size", size, 1, 10**6, whole=True)
    seed = check_number("seed", seed, 0, 2**32, whole=True)

    def layer(role: str, bands: int, dtype: str) -> Array:
        source = _Landscape((bands, size, size), np.dtype(dtype), (), role, seed)
        return source.as_array(f"example-{role}-{size}-{seed}")  # type: ignore[return-value]

    grid = Grid((size, size), Affine(10, 0, 500_000, 0, -10, 5_000_000), CRS.from_epsg(32633))
    variables = {
        "before": (("band_before", "y", "x"), layer("before", 3, "u1"), {"modality": "optical"}),
        "after": (("band_after", "y", "x"), layer("after", 1, "f4"), {"modality": "sar"}),
        "truth": (("y", "x"), layer("truth", 1, "u1")[0]),
    }
    bands = {"band_before": ["red", "green", "blue"], "band_after": ["vv"]}
    return xr.Dataset(variables, bands).assign_coords(coordinates(grid))


@dataclass(frozen=True)
class _Landscape(Source):
    """Every pixel is a function of its position, so windows agree wherever they overlap."""

    role: str
    seed: int

    def read(self, window: Window) -> Array:
        y, x = np.ogrid[window]
        # Fields are the cells of a slanted grid whose rows slide against each other.
        row = ((y + x // 5) // _FIELD).astype(np.int32)
        column = (
            (x - y // 5 + (self._random(row, 0, 0) * _FIELD).astype(np.int32)) // _FIELD
        ).astype(np.int32)
        before = _FOREST + np.searchsorted([0.2, 0.5, 0.72, 0.92], self._random(row, column, 1))
        phase = self.seed + y / 600 * 0.7
        bend = 70 * np.sin(x / 95 + phase) + 25 * np.sin(x / 37 + 2 * phase)
        from_river = np.abs((y + bend + 300) % 1200 - 600)
        from_lake = np.hypot((y + 490) % 1200 - 600, ((x + 150) % 1200 - 600) / 1.7)
        before[(from_river < 9) | (from_lake + bend / 4 < 70)] = _WATER
        after = np.where(
            (self._random(row, column, 2) < 0.04) & (before != _WATER) & (before != _FOREST),
            _TOWN,
            before,
        )
        plain = 115 * np.exp(-(((x % 1200 - 510) / 90) ** 2))
        reach = 9 + np.maximum(55 * np.sin(x / 140 + self.seed), plain) - 10 * np.cos(x / 23)
        after[from_river < reach] = _WATER
        if self.role == "truth":
            return np.asarray((before != after)[None], self.dtype)
        own = self._random(row, column, 3 + (self.role == "after")) - 0.5
        if self.role == "before":
            shade = (
                1
                + 0.2 * own * (before != _WATER)
                + (0.12 + 0.4 * (before == _TOWN)) * (self._random(y // 2, x // 2, 5) - 0.5)
            )
            return np.asarray(np.clip(_COVERS.T[:3, before] * shade, 0, 255), self.dtype)
        speckle = -np.mean([np.log(self._random(y, x, 6 + look)) for look in range(_LOOKS)], axis=0)
        return np.asarray(
            (10 ** ((_COVERS[after, 3] + 1.5 * own * (after != _WATER)) / 10) * speckle)[None],
            self.dtype,
        )

    def _random(self, first: Array, second: Array | int, stream: int) -> Array:
        """Hash two integer arrays to uniform numbers between 0 and 1."""
        state = np.asarray(first).astype(np.uint32) * np.uint32(0x9E3779B1) + np.asarray(
            second
        ).astype(np.uint32)
        state += np.uint32((self.seed * 16 + stream) * 0x632BE5AB % 2**32)
        for multiplier in (0x85EBCA6B, 0xC2B2AE35, 0x27D4EB2F):
            state ^= state >> 15
            state *= np.uint32(multiplier)
        return np.asarray(((state >> 9).astype(np.float32) + 0.5) / 2**23)
