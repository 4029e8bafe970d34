"""Pictures as data URLs, which a page can hold."""

import base64
import io
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
import PIL.Image
import shapely
from scipy import ndimage

from ...core.arrays import Array, Labels, Levels
from ...geo.patches import Outlines
from ...geo.result import Result
from ...geo.variables import CHANGED
from ...lazy.tasks import compute
from ...lazy.windows import Window, extent
from ..figures.pictures import Legend, Painter, Photo

_CLOSE_UP = (96, 480)


def photo(rgba: Levels, most_bytes: int = 4_500_000) -> str:
    """Compress an image, harder if it is as noisy as speckle. No-data is grey."""
    picture = PIL.Image.fromarray(np.where(rgba[..., 3:] > 0, rgba[..., :3], 200).astype(np.uint8))
    for quality in (88, 70, 45, 20):
        if len(text := _encoded(picture, "jpeg", quality=quality)) <= most_bytes:
            break
    return text


def tile(rgba: Levels) -> str:
    """Compress (RGBA, y, x). It is a PNG only if a part of it must be clear."""
    picture = PIL.Image.fromarray(np.moveaxis(rgba, 0, -1))
    if rgba[3].all():
        return _encoded(picture.convert("RGB"), "jpeg", quality=92)
    return _encoded(picture, "png", compress_level=1)


def classes(values: Labels, legend: Legend) -> str:
    """Paint each class in its colour. Class 0, and any beyond the legend, is left clear."""
    picture = PIL.Image.fromarray(np.where(values > len(legend), 0, values).astype(np.uint8))
    table = "00000000" + "".join(f"{colour[1:]}ff" for _, colour in legend)
    picture.putpalette(bytes.fromhex(table), "RGBA")
    return _encoded(picture, "png")


def close_ups(result: Result, photos: Sequence[Photo], patches: Outlines) -> list[dict[str, Any]]:
    """Cut a square at full resolution around each patch, or on the edge of one that is larger."""
    windows = [_square(outline, result.grid.shape) for outline in patches.outlines]
    arrays = [result.arrays["change"], *(photo.image.data for photo in photos)]
    return compute(partial(_close_up, [p.painter for p in photos]), arrays, windows, "Drawing")


def _square(outline: shapely.Geometry, shape: tuple[int, int]) -> Window:
    left, top, right, bottom = outline.bounds
    side = int(np.clip(1.3 * max(right - left, bottom - top), *_CLOSE_UP))
    middle = shapely.Point((left + right) / 2, (top + bottom) / 2)
    if max(right - left, bottom - top) > side:
        middle = outline.exterior.interpolate(outline.exterior.project(middle))
    rows, columns = (
        slice(start := int(np.clip(at - side / 2, 0, max(n - side, 0))), min(start + side, n))
        for at, n in zip((middle.y, middle.x), shape, strict=True)
    )
    return rows, columns


def _close_up(
    painters: list[Painter], window: Window, change: Array, *parts: Array
) -> dict[str, Any]:
    changed = change == 1
    rim = changed & ~ndimage.binary_erosion(
        changed, iterations=len(change) // 200 + 1, border_value=1
    )
    return {
        "box": [window[0].start, window[1].start, *extent(window)],
        "images": [
            photo(np.moveaxis(p(part), 0, -1), 200_000)
            for p, part in zip(painters, parts, strict=True)
        ],
        "outline": classes(rim.astype(np.uint8), [("", CHANGED)]),
    }


def _encoded(picture: PIL.Image.Image, kind: str, **options: Any) -> str:
    buffer = io.BytesIO()
    picture.save(buffer, kind, **options)
    return f"data:image/{kind};base64,{base64.b64encode(buffer.getvalue()).decode()}"
