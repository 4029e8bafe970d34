"""The parts of a map on Matplotlib axes: images, classes, outlines, a legend and a scale bar."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import shapely
from matplotlib import patheffects
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import ListedColormap, to_rgba_array
from matplotlib.image import AxesImage
from matplotlib.patches import Patch
from matplotlib.transforms import Affine2D, Transform
from mpl_toolkits.axes_grid1.anchored_artists import AnchoredSizeBar

from ...core.arrays import Array, Labels
from ...geo.grid import Grid, outline
from ...geo.variables import UNCHANGED
from ...lazy.windows import whole
from .pictures import Legend


def scale_bar(grid: Grid) -> tuple[float, str] | None:
    """Return the pixels and the label of a round length near a fifth of the scene's width."""
    middle = np.array([grid.shape[::-1]]).T / 2
    if np.isnan(grid.pixel_areas(*middle)[0]):
        return None
    longitudes, latitudes = grid.to_degrees(middle[0] + np.arange(2), middle[1] + np.zeros(2))
    metres = grid.body.line_length(longitudes, latitudes)
    most = metres * grid.shape[1] / 4
    power = 10 ** np.floor(np.log10(most))
    length = max(n * power for n in (1, 2, 5) if n * power <= most)
    return length / metres, f"{length / 1000:g} km" if length >= 1000 else f"{length:g} m"


def rings(polygons: Array, step: int) -> list[Array]:
    """Return every ring of some polygons as (point, xy), no finer than `step` pixels."""
    parts = shapely.get_parts(shapely.simplify(polygons, step / 2))
    return [shapely.get_coordinates(ring) for ring in shapely.get_rings(parts)]


@dataclass(frozen=True)
class Panel:
    """Axes in a grid's own coordinates, for arrays that hold every `step`-th of its pixels."""

    axes: Axes
    grid: Grid
    step: int

    def picture(self, values: Array, **style: Any) -> AxesImage:
        rows, columns = (n * self.step for n in values.shape[:2])
        image = self.axes.imshow(values, extent=(0, columns, rows, 0), **style)
        image.set_transform(self._from_pixels)
        x, y = self.grid.to_world(*outline(whole(self.grid.shape), 2))
        downward = not self.grid.placed
        self.axes.set(xticks=[], yticks=[], facecolor=UNCHANGED, xlim=(x.min(), x.max()))
        self.axes.set_ylim((y.max(), y.min()) if downward else (y.min(), y.max()))
        if self.grid.crs and self.grid.crs.is_geographic:
            self.axes.set_aspect(1 / max(np.cos(np.radians(y.mean())), 0.05))
        return image

    def classes(self, layers: Sequence[tuple[Labels, Legend]], opacity: float = 1) -> None:
        """Paint each layer's classes, and list beneath the map those that occur."""
        handles: list[Patch] = []
        for values, legend in layers:
            colours = to_rgba_array(["none", *(colour for _, colour in legend)])
            colours[1:, 3] = opacity
            palette = {"cmap": ListedColormap(colours), "vmin": -0.5, "vmax": len(legend) + 0.5}
            self.picture(values, interpolation_stage="rgba", **palette)
            handles += [
                Patch(facecolor=colour, label=label.replace("$", r"\$").lstrip("_"))
                for value, (label, colour) in enumerate(legend, 1)
                if (values == value).any() or (not handles and value == 1)
            ]
        short = max(len(str(handle.get_label())) for handle in handles) < 18
        self.axes.legend(
            handles=handles,
            loc="upper center",
            bbox_to_anchor=(0.5, 0),
            ncols=3 if short else 1,
            frameon=False,
            fontsize="small",
            columnspacing=0.8,
            handlelength=1,
        )

    def outlines(self, polygons: Array) -> None:
        """Draw polygons that are in the grid's pixels, so that they show on any ground."""
        lines = LineCollection(rings(polygons, self.step), colors="black", linewidths=0.7)
        lines.set(transform=self._from_pixels)
        lines.set_path_effects([patheffects.withStroke(linewidth=2, foreground="white")])
        self.axes.add_collection(lines, autolim=False)

    def scale(self) -> None:
        if found := scale_bar(self.grid):
            length = found[0] * np.hypot(self.grid.transform.a, self.grid.transform.d)
            bar = AnchoredSizeBar(self.axes.transData, length, found[1], "lower left", 0.3, 0.5, 3)
            bar.patch.set(alpha=0.85, linewidth=0)
            self.axes.add_artist(bar)

    def title(self, text: str) -> None:
        self.axes.set_title(text, parse_math=False)

    @property
    def _from_pixels(self) -> Transform:
        return Affine2D(np.reshape(tuple(self.grid.transform), (3, 3))) + self.axes.transData
