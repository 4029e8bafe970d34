"""What the report needs for marking: the examples in use, and where a click would teach most."""

import json
from typing import Any

import numpy as np
from scipy import ndimage
from scipy.spatial.distance import cdist

from ...core.arithmetic import divisor
from ...core.arrays import Array, Labels
from ...errors import redacted
from ...geo.result import Result
from ..pictures import Overview

# The key in a result's `encoding` under which the command line says how it was made.
COMMAND = "hetcd_command"
FILE = "marks.geojson"
_SUGGESTED, _CANDIDATES = 12, 1500
# In pixels of the overview: a spot is described by its surroundings, and lies clear of edges.
_AROUND = 7


def command(result: Result) -> str:
    """Return what applies the saved marks."""
    if typed := result.dataset.encoding.get(COMMAND):
        return f"{redacted(typed)} --examples {FILE} --overwrite"
    method, expect = (result.dataset.attrs.get(key) for key in ("method", "expect"))
    call = "enhance(difference" if method == "glgde" else f"detect({method!r}"
    return f"ds.hetcd.{call}, {f'{expect=}, ' * bool(expect)}examples={FILE!r})"


def facts(result: Result, overview: Overview) -> dict[str, Any]:
    """Give the examples as [row, column, changed], and the suggestions as [row, column]."""
    x, y, changed = np.reshape(json.loads(result.dataset.attrs.get("examples", "[]")), (-1, 3)).T
    columns, rows = result.grid.to_pixels(x, y, result.grid.crs)
    used = np.column_stack([rows, columns, changed])
    threshold = float(result.dataset.attrs.get("threshold", 0))
    found = suggestions(overview, threshold, (used[:, :2] // overview.step).astype(int))
    return {
        "examples": used.tolist(),
        "suggestions": (found * overview.step + 0.5).tolist(),
        "step": overview.step,
        "file": FILE,
    }


def suggestions(overview: Overview, threshold: float, known: Labels) -> Labels:
    """Choose greedily the spots that look like the most doubtful ground that no example covers."""
    change, difference = (overview.variables[name] for name in ("change", "difference"))
    inner = ndimage.minimum_filter(change, _AROUND) == ndimage.maximum_filter(change, _AROUND)
    clear = np.flatnonzero(inner & (change <= 1))
    if not overview.images or len(clear) < _SUGGESTED:
        return np.empty((0, 2), int)
    drawn = np.random.default_rng(0).choice(clear, min(len(clear), _CANDIDATES), replace=False)
    spots, count = np.column_stack(np.divmod(drawn, change.shape[1])), len(drawn)
    spots = np.vstack([spots, known[((known >= 0) & (known < change.shape)).all(axis=1)]])
    margin = np.nan_to_num(difference[*spots.T] - threshold)[:, None]
    margin /= divisor(margin.std())
    looks = np.hstack([margin, *(_colours(image, spots) for image in overview.images)])
    alike = np.exp(-cdist(looks, looks[:count], "sqeuclidean"))
    left = np.exp(-np.abs(margin[:count, 0])) * (1 - alike[count:]).prod(axis=0)
    chosen: list[int] = []
    for _ in range(_SUGGESTED):
        gain = np.einsum("ij,j->i", alike[:count], left)
        gain[chosen] = -1
        chosen.append(int(gain.argmax()))
        left *= 1 - alike[chosen[-1]]
    return np.asarray(spots[chosen])


def _colours(image: Array, spots: Labels) -> Array:
    """Average around each spot, and scale to a variance of one."""
    steps = np.argwhere(np.ones((_AROUND, _AROUND))) - _AROUND // 2
    near = np.clip(spots[:, None] + steps, 0, np.subtract(image.shape[:2], 1))
    means = image[near[..., 0], near[..., 1], :3].mean(axis=1)
    return np.asarray(means / np.sqrt(divisor(means.var(axis=0).sum())))
