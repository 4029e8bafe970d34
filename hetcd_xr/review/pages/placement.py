"""What the map on a page needs to know of its grid, in the report and in `review` alike."""

from typing import Any

import numpy as np

from ...geo.grid import Grid


def metres_a_pixel(grid: Grid) -> float | None:
    """Return the side of the grid's middle pixel, or None without a CRS."""
    metres = float(np.sqrt(grid.pixel_areas(*np.array([grid.shape[::-1]]).T / 2)[0]))
    return None if np.isnan(metres) else metres


def placement(grid: Grid, step: int) -> dict[str, Any]:
    """Describe a grid whose overview holds every `step`-th pixel.

    The page interpolates in a mesh of longitudes and latitudes. Without a CRS, the mesh holds the
    grid's own coordinates.
    """
    rows, columns = np.meshgrid(*(np.linspace(0, n, 65) for n in grid.shape), indexing="ij")
    places = grid.to_degrees(columns.ravel(), rows.ravel())
    lon, lat = (np.nan_to_num(values).reshape(rows.shape) for values in places)
    if metres := metres_a_pixel(grid):
        # Longitudes stay near the middle one, so that they interpolate across the antimeridian.
        lon = lon[32, 32] + (lon - lon[32, 32] + 180) % 360 - 180
    return {
        "shape": grid.shape,
        "step": step,
        "extent": [-(-n // step) * step for n in grid.shape],
        "metres": metres,
        "mesh": np.round([lon, lat], 8).tolist(),
    }
