"""Differences that are no change: other sensors, stretches, drift, shifts, noise and cloud."""

import numpy as np
from numpy.random import Generator

from hetcd_xr.core.arrays import Floats

from .draft import Draft, between, blur, column, noise, ramp, slanted, standard, terrain


def other_sensor(rng: Generator, draft: Draft, index: int) -> None:
    """Replace an image by a random smooth function of its bands and its texture."""
    image, radar = draft.images[index], rng.random() < 0.4
    seen = image[:, draft.valid]
    inputs = (image - column(seen.mean(axis=1))) / column(seen.std(axis=1) + 0.01)
    inputs[-1] = blur(inputs[-1], 0.8) * rng.uniform(0, 0.8)
    first = rng.normal(0, rng.uniform(0.4, 1.1) / np.sqrt(len(image)), (8, len(image)))
    hidden = np.tanh(np.tensordot(first.astype("f4"), inputs, 1) + column(rng.normal(0, 0.7, 8)))
    bands = rng.choice([1, 1, 2]) if radar else rng.choice([1, 3, 3, 4])
    second = rng.normal(size=8) + rng.uniform(0.2, 1) * rng.normal(size=(bands, 8))
    out = np.tensordot(second.astype("f4"), hidden, 1)
    seen = out[:, draft.valid]
    out = 0.5 + 0.15 * (out - column(seen.mean(axis=1))) / column(seen.std(axis=1) + 1e-3)
    edges = np.hypot(*np.gradient(out.mean(axis=0)))
    own = image[-1] / (image[-1, draft.valid].mean() + 1e-3)
    grain = between(rng, 0.04, 0.2) if radar else between(rng, 0.005, 0.05)
    texture = np.hypot(0.6 * edges, grain * (1 if radar else own)) * np.exp(0.15 * noise(rng))
    out += grain * rng.uniform(0.2, 0.5) * noise(rng, bands)
    draft.images[index], draft.radar[index] = np.vstack([out, texture[None]]), radar


def fewer_bands(rng: Generator, draft: Draft, indices: list[int]) -> None:
    """Keep the same few bands of some images, or only their mean."""
    count = len(draft.images[indices[0]]) - 1
    kept = rng.permutation(count)[: rng.integers(1, count + 1)]
    grey = rng.random() < 0.25
    for index in indices:
        image = draft.images[index]
        bands = image[:-1].mean(axis=0, keepdims=True) if grey else image[kept]
        draft.images[index] = np.vstack([bands, image[-1:]])


def restretch(rng: Generator, draft: Draft, indices: list[int], strength: float) -> None:
    """Bend and scale the bands of some images alike."""
    bands = len(draft.images[indices[0]]) - 1
    power = float(np.exp(rng.normal(0, 0.45 * strength)))
    gain = np.exp(strength * (rng.normal(0, 0.25) + rng.normal(0, 0.12, bands)))
    offset = strength * (rng.normal(0, 0.08) + rng.normal(0, 0.03, bands))
    for index in indices:
        image = draft.images[index]
        # A straight line continues the curve below black.
        base = np.maximum(image[:-1], -0.1) + 0.3
        slope = column(gain) * power * base ** (power - 1)
        bent = column(gain) * base**power + slope * np.minimum(image[:-1] + 0.1, 0)
        texture = image[-1] * slope.mean(axis=0)
        draft.images[index] = np.vstack([bent - 0.3 + column(offset), texture[None]])


def degrade(rng: Generator, draft: Draft, index: int) -> None:
    """Add some of: drift, haze, a shift of up to a cell, blur, noise and a change of season."""
    image, spread = draft.images[index].copy(), draft.spread(index)
    if rng.random() < 0.24:
        drift = rng.uniform(0.1, 0.45) * ramp(rng, draft.places)
        if draft.radar[index]:
            image[:-1] += 2.5 * spread * drift
        else:
            image *= np.exp(drift)
            image[:-1] += rng.uniform(0, 0.4) * np.expm1(drift)
    if rng.random() < 0.15:
        image[:-1] += spread * rng.uniform(0.05, 0.3) * terrain(rng, between(rng, 20, 80), 0.8)
    if rng.random() < 0.2:
        for axis in (1, 2):
            moved = np.roll(image, way := rng.choice([-1, 1]), axis)
            image += rng.uniform(0, 0.7) * np.roll(draft.valid, way, axis - 1) * (moved - image)
    if rng.random() < 0.12:
        sigma = rng.uniform(0.4, 0.9)
        image = blur(image * draft.valid, sigma) / (blur(draft.valid.astype("f4"), sigma) + 1e-6)
        image[-1] *= rng.uniform(0.3, 1)
    if rng.random() < 0.2:
        grain = spread * between(rng, 0.1, 1.5 if draft.radar[index] else 0.5)
        image[:-1] += grain * rng.uniform(0.2, 0.4) * noise(rng, len(image) - 1)
        image[-1] = np.hypot(image[-1], grain * np.exp(0.15 * noise(rng)))
    if rng.random() < 0.15:
        mixing = np.eye(len(image) - 1) + rng.normal(0, 0.2, (len(image) - 1,) * 2)
        middle = column(image[:-1, draft.valid].mean(axis=1))
        image[:-1] = middle + np.tensordot(mixing.astype("f4"), image[:-1] - middle, 1)
    draft.images[index] = image


def other_crops(rng: Generator, draft: Draft, index: int) -> None:
    """Give every field another brightness and colour, as a season or a harvest does."""
    image, (along, across) = draft.images[index], slanted(rng)
    side, bands = between(rng, 3, 16), len(image) - 1
    row = np.floor((along + side * 0.4 * terrain(rng, 25, 0.5)) / side).astype(int)
    place = np.floor(across / (side * between(rng, 0.6, 3)) + rng.random(64)[row % 64]).astype(int)
    table = rng.normal(size=(1, 32, 32)) + 0.6 * rng.normal(size=(bands, 32, 32))
    # Water and other extremes have no crops.
    brightness = standard(image[:-1].mean(axis=0))
    farmed = (1 - draft.changed) / (1 + (brightness / 1.6) ** 4)
    step = blur(table[:, row % 32, place % 32].astype(np.float32), 0.5) * farmed
    step *= draft.spread(index) * rng.uniform(0.2, 0.6 if draft.comparable else 1.1)
    edges = 0.5 * np.hypot(*np.gradient(step.mean(axis=0)))
    draft.images[index] = np.vstack([image[:-1] + step, np.hypot(image[-1:], edges)])


def cloud(rng: Generator, draft: Draft, index: int) -> None:
    """Add clouds with soft edges, and their shadows. What they hide has no label."""
    image = draft.images[index]
    height = terrain(rng, between(rng, 4, 30), rng.uniform(0.8, 1.5))
    base = np.quantile(height, 1 - between(rng, 0.02, 0.35))
    opacity = (1 - np.exp(-np.maximum(height - base, 0) / between(rng, 0.3, 1.5))) ** 1.3
    shade = rng.uniform(0, 0.7) * np.roll(opacity, rng.integers(-9, 10, 2), (0, 1))
    white = np.quantile(image[:-1, draft.valid], 0.99) + draft.spread(index) * between(rng, 1, 10)
    out = image * (1 - shade) * (1 - opacity)
    out[:-1] += opacity * white * column(rng.uniform(0.85, 1.1, len(image) - 1))
    out[-1] += 0.35 * white * np.hypot(*np.gradient(opacity))
    draft.images[index] = out.astype(np.float32)
    draft.known = draft.known * ((opacity < 0.3) | (draft.changed < 0.1))


def holes(rng: Generator, draft: Draft) -> None:
    """Take data away, as a cloud mask or the edge of a swath does, or leave a small box."""
    height: Floats = terrain(rng, between(rng, 3, 40)) + rng.choice([0, 3]) * ramp(
        rng, draft.places
    )
    kept = draft.valid & (height < np.quantile(height, rng.uniform(0.6, 0.97)))
    if rng.random() < 0.35:
        kept = draft.valid & (np.indices(kept.shape) < column(rng.uniform(20, 65, 2))).all(axis=0)
    draft.valid = kept if kept.mean() > 0.06 else draft.valid
