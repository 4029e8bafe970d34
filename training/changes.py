"""Simulated change: floods, fires, clearings and building, planted in real ground."""

import numpy as np
from numpy.random import Generator
from scipy import ndimage

from hetcd_xr.core.arrays import Array, Floats, Mask

from .draft import SIDE, Draft, between, blur, column, noise, ramp, slanted, standard, terrain


def plant(rng: Generator, draft: Draft, index: int, largest: float) -> None:
    """Change up to the `largest` share of one image."""
    covers = _water, _scar, _one_cover, _town, _elsewhere
    cover = covers[rng.choice(len(covers), p=[0.3, 0.3, 0.15, 0.15, 0.1])]
    share = (
        rng.uniform(0.15, largest)
        if rng.random() < 0.35 + 0.25 * draft.comparable
        else between(rng, 0.004, 0.2)
    )
    if cover in (_water, _scar) and rng.random() < 0.85:
        outline = _natural(rng, draft, share)
        silty = cover is _water and not draft.radar[index] and rng.random() < 0.25
        cover = _silt if silty else cover
    else:
        share = min(share, 0.3)
        outline = _plots(rng, share) if rng.random() < 0.65 else _natural(rng, draft, share)
    _paste(draft, index, cover(rng, draft, index, draft.spread(index)), outline)


def permanent(rng: Generator, draft: Draft) -> Mask:
    """Add a lake, a river or a town to both images, which is no change. Return where it lies."""
    share = between(rng, 0.01, 0.4)
    outline = _natural(rng, draft, share) if rng.random() < 0.75 else _plots(rng, share / 2)
    mask, seed = blur(outline.astype(np.float32), 0.45), int(rng.integers(2**32))
    water = rng.random() < 0.6
    for index, image in enumerate(draft.images):
        # One sensor shows it alike on both dates. Optical water may have any colour.
        own = np.random.default_rng(seed + index * (not draft.comparable))
        dark = water and (draft.radar[index] or own.random() < 0.7)
        cover = _water if dark else _silt if water else _town
        new = cover(own, draft, index, draft.spread(index))
        grain = float(np.median(image[-1, draft.valid]))
        new[:-1] += 0.25 * grain * noise(rng, len(image) - 1)
        draft.images[index] = image + mask * (new - image)
    draft.changed, draft.known = draft.changed * (1 - mask), np.maximum(draft.known, mask)
    return mask > 0.02


def transplant(rng: Generator, draft: Draft, donor: Draft) -> None:
    """Copy the real change of another scene into the later image, at the contrast that it had."""
    image, given = draft.images[1], donor.images[1]
    outline, calm = (donor.changed > 0.5) & donor.valid, (donor.changed < 0.1) & donor.valid
    if not (outline.any() and calm.sum() > 100):
        return
    own, theirs = image[:, draft.valid], given[:, calm]
    bands = np.resize(rng.permutation(len(given) - 1), len(image) - 1)
    # Radar has much the same speckle everywhere, which makes the better yardstick.
    grain = (np.median(own[-1]) + 1e-3) / (np.median(theirs[-1]) + 1e-3)
    spread = draft.spread(1) / (theirs[:-1].std(axis=1).mean() + 0.01)
    gain = np.sqrt(grain * spread) if draft.radar[1] else spread
    departure = (given[:-1] - column(np.median(theirs[:-1], axis=1)))[bands]
    mean = column(np.median(own[:-1], axis=1)) + departure * gain * between(rng, 0.8, 1.4)
    _paste(draft, 1, np.vstack([mean, given[-1:] * np.sqrt(grain * gain)], dtype="f4"), outline)


def _paste(draft: Draft, index: int, new: Floats, outline: Array) -> None:
    """Replace an image within an outline. What would not show is left as it was."""
    image, spread = draft.images[index], draft.spread(index)
    inside = outline.astype(np.float32)
    step = blur((new - image) * inside, 1.2) / (blur(inside, 1.2) + 1e-3)
    contrast = np.sqrt((step[:-1] ** 2).mean(axis=0) + step[-1] ** 2) / spread
    # Between two sensors, unchanged ground differs by more.
    inside *= (contrast > (0.75 if draft.comparable else 1.0)) * draft.valid
    mask = blur(inside, 0.45)
    draft.images[index] = image + mask * (new - image)
    draft.brightening = np.where(mask > 0.05, step[:-1].mean(axis=0) / spread, draft.brightening)
    draft.changed, draft.known = np.maximum(draft.changed, mask), np.maximum(draft.known, mask)


def _natural(rng: Generator, draft: Draft, share: float) -> Floats:
    """Blobs, valleys or one side of the scene. They partly follow the covers on the ground."""
    height = terrain(rng, between(rng, 4, 40) + 40 * share, rng.uniform(0.8, 2))
    if rng.random() < 0.25:
        height = standard(-np.abs(height))
    if rng.random() < 0.3:
        height = height + 1.5 * ramp(rng, draft.places)
    if rng.random() < 0.75:
        ground = draft.images[rng.integers(2)][:-1]
        mixed = (ground * column(rng.normal(size=len(ground)))).sum(axis=0)
        height = height + between(rng, 0.2, 1.5) * standard(blur(mixed, 0.8)).clip(-2, 2)
    return np.asarray(height > np.quantile(height, 1 - share))


def _plots(rng: Generator, share: float) -> Floats:
    """Rectangles at one angle, as of fields, buildings and roads."""
    (along, across), side = slanted(rng), between(rng, 2.5, 25)
    out, centre = np.zeros((SIDE, SIDE), bool), rng.uniform(0, SIDE, 2)
    scatter = between(rng, 10, 80)
    for _ in range(int(np.clip(share * SIDE**2 / side**2, 1, 30))):
        at = tuple((rng.normal(centre, scatter) % SIDE).astype(int))
        length, width = side / 2 * np.exp(rng.normal(0, 0.5, 2))
        if rng.random() < 0.08:
            length, width = SIDE / 2, rng.uniform(0.7, 2)
        out |= (np.abs(along - along[at]) < length) & (np.abs(across - across[at]) < width)
    return out


def _water(rng: Generator, draft: Draft, index: int, spread: float) -> Floats:
    """Dark and smooth. Radar keeps its speckle, and silt may brighten some optical bands."""
    image, radar = draft.images[index], draft.radar[index]
    bands = len(image) - 1
    level = np.quantile(image[:-1, draft.valid], 0.01, axis=1)
    level -= spread * (rng.uniform(-0.3, 4) if radar else between(rng, 0.1, 2.5) - 0.3)
    if not radar and bands > 1 and rng.random() < 0.5:
        level += spread * rng.uniform(0, 4) * (rng.permutation(bands) < max(bands // 3, 1))
    grain = float(np.median(image[-1, draft.valid])) * (1 if radar else rng.uniform(0.1, 0.6))
    out = np.empty_like(image)
    out[:-1] = column(level) + spread * rng.uniform(0.05, 0.4) * terrain(rng, between(rng, 3, 30))
    out[:-1] += rng.uniform(0.2, 0.6) * grain * noise(rng, bands)
    out[:-1] += (image[:-1] - out[:-1]) * rng.uniform(0, 0.25)
    out[-1] = grain * rng.uniform(0.6, 1.3) * np.exp(0.2 * noise(rng))
    return out


def _silt(rng: Generator, draft: Draft, index: int, spread: float) -> Floats:
    """Muddy water in an optical image: smooth, and of any colour."""
    out = _water(rng, draft, index, spread)
    out[:-1] += spread * column(rng.uniform(1, 6) + rng.normal(0, 1, len(out) - 1))
    return out


def _scar(rng: Generator, draft: Draft, index: int, spread: float) -> Floats:
    """The same ground in another colour, burnt or cleared, and more so in some places."""
    image = draft.images[index]
    bands, kept = len(image) - 1, rng.uniform(0.3, 1.15)
    middle = column(np.median(image[:-1, draft.valid], axis=1))
    shift = rng.normal(0, 1.2) + rng.normal(0, rng.uniform(0.3, 1.6), bands)
    shift *= rng.uniform(1, 4) / np.sqrt(np.mean(shift**2))
    severity = np.exp(rng.uniform(0.05, 0.35) * terrain(rng, between(rng, 2, 15)))
    burnt = middle + (image[:-1] - middle) * kept + spread * column(shift) * severity
    return np.vstack([burnt, image[-1:] * (kept + 0.1) * rng.uniform(0.8, 1.4)])


def _one_cover(rng: Generator, draft: Draft, index: int, spread: float) -> Floats:
    """Cells that look like one real cell, often an unusual one, or one that did change."""
    pool = draft.images[index][:, draft.valid]
    changed = draft.changed[draft.valid] > 0.9
    if changed.sum() > 40 and rng.random() < 0.5:
        pool = pool[:, changed]
    tried = pool[:, rng.integers(pool.shape[1], size=rng.choice([2, 30]))]
    model = tried[:, np.linalg.norm(tried - pool.mean(axis=1)[:, None], axis=0).argmax()]
    alike = np.argsort(np.linalg.norm(pool - model[:, None], axis=0))[: int(between(rng, 20, 300))]
    picks = alike[rng.integers(len(alike), size=(SIDE, SIDE))]
    return blur(pool[:, picks], rng.uniform(0.3, 0.8))


def _town(rng: Generator, draft: Draft, index: int, spread: float) -> Floats:
    """Bright and rough: roofs and bare soil."""
    image = draft.images[index]
    bands, rough = len(image) - 1, between(rng, 0.15, 1.3)
    level = np.median(image[:-1, draft.valid], axis=1)
    level += spread * (rng.uniform(0.7, 3.5) + rng.normal(0, 0.5, bands))
    roofs = standard(blur(noise(rng), rng.uniform(0.4, 1.2))) + 0.25 * noise(rng, bands)
    grain = float(np.median(image[-1, draft.valid])) + 0.6 * rough * spread
    texture = grain * np.exp(0.35 * noise(rng, 1))
    return np.vstack([column(level) + spread * rough * roofs, texture])


def _elsewhere(rng: Generator, draft: Draft, index: int, spread: float) -> Floats:
    """Other ground of the same image."""
    image = draft.images[index]
    nearest = ndimage.distance_transform_edt(~draft.valid, None, False, True)
    filled = image[:, nearest[0], nearest[1]]
    return np.roll(
        np.rot90(filled, int(rng.integers(1, 4)), (1, 2)), rng.integers(SIDE, size=2), (1, 2)
    )
