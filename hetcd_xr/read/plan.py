"""Planning: how bands become one image. Nothing here reads a pixel.

Bands of one name are a mosaic, whatever their extents, and different names are stacked. A quality
layer goes with the measurements that it came with.
"""

import os
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import reduce
from itertools import groupby
from pathlib import PurePath
from typing import NamedTuple

from ..core.pixels.radiometry import MODALITIES
from ..errors import HetcdError, unknown
from ..geo.grid import Grid
from .align.common_grid import common_grid, grounds_of, reconcile, union_grid
from .band import Band, Label, Options, check_band_count, choose
from .producers import GUESS, MEASUREMENT, QUALITY, band_in
from .values.collar import Collar


class Piece(NamedTuple):
    """Bands on one grid, and the quality layers that mask them."""

    grid: Grid
    bands: tuple[Band, ...]
    quality_masks: tuple[Band, ...]


@dataclass(frozen=True)
class Findings:
    """What only pixels could tell: a collar, a factor to dB, and bands that measure nothing."""

    collar: Collar | None = None
    scale: float = 1
    dropped: tuple[int, ...] = ()


@dataclass(frozen=True)
class Plan:
    """One image.

    Attributes
    ----------
    layers
        These are stacked. Each is a mosaic of pieces, the first on top.
    labels, unused
        The name or number of each band that is used, and the bands that are not.
    grid
        The coarsest of the layers' grids, where they all lie.
    chosen
        Whether the user chose the bands, so that none may be left out.
    findings
        None until a sample has been measured.
    caveats
        Warnings for whoever uses it.
    """

    name: str
    layers: tuple[tuple[Piece, ...], ...]
    labels: tuple[Label, ...]
    unused: tuple[Band, ...]
    grid: Grid
    modality: str | None
    clouds: bool
    caveats: tuple[str, ...]
    chosen: bool
    findings: Findings | None = None

    @property
    def pieces(self) -> list[Piece]:
        return [piece for layer in self.layers for piece in layer]

    @property
    def bands(self) -> list[Band]:
        """The first tile's band for each label."""
        return [band for layer in self.layers for band in layer[0].bands]

    @property
    def sure(self) -> bool:
        """Whether its missing pixels are known, so that no collar need be looked for."""
        return all(band.fills is not None for piece in self.pieces for band in piece.bands)

    def with_bands(self, change: Callable[[Band], Band]) -> "Plan":
        """Amend every band that is used."""
        layers = tuple(
            tuple(piece._replace(bands=tuple(map(change, piece.bands))) for piece in layer)
            for layer in self.layers
        )
        return replace(self, layers=layers)

    def placed_on(self, grid: Grid) -> "Plan":
        """Lend it the georeferencing that it lacks."""
        layers = tuple(
            tuple(p._replace(grid=grid if p.grid == self.grid else p.grid) for p in layer)
            for layer in self.layers
        )
        return replace(self, grid=grid, layers=layers)


def plan(role: str, bands: Sequence[Band], options: Options) -> Plan:
    """Choose and arrange the bands. `role` is what messages call an image of several sources."""
    sources = {band.product or band.pixels.name for band in bands}
    name = next(iter(sources)) if len(sources) == 1 else role
    alone = len({id(band.pixels) for band in bands}) == 1
    if options.nodata is not None:
        bands = [replace(band, fills=(options.nodata,)) for band in bands]
    mosaics = _by_name(name, bands)
    labels = [
        mosaic[0].name or (None if alone else mosaic[0].alias) or number
        for number, mosaic in enumerate(mosaics, 1)
    ]
    measuring = [i for i, m in enumerate(mosaics) if m[0].row.role == MEASUREMENT and m[0].usual]
    sorting = options.picture and bool(measuring)
    if options.bands is not None:
        chosen = choose(name, [_spellings(m[0], alone) for m in mosaics], options.bands)
    else:
        chosen = measuring if sorting else list(range(len(mosaics)))
    check_band_count(name, len(chosen))
    used = [mosaics[i] for i in chosen]
    _check_complete(name, used)
    quality = [b for b in bands if sorting and b.row.role == QUALITY]
    quality = [b for b in quality if options.clouds or (b.row.missing and b.usual)]
    layers = _layers(used, bands, quality)
    grids = [union_grid(name, [piece.grid for piece in layer]) for layer in layers]
    unused = tuple(mosaic[0] for i, mosaic in enumerate(mosaics) if i not in chosen)
    return Plan(
        name,
        layers,
        tuple(labels[i] for i in chosen),
        unused,
        reduce(lambda a, b: a if a == b else common_grid(name, a, "another band of it", b), grids),
        _modality(options.modality, used[0][0]),
        options.clouds,
        _caveats(name, used, () if options.bands else unused),
        options.bands is not None or not options.picture,
    )


def _spellings(band: Band, alone: bool) -> list[str]:
    """A file in a list also answers to its own name."""
    stem = None if alone or band.product else PurePath(band.pixels.name).stem
    return [n for n in (band.name, band.alias, band_in(band.name or ""), stem) if n]


def _by_name(name: str, bands: Sequence[Band]) -> list[list[Band]]:
    """Group the bands. One without a name goes by its place among those on its ground."""
    uses = Counter((id(band.pixels), band.key) for band in bands)
    named = [bool(band.key) and uses[id(band.pixels), band.key] == 1 for band in bands]
    grounds = [0] * len(bands) if all(named) else grounds_of([b.pixels.grid for b in bands])
    by_place = len(set(grounds)) > 1
    counts: Counter[int] = Counter()
    mosaics: dict[object, list[Band]] = {}
    for band, has_name, ground in zip(bands, named, grounds, strict=True):
        goes_by_name = has_name and not (by_place and band.row.role == MEASUREMENT)
        counts[ground] += not goes_by_name
        mosaics.setdefault(band.key if goes_by_name else counts[ground], []).append(band)
    return list(mosaics.values())


def _check_complete(name: str, mosaics: list[list[Band]]) -> None:
    """Refuse a tile that has only some of another's bands."""
    members = [(place, band) for place, mosaic in enumerate(mosaics) for band in mosaic]
    held: dict[int, tuple[Band, set[int]]] = {}
    grounds = grounds_of([band.pixels.grid for _, band in members])
    for (place, band), ground in zip(members, grounds, strict=True):
        held.setdefault(ground, (band, set()))[1].add(place)
    first, full = max(held.values(), key=lambda tile: len(tile[1]))
    for band, own in held.values():
        if own & full and own != full:
            raise HetcdError(
                f"{first.pixels.name} and {band.pixels.name} show different ground of {name}, but "
                f"have {len(full)} and {len(own)} bands. Give every tile the same bands."
            )


def _layers(
    used: list[list[Band]], bands: Sequence[Band], quality: list[Band]
) -> tuple[tuple[Piece, ...], ...]:
    """Join neighbouring bands whose tiles lie and are masked alike, so they are warped as one."""
    first = used[0][0].pixels
    with_data = {b.product or id(b.pixels) for b in bands if b.row.role == MEASUREMENT}
    loose = [b for b in quality if (b.product or id(b.pixels)) not in with_data]

    def setting(band: Band) -> tuple[Grid, tuple[Band, ...]]:
        own = [
            q for q in quality if (q.product or id(q.pixels)) == (band.product or id(band.pixels))
        ]
        grid = reconcile(band.pixels.name, band.pixels.grid, first.name, first.grid)[0]
        return grid, (*own, *_nearest(band, loose))

    return tuple(
        tuple(
            Piece(grid, tile, quality_masks)
            for (grid, quality_masks), tile in zip(settings, zip(*run, strict=True), strict=True)
        )
        for settings, run in groupby(used, lambda mosaic: list(map(setting, mosaic)))
    )


def _nearest(band: Band, loose: list[Band]) -> list[Band]:
    """Of the quality files in a list, take those on a band's ground that are named most like it."""
    ground, *grounds = grounds_of([each.pixels.grid for each in (band, *loose)])
    here = [each for each, own in zip(loose, grounds, strict=True) if own == ground] or loose
    own_name = band.pixels.name
    likeness = {q: len(os.path.commonprefix([q.pixels.name, own_name])) for q in here}  # noqa: RUF071
    return [q for q in here if all(likeness[q] >= likeness[r] for r in here if r.key == q.key)]


def _modality(given: object, band: Band) -> str | None:
    given = band.modality if given is None else given
    name = given.strip().lower() if isinstance(given, str) else given
    if name is not None and name not in MODALITIES:
        raise unknown("modality", given, MODALITIES)
    return name


def _caveats(name: str, used: list[list[Band]], unused: Sequence[Band]) -> tuple[str, ...]:
    said = [band.caveat for mosaic in used for band in mosaic if band.caveat]
    # A band that its product does not use by default is known, whatever it sounds like.
    if guessed := [str(b.name or b.alias) for b in unused if b.row is GUESS and b.usual]:
        said.append(
            f"Going by the name, {', '.join(guessed)} of {name} is no measurement, so it is not "
            "used. Ask for it with `bands`, or give it as `mask` if it marks bad ground."
        )
    days = sorted({band.date[:10] for band in used[0] if band.date})
    if len(days) > 1:
        said.append(
            f"{name} is a mosaic of {days[0]} to {days[-1]}, in which the first file with data "
            "wins. Give the files of one date if the ground changed between them."
        )
    return tuple(dict.fromkeys(said))
