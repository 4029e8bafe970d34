"""The report's pictures, as text that a page can hold."""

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
from ...geo.patches import Patches
from ...geo.result import Result
from ...lazy.tasks import compute
from ...lazy.windows import Window, extent
from ...read.image import Image
from ..pictures import Painter

_CLOSE_UP = (96, 480)


def photo(rgba: Levels, most_bytes: int = 4_500_000) -> str:
    """Compress an image, harder if it is as noisy as speckle. No-data is grey."""
    picture = PIL.Image.fromarray(np.where(rgba[..., 3:] > 0, rgba[..., :3], 200).astype(np.uint8))
    for quality in (88, 70, 45, 20):
        if len(text := _encoded(picture, "jpeg", quality=quality)) <= most_bytes:
            break
    return text


def classes(values: Labels, colours: Sequence[str | None]) -> str:
    """Paint each value in its colour, or leave it clear if it has none."""
    picture = PIL.Image.fromarray(np.minimum(values, len(colours)).astype(np.uint8))
    table = (
        bytes.fromhex(f"{colour[1:]}ff" if colour else "00000000") for colour in (*colours, None)
    )
    picture.putpalette(b"".join(table), "RGBA")
    return _encoded(picture, "png")


def close_ups(
    result: Result, painted: Sequence[tuple[Painter, Image]], patches: Patches
) -> list[dict[str, Any]]:
    """Cut a square at full resolution around each patch, or on the edge of one that is larger."""
    windows = [_square(outline, result.grid.shape) for outline in patches.outlines]
    arrays = [result.arrays["change"], *(image.data for _, image in painted)]
    return compute(partial(_close_up, [p for p, _ in painted]), arrays, windows, "Drawing")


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
        "outline": classes(rim.astype(np.uint8), [None, "#ffd60a"]),
    }


def _encoded(picture: PIL.Image.Image, kind: str, **options: Any) -> str:
    buffer = io.BytesIO()
    picture.save(buffer, kind, **options)
    return f"data:image/{kind};base64,{base64.b64encode(buffer.getvalue()).decode()}"
