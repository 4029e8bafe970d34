"""An endless stream of training examples, cut from the real scenes and varied."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from hetcd_xr.core.arrays import Floats, Mask
from hetcd_xr.methods.fusion.cells import Cells

from . import changes, sensors
from .draft import SIDE, Draft, between, blur, column, noise, terrain
from .scenes import Labelled, Scene

# The share of the examples that each group of scenes gives, before they are normalised.
SHARES = {
    "cross": 19,
    "same": 15,
    "hard": 8,
    "fine": 7,
    "water": 11,
    "flood": 15,
    "radar-radar": 7,
    "radar-optical": 3,
    "optical-optical": 3,
    "quiet": 8,
    "calm": 11,
    "calm-radar": 2,
}
# In these the change is a flood, which is darker, or there is none.
_FLOODS = ("flood", "radar-radar", "calm", "calm-radar")
_GUTTER = 2


class Example(NamedTuple):
    """Cells, what to expect (-1 darker, 1 brighter, or 0), the labels and their weights.

    The fit measures its statistics on the `sampled` cells only.
    """

    cells: Cells
    expect: int
    changed: Floats
    known: Floats
    sampled: Mask


@dataclass(frozen=True)
class Ground:
    """A whole scene at one size of cell, as one stack: both images from 0 to 1, then the rest."""

    planes: Floats
    split: int
    radar: tuple[bool, bool]

    @classmethod
    def of(cls, labelled: Labelled, flood: bool) -> "Ground":
        cells = labelled.cells
        limits = [np.quantile(x[:-1, cells.valid][:, ::3], [0.003, 0.997]) for x in cells.images]
        if cells.comparable:
            limits = [np.array([np.min(limits), np.max(limits)])] * 2
        images = [
            np.vstack([image[:-1] - low, image[-1:]]) / (high - low)
            for image, (low, high) in zip(cells.images, limits, strict=True)
        ]
        rest = [cells.valid, labelled.changed, labelled.known, _brightening(labelled, flood)]
        planes = np.vstack([*images, np.stack(rest), cells.places], dtype=np.float32)
        planes[:-2] *= cells.valid
        return cls(planes, len(images[0]), cells.radar)

    def cut(self, rng: Generator, aim: float | None) -> Draft:
        """Cut a box, or four patches as the sample of a large scene is. Near `aim` changed."""
        mosaic = min(self.planes.shape[1:]) > 1.3 * SIDE and rng.random() < 0.4
        out = np.zeros((len(self.planes), SIDE, SIDE), np.float32)
        side = (SIDE - _GUTTER) // 2 if mosaic else SIDE
        for y, x in np.ndindex(1 + mosaic, 1 + mosaic):
            patch = self._patch(rng, side, aim if not mosaic or rng.random() < 0.4 else None)
            target = out[:, y * (side + _GUTTER) :, x * (side + _GUTTER) :]
            target[:, : patch.shape[1], : patch.shape[2]] = patch
        if not mosaic:
            out[-2:] = (np.indices((SIDE, SIDE)) + 0.5) / column(np.array(patch.shape[1:]))
        valid, changed, known, brightening = out[-6:-2]
        images = [out[: self.split], out[self.split : -6]]
        return Draft(images, list(self.radar), valid > 0, out[-2:], changed, known, brightening)

    def _patch(self, rng: Generator, side: int, aim: float | None) -> Floats:
        def miss(patch: Floats) -> float:
            cover = float(patch[-6, ::2, ::2].mean())
            share = float(patch[-5, ::2, ::2].mean()) / max(cover, 0.01)
            return 3 * max(0.75 - cover, 0) + (0 if aim is None else abs(share - aim))

        corners = rng.integers(
            np.maximum(np.array(self.planes.shape[1:]) - side, 0) + 1, size=(8, 2)
        )
        return min((self.planes[:, y : y + side, x : x + side] for y, x in corners), key=miss)


def _brightening(labelled: Labelled, flood: bool) -> Floats:
    """Estimate on which side of unchanged ground the changed ground lies in the later image."""
    cells, changed = labelled.cells, labelled.changed
    if flood:
        return -np.ones_like(changed)
    before, after = (image[:-1].mean(axis=0) for image in cells.images)
    step, calm = after - before * cells.comparable, cells.valid & (changed < 0.1)
    step = (step - np.median(step[calm])) / after[calm].std()
    return np.asarray(blur(step * changed, 1.5) / (blur(changed, 1.5) + 1e-3))


class Examples:
    """Draws from some scenes, each given at several sizes of cell."""

    def __init__(self, scenes: Sequence[tuple[Scene, dict[int, Labelled]]], seed: int) -> None:
        scenes = [each for each in scenes if each[0].trainable and each[0].group in SHARES]
        self._rng, self._groups = np.random.default_rng(seed), [each[0].group for each in scenes]
        self._grounds = [
            [Ground.of(each, scene.group in _FLOODS) for each in _large_enough(sizes)]
            for scene, sizes in scenes
        ]
        counts = Counter(self._groups)
        chances = np.array([SHARES[group] / counts[group] for group in self._groups])
        self._chances = chances / chances.sum()

    def draw(self) -> Example:
        rng = self._rng
        draft, group = self._real() if rng.random() < 0.93 else (_fields(rng), "")
        expecting = rng.random() < (0.45 if group in _FLOODS else 0.22)
        if rng.random() < 0.09:
            _one_image_twice(rng, draft)
        landmark = np.zeros_like(draft.valid)
        if rng.random() < 0.23:
            landmark = changes.permanent(rng, draft)
        share = float(draft.changed[draft.valid].mean())
        if rng.random() < (0.15 if share < 0.02 else 0.07 * (share < 0.2)):
            changes.transplant(rng, draft, self._donor(draft.radar[1]))
        elif rng.random() < (
            0.25 + 0.3 * draft.comparable if share < 0.01 else 0.2 * (share < 0.3)
        ):
            largest = 0.8 if expecting else 0.7 if draft.comparable else 0.5
            index = int(expecting or rng.random() < 0.85)
            for _ in range(rng.choice([1, 1, 1, 2, 3])):
                changes.plant(rng, draft, index, max(largest - draft.changed.mean(), 0.16))
        # An analyst mostly expects what happened, and where nothing did, a flood.
        expect = 1 if (draft.changed * np.sign(draft.brightening)).sum() > 5 else -1
        expect *= expecting * (1 if rng.random() < (0.95 if group in _FLOODS else 0.75) else -1)
        _vary(rng, draft, expect)
        if expect:
            agrees = expect * draft.brightening
            draft.known = draft.known * ((np.abs(agrees) > 0.3) | (draft.changed < 0.05))
            draft.changed = draft.changed * (agrees > 0)
        elif rng.random() < 0.33:
            draft.images, draft.radar = draft.images[::-1], draft.radar[::-1]
        return _turned(rng, draft, expect, _sampled(rng, draft, landmark))

    def _donor(self, radar: bool) -> Draft:
        """Cut a box with real change, whose later image is of one kind of sensor if any is."""
        rng, offered = self._rng, {grounds[0].radar[1] for grounds in self._grounds}
        while True:
            grounds = self._grounds[rng.choice(len(self._chances), p=self._chances)]
            if grounds[0].radar[1] == radar or radar not in offered:
                donor = grounds[rng.integers(len(grounds))].cut(rng, between(rng, 0.04, 0.7))
                if donor.changed.any() or rng.random() < 0.05:
                    return donor

    def _real(self) -> tuple[Draft, str]:
        rng = self._rng
        while True:
            index = rng.choice(len(self._chances), p=self._chances)
            grounds = self._grounds[index]
            aim = [None, 0.0, between(rng, 0.02, 0.3), rng.uniform(0.3, 0.7)]
            chosen = rng.choice(len(aim), p=[0.25, 0.17, 0.3, 0.28])
            # Only small cells let a box be mostly change.
            size = rng.integers(min(len(grounds), 2) if chosen == 3 else len(grounds))
            draft = grounds[size].cut(rng, aim[chosen])
            if draft.valid.mean() > 0.35 and draft.changed[draft.valid].mean() < 0.8:
                return draft, self._groups[index]


def _large_enough(sizes: dict[int, Labelled]) -> list[Labelled]:
    ordered = [sizes[size] for size in sorted(sizes)]
    return [each for each in ordered if min(each.changed.shape) >= 0.7 * SIDE] or ordered[:1]


def _fields(rng: Generator) -> Draft:
    """A made-up landscape of a few covers, in which the two images agree far better than real."""
    covers, scale = rng.integers(2, 9), between(rng, 2, 20)
    cover = np.argmax(
        [terrain(rng, scale, 0.5) + rng.normal(0, 0.5) for _ in range(covers)], axis=0
    )
    shares = blur((cover == np.arange(covers)[:, None, None]).astype(np.float32), 0.45)
    radar, images = [bool(rng.random() < 0.4) for _ in range(2)], []
    colours = rng.uniform(0.2, 0.8, (1, covers)) + rng.normal(0, 0.12, (3, covers))
    for speckled in radar:
        if radar[0] != radar[1] or rng.random() < 0.3:
            colours = rng.uniform(0.2, 0.8, (1, covers)) + rng.normal(0, 0.12, (3, covers))
        own = colours[: 1 if speckled else 3].astype(np.float32)
        grain = between(rng, 0.05, 0.25) if speckled else between(rng, 0.005, 0.06)
        mean = np.tensordot(own, shares, 1)
        mixed = np.maximum(np.tensordot(own**2, shares, 1) - mean**2, 0).mean(axis=0)
        mean += between(rng, 0.003, 0.06) * terrain(rng, between(rng, 1, 6))
        mean += grain * rng.uniform(0.2, 0.35) * noise(rng, len(own))
        images.append(np.vstack([mean, np.sqrt(mixed + grain**2) * np.exp(0.2 * noise(rng, 1))]))
    none, places = np.zeros((SIDE, SIDE), np.float32), np.indices((SIDE, SIDE), np.float32) / SIDE
    return Draft(images, radar, none == 0, places, none, none + 1, none)


def _one_image_twice(rng: Generator, draft: Draft) -> None:
    """A copy, perhaps with noise, inverted, or through another sensor."""
    index = rng.integers(2)
    image, grain = draft.images[index], rng.choice([0, 0.01, 0.03])
    copy = np.vstack([image[:-1] + grain * noise(rng, len(image) - 1), image[-1:]])
    if rng.random() < 0.1:
        copy[:-1] = 1 - copy[:-1]
    draft.images, draft.radar = [image, copy], [draft.radar[index]] * 2
    draft.changed, draft.known = 0 * draft.changed, draft.valid.astype(np.float32)
    if rng.random() < 0.4:
        sensors.other_sensor(rng, draft, int(rng.integers(2)))


def _vary(rng: Generator, draft: Draft, expect: int) -> None:
    """With `expect`, the later image keeps its sensor and bands, and so its sense of darker."""
    for index in (0, 1):
        if not draft.radar[index] and rng.random() < 0.05:
            sensors.cloud(rng, draft, index)
        if rng.random() < 0.13:
            sensors.other_crops(rng, draft, index)
    index = 0 if expect else int(rng.integers(2))
    # Another sensor might not show real change at all, so it replaces the image that shows none.
    if rng.random() < (0.22 if draft.comparable else 0.08):
        sensors.other_sensor(rng, draft, 0)
    elif rng.random() < 0.12:
        sensors.fewer_bands(rng, draft, [index])
    elif draft.comparable and not expect and rng.random() < 0.15:
        sensors.fewer_bands(rng, draft, [0, 1])
    if draft.comparable:
        sensors.restretch(rng, draft, [0, 1], 1)
    for index in (0, 1):
        strength = rng.choice([0, 0.2, 1], p=[0.6, 0.3, 0.1]) if draft.comparable else 1
        sensors.restretch(rng, draft, [index], strength)
        sensors.degrade(rng, draft, index)
    if draft.comparable and rng.random() < 0.05:
        draft.images[0] = draft.images[0] * 100
    # Analysts also pass radar as optical, when they do not know what a picture is.
    if rng.random() < 0.04:
        draft.radar = [False, False]
    if rng.random() < 0.14:
        sensors.holes(rng, draft)


def _turned(rng: Generator, draft: Draft, expect: int, sampled: Mask) -> Example:
    turns, flip = int(rng.integers(4)), int(rng.choice([-1, 1]))

    def turned(planes: Floats) -> Floats:
        return np.ascontiguousarray(np.rot90(planes[..., ::flip], turns, (-2, -1)), np.float32)

    before, after = (turned(image * draft.valid) for image in draft.images)
    valid, radar = turned(draft.valid.astype("f4")) > 0, (draft.radar[0], draft.radar[1])
    cells = Cells((before, after), valid, turned(draft.places), radar)
    labels = turned(draft.changed), turned(draft.known * draft.valid)
    return Example(cells, expect, *labels, turned(sampled.astype("f4")) > 0)


def _sampled(rng: Generator, draft: Draft, landmark: Mask) -> Mask:
    """The sample of a large scene holds little or nothing of some ground that fills a tile.

    Unchanged ground must be missed as often as change, or all that is unfamiliar would be flagged.
    """
    missed = landmark & (rng.random() < 0.65)
    if rng.random() < 0.2 and draft.changed[draft.valid].mean() < 0.25:
        missed |= blur(draft.changed, 1) > 0.1
    if rng.random() < 0.08:
        planes = np.vstack([blur(draft.images[i][:-1], 0.8) / draft.spread(i) for i in (0, 1)])
        ground = planes[:, draft.valid]
        tried = ground[:, rng.integers(ground.shape[1], size=40)]
        unusual = tried[:, np.linalg.norm(tried - ground.mean(axis=1)[:, None], axis=0).argmax()]
        distance = np.linalg.norm(planes - column(unusual), axis=0)
        missed |= distance < np.quantile(distance[draft.valid], between(rng, 0.03, 0.35))
    if missed.any() and rng.random() < 0.25:
        height = terrain(rng, 10)
        missed &= height > np.quantile(height[missed], between(rng, 0.02, 0.3))
    sampled = draft.valid & ~missed
    return np.asarray(sampled if sampled.sum() > 200 else draft.valid)
