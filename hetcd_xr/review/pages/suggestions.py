"""What the report needs for marking: the examples in use, and where a click would teach most."""

import json
from typing import Any

import numpy as np
from scipy import ndimage
from scipy.spatial.distance import cdist

from ...core.arithmetic import divisor
from ...core.arrays import Array, Labels
from ...geo.result import Result
from ..figures.pictures import Overview

_SUGGESTED, _CANDIDATES = 12, 1500
# In pixels of the overview: a spot is described by its surroundings, and lies clear of edges.
_AROUND = 7


def used(result: Result, date: str) -> list[dict[str, Any]]:
    """Return the examples that a result used, as the marks of a page."""
    return [
        {"shape": [[row, column]], "changed": int(changed), "use": "example", "date": date}
        for row, column, changed in _examples(result).tolist()
    ]


def _examples(result: Result) -> Array:
    """Return each example's row, column and verdict."""
    x, y, changed = np.reshape(json.loads(result.dataset.attrs.get("examples", "[]")), (-1, 3)).T
    columns, rows = result.grid.to_pixels(x, y, result.grid.crs)
    return np.column_stack([rows, columns, changed])


def suggested(overview: Overview, images: list[Array]) -> list[list[float]]:
    """Choose greedily the spots that look like the most doubtful ground that no example covers.

    `images` are the pair's, reduced like the overview. Each spot is a row and a column.
    """
    threshold = float(overview.result.dataset.attrs.get("threshold", 0))
    known = (_examples(overview.result)[:, :2] // overview.step).astype(int)
    change, difference = (overview.variables[name] for name in ("change", "difference"))
    inner = ndimage.minimum_filter(change, _AROUND) == ndimage.maximum_filter(change, _AROUND)
    clear = np.flatnonzero(inner & (change <= 1))
    if not images or len(clear) < _SUGGESTED:
        return []
    drawn = np.random.default_rng(0).choice(clear, min(len(clear), _CANDIDATES), replace=False)
    spots, count = np.column_stack(np.divmod(drawn, change.shape[1])), len(drawn)
    spots = np.vstack([spots, known[((known >= 0) & (known < change.shape)).all(axis=1)]])
    margin = np.nan_to_num(difference[*spots.T] - threshold)[:, None]
    margin /= divisor(margin.std())
    features = np.hstack([margin, *(_colours(image, spots) for image in images)])
    alike = np.exp(-cdist(features, features[:count], "sqeuclidean"))
    left = np.exp(-np.abs(margin[:count, 0])) * (1 - alike[count:]).prod(axis=0)
    chosen: list[int] = []
    for _ in range(_SUGGESTED):
        gain = np.einsum("ij,j->i", alike[:count], left)
        gain[chosen] = -1
        chosen.append(int(gain.argmax()))
        left *= 1 - alike[chosen[-1]]
    return list((spots[chosen] * overview.step + 0.5).tolist())


def _colours(image: Array, spots: Labels) -> Array:
    """Average around each spot, and scale to a variance of one."""
    steps = np.argwhere(np.ones((_AROUND, _AROUND))) - _AROUND // 2
    near = np.clip(spots[:, None] + steps, 0, np.subtract(image.shape[:2], 1))
    means = image[near[..., 0], near[..., 1], :3].mean(axis=1)
    return np.asarray(means / np.sqrt(divisor(means.var(axis=0).sum())))
