"""A list of images as one: bands where they show the same ground, and else a mosaic."""

from collections.abc import Sequence
from dataclasses import replace
from functools import reduce
from pathlib import Path

import shapely

from ..errors import HetcdError
from .align.common_grid import common_grid, place, reconcile
from .align.mosaic import footprint, union_grid
from .bands import Bands, Label, band_in, choose_bands, matching_order
from .image import Image, stack
from .probe import examined

# Images that share this much of their joint ground are bands.
_SAME_GROUND = 0.8


def stacked(name: str, images: Sequence[Image]) -> Image:
    """Join bands, on the coarsest of their grids if those differ."""
    first = images[0]
    grids = [reconcile(image.name, image.grid, first.name, first.grid)[0] for image in images]
    if all(grid == first.grid for grid in grids):
        return stack(name, images)
    grid = reduce(lambda a, b: common_grid(name, a, "another of its bands", b), grids)
    return stack(
        name, [place(replace(i, grid=g), grid) for i, g in zip(images, grids, strict=True)]
    )


def layers_of(role: str, images: Sequence[Image]) -> list[Image]:
    """Sort a list into mosaics of one band or more each, to be stacked."""
    images = [_named(image) for image in images]
    grids = {image.grid for image in images}
    if len(grids) == 1 or not all(grid.placed for grid in grids):
        return images
    outlines = [footprint(image.grid, images[0].grid) for image in images]
    grounds: list[list[Image]] = []
    seen: list[shapely.Geometry] = []
    for image, outline in zip(images, outlines, strict=True):
        shared = shapely.area(shapely.intersection(seen, outline))
        same = (shared > _SAME_GROUND * (shapely.area(seen) + outline.area - shared)).nonzero()[0]
        if not len(same):
            seen.append(outline)
            grounds.append([])
        grounds[same[0] if len(same) else -1].append(image)
    if len(grounds) == 1:
        return images
    by_name: dict[tuple[str, ...], list[Image]] = {}
    for image in images:
        by_name.setdefault(tuple(sorted(map(str, image.bands))), []).append(image)
    if all(isinstance(image.bands[0], str) for image in images) and len(by_name) > 1:
        return [mosaic(role, tiles) for tiles in by_name.values()]
    return [mosaic(role, [stacked(role, bands) for bands in grounds])]


def chosen(role: str, layers: Sequence[Image], bands: Bands) -> Image:
    """Stack the wanted bands. A file of one band also answers to its own name."""
    owners = [(layer, i) for layer in layers for i in range(len(layer.bands))]
    offered: list[Label] = [
        label if isinstance(label := layer.bands[i], str) else number
        for number, (layer, i) in enumerate(owners, 1)
    ]
    stems = [Path(layer.name).stem for layer, _ in owners]
    wanted = bands and [stems.index(band) + 1 if band in stems else band for band in bands]
    picked = [owners[place] for place in choose_bands(role, offered, wanted)]
    if len(layers) == 1:
        image = layers[0].selected([i for _, i in picked])
    else:
        image = stacked(
            role, layers if bands is None else [each.selected([i]) for each, i in picked]
        )
    return replace(image, offered=tuple(offered))


def mosaic(role: str, tiles: Sequence[Image]) -> Image:
    """Join tiles on the pixels of the first. Where they overlap, the first with data wins."""
    first = tiles[0]
    if len(tiles) == 1:
        return first
    grid = union_grid(role, [tile.grid for tile in tiles])
    outlines = [footprint(tile.grid, grid) for tile in tiles]
    pairs = shapely.STRtree(outlines).query(shapely.buffer(outlines, -1), "intersects")
    covering, parts = set(pairs.min(axis=0)[pairs[0] != pairs[1]].tolist()), []
    for index, tile in enumerate(tiles):
        if len(tile.bands) != len(first.bands):
            raise HetcdError(
                f"{first.name} and {tile.name} show different ground, but have {len(first.bands)} "
                f"and {len(tile.bands)} bands. Give every tile of a mosaic the same bands."
            )
        tile = tile.selected(matching_order(first.bands, tile.bands) or range(len(tile.bands)))
        # An undeclared collar would hide the tile beneath it.
        parts.append(examined(tile, modality=False)[0] if index in covering else tile)
    whole = replace(
        first,
        name=role,
        parts=tuple(parts),
        clouds=tuple(layer for tile in tiles for layer in tile.clouds),
        settled=all(tile.settled for tile in tiles),
    )
    return replace(place(whole, grid), parts=whole.parts)


def _named(image: Image) -> Image:
    """Name a lone band for its file, as Sentinel-2's and Landsat's are."""
    label = band_in(Path(image.name).name) if image.bands == (1,) else None
    return replace(image, bands=(label,)) if label else image
