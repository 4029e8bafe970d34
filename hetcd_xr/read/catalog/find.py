"""Choosing the two passes."""

import os
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from datetime import date as Date
from itertools import islice
from typing import Any

import numpy as np
import xarray as xr

from ...errors import HetcdError, noting, unknown, warn
from ..band import Options
from ..layers.areas import Area, box, window_of
from ..pair import cloud_share, open_pair
from ..plan import plan
from ..sources import describe
from ..variables import ROLES, with_notes
from .search import Catalog, Pass

# The share of the box that a pass must show. Before an event a clearer one can be waited for.
_ENOUGH = {"before": 0.9, "after": 0.5}
_LEAST = 0.1
# Two or three months of Sentinel-2. An older image differs by its season.
_MOST_PASSES = 24
# In degrees: a ridge this far outside the box may still hide ground within it.
_MARGIN = 0.05


def find_pair(
    catalog: str | os.PathLike[str],
    *,
    bbox: Sequence[float],
    date: str | Date,
    before: str | None = None,
    after: str | None = None,
    **options: Any,
) -> xr.Dataset:
    """Choose two passes around a date from a STAC catalog, and open them over a box.

    The image before is the latest pass that shows nine tenths of the box clear of cloud, and for
    radar twice one from the same orbit. The image after is the first that shows half of it.

    Parameters
    ----------
    catalog
        ``"earth-search"``, ``"planetary-computer"``, ``"copernicus"``, the URL of a STAC API, or
        the path or URL of a static catalog.
    bbox
        (west, south, east, north), in longitude and latitude.
    date
        When the event began, as in ``"2023-09-06"`` or ``"2023-09-06T14:00"``. By default in UTC.
    before, after
        The collections. By default the catalog's Sentinel-2 and its Sentinel-1.
    **options
        As for `open_pair`. A GRD takes the catalog's Copernicus DEM, unless `dem` is given.

    Returns
    -------
    xarray.Dataset
        As from `open_pair`. The attributes ``before_items`` and ``after_items`` name the items.

    Raises
    ------
    HetcdError
        If no pass fits. The message names the collection and its nearest date.

    Examples
    --------
    >>> import hetcd_xr
    >>> bbox = (21.9, 39.35, 22.4, 39.65)
    >>> hetcd_xr.find_pair("planetary-computer", bbox=bbox, date="6 Sept")
    Traceback (most recent call last):
    hetcd_xr.errors.HetcdError: date must be year, month and day, as in 2023-09-06. Not '6 Sept'.
    """
    area, moment, storage = box(bbox), _moment(date), options.get("storage_options")
    finder = _Finder(Catalog.of(catalog, storage), area, moment, storage)
    with noting() as notes:
        later = finder.choose("after", after or finder.usual("radar"))
        passes = finder.choose("before", before or finder.usual("optical"), _orbit(later)), later
        if _orbit(passes[0]) and _orbit(later) and _orbit(passes[0]) != _orbit(later):
            warn(
                "No earlier radar pass has the orbit of the later one, so slopes and buildings "
                "will differ between them. Try another date, or an optical image before."
            )
    raw = any("schema-calibration" in key for each in passes for key in each.items[0].assets)
    if raw and "dem" not in options and (heights := finder.catalog.usual("dem")):
        options["dem"] = finder.catalog.items(heights, area.shape.buffer(_MARGIN)) or None
    sources: list[Any] = [each.items for each in passes]
    pair = open_pair(*sources, bbox=bbox, **options)
    for role, each in zip(ROLES, passes, strict=True):
        pair.attrs[f"{role}_items"] = ", ".join(item.id for item in each.items)
    pair.attrs |= with_notes(pair.attrs, notes)
    return pair


@dataclass(frozen=True)
class _Finder:
    catalog: Catalog
    area: Area
    date: datetime
    storage: dict[str, Any] | None

    def usual(self, kind: str) -> str:
        if name := self.catalog.usual(kind):
            return name
        raise HetcdError(
            f"{self.catalog.name} has no Sentinel collection of {kind} images. Name the "
            f"collections before and after, from: {', '.join(self.catalog.collections())}."
        )

    def choose(self, role: str, collection: str, orbit: object = None) -> Pass:
        """Take the nearest pass that shows enough, from `orbit` if any is. Or else the best."""
        passes: Iterable[Pass] = islice(self._passes(collection, role == "after"), _MOST_PASSES)
        seen: list[tuple[float, Pass]] = []
        for each in passes:
            seen.append((self._clear(each), each))
            if seen[-1][0] >= _ENOUGH[role] and (not orbit or _orbit(each) in (None, orbit)):
                share, chosen = seen[-1]
                break
        else:
            if not seen:
                raise self._nothing(collection, role)
            share, chosen = max(seen, key=lambda found: min(found[0], _ENOUGH[role]))
        said = f"{share:.0%} of the box, on {chosen.time:%Y-%m-%d}"
        if share < _LEAST:
            raise HetcdError(
                f"No pass of {collection} {role} {self.date:%Y-%m-%d} shows the box: the nearest "
                f"is of {seen[0][1].time:%Y-%m-%d}, and the best shows {said}. Under cloud, "
                "choose a collection of radar."
            )
        if share < _ENOUGH["before"]:
            warn(f"The pass of {collection} shows only {said}. Try another date or a smaller box.")
        return chosen

    def _passes(self, collection: str, onward: bool) -> Iterable[Pass]:
        return self.catalog.passes(collection, self.area.shape, self.date, onward)

    def _clear(self, found: Pass) -> float:
        """Return the share of the box that a pass shows, going by its cloud layer."""
        if _is_radar(found) or found.cover < _LEAST:
            return found.cover
        options = Options(self.storage)
        image = plan("the pass", describe(found.items, "the pass", options), options)
        grid = image.grid.crop(window_of(self.area.on(image.grid), image.grid))
        cloud = cloud_share(image, grid)
        if cloud is None:
            cloud = np.mean([i.properties.get("eo:cloud_cover") or 0 for i in found.items]) / 100
        return float(found.cover * (1 - cloud))

    def _nothing(self, collection: str, role: str) -> HetcdError:
        lack = f"{collection} has no pass over the box"
        if other := next(iter(self._passes(collection, role != "after")), None):
            return HetcdError(
                f"{lack} {'on or after' if role == 'after' else role} {self.date:%Y-%m-%d}. Its "
                f"nearest is of {other.time:%Y-%m-%d}. Choose another date or collection."
            )
        if collection not in (held := self.catalog.collections()):
            return unknown("collection", collection, held)
        return HetcdError(f"{lack} on any date. Check that the box is west, south, east, north.")


def _is_radar(found: Pass) -> bool:
    return any(key.startswith("sar:") for key in found.items[0].properties)


def _orbit(found: Pass) -> object:
    """Name the track from which radar looked."""
    facts = found.items[0].properties
    track = facts.get("sat:relative_orbit") or facts.get("sat:orbit_state")
    return track if _is_radar(found) else None


def _moment(date: object) -> datetime:
    try:
        moment = datetime.fromisoformat(str(date).strip())
    except ValueError:
        raise HetcdError(
            f"date must be year, month and day, as in 2023-09-06. Not {date!r}."
        ) from None
    return moment.astimezone(UTC) if moment.tzinfo else moment.replace(tzinfo=UTC)
