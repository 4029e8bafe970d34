"""Choosing the passes of a catalog around a date, and opening them."""

import os
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, fields, replace
from datetime import date as Date
from datetime import datetime, timedelta
from itertools import islice, takewhile
from typing import Any

import xarray as xr

from ...errors import HetcdError, noting, unknown, warn
from ...record.record import Call, Record
from ..band import ONE_PASS
from ..layers.areas import Area, box
from ..layers.exclude import wants_slope
from ..pair import Opening, open_pairs
from ..series import moment, pairs_of, series_of
from ..variables import with_notes
from .coverage import clear_share, is_radar
from .search import Catalog, Pass

# The share of the box that a pass must show. Before an event a clearer one can be waited for.
_ENOUGH = {"before": 0.9, "after": 0.5}
_LEAST = 0.1
# Two or three months of Sentinel-2. An older image differs by its season.
_MOST_PASSES = 24
# A pass that is more days than this from the date may not show the event, or shows a season too.
_FAR = {"before": 90, "after": 30}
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
    call = Call.of(
        find_pair, catalog=catalog, bbox=bbox, date=date, before=before, after=after, **options
    )
    finder = _Finder.of(catalog, bbox, date, options)
    with noting() as notes:
        later = finder.choose("after", after or finder.usual("radar"))
        earlier = finder.before(before, [later])
    return finder.opened(call, earlier, [later], options, notes)[""]


def find_series(
    catalog: str | os.PathLike[str],
    *,
    bbox: Sequence[float],
    date: str | Date,
    until: str | Date,
    before: str | None = None,
    after: str | Sequence[str] | None = None,
    **options: Any,
) -> xr.DataTree:
    """Open every pass of a STAC catalog from a date on, with one image before it.

    A pass that shows less than a tenth of the box is left out, with a warning.

    Parameters
    ----------
    catalog, bbox, date, before, **options
        As for `find_pair`.
    until
        The last day, which is included.
    after
        The collection, or several, as for radar and optical passes together.

    Returns
    -------
    xarray.DataTree
        As from `open_series`.

    Examples
    --------
    >>> import hetcd_xr
    >>> bbox = (21.9, 39.35, 22.4, 39.65)
    >>> hetcd_xr.find_series("planetary-computer", bbox=bbox, date="2023-09-06", until="2023-08-01")
    Traceback (most recent call last):
    hetcd_xr.errors.HetcdError: until is 2023-08-01, which is before the date. Give a later day.
    """
    given = {"bbox": bbox, "date": date, "until": until, "before": before, "after": after}
    call, end = Call.of(find_series, catalog=catalog, **given, **options), moment(until)
    end += timedelta(days=end.time() == datetime.min.time())
    if end <= moment(date):
        raise HetcdError(f"until is {until}, which is before the date. Give a later day.")
    finder = _Finder.of(catalog, bbox, date, options)
    with noting() as notes:
        collections = [after] if isinstance(after, str) else after or [finder.usual("radar")]
        later = [each for name in collections for each in finder.until(name, end)]
        earlier = finder.before(before, later)
    return xr.DataTree.from_dict(finder.opened(call, earlier, later, options, notes))


def open_passes(record: Record, storage: dict[str, Any] | None) -> dict[str, xr.Dataset]:
    """Open the very items that a run chose, whatever the catalog has gained since."""
    assert record.opened is not None
    options = record.opened.arguments | {"storage_options": storage}
    finder = _Finder.of(options.pop("catalog"), options.pop("bbox"), options.pop("date"), options)
    for name in ("until", "before", "after"):
        options.pop(name, None)
    earlier, *later = (finder.again(**told) for told in record.passes)
    return finder.opened(record.opened, earlier, later, options, [])


@dataclass(frozen=True)
class _Finder:
    catalog: Catalog
    bbox: Sequence[float]
    area: Area
    date: datetime
    storage: dict[str, Any] | None

    @classmethod
    def of(cls, catalog: Any, bbox: Any, date: object, options: dict[str, Any]) -> "_Finder":
        names = [each.name for each in fields(Opening)]
        for name in options.keys() - {*names, "until", "before", "after"}:
            raise unknown("option", name, names)
        area, start, storage = box(bbox), moment(date), options.get("storage_options")
        return cls(Catalog.of(catalog, storage), bbox, area, start, storage)

    def opened(
        self,
        call: Call,
        earlier: Pass,
        later: list[Pass],
        options: dict[str, Any],
        notes: list[str],
    ) -> dict[str, xr.Dataset]:
        """Open the passes as pairs by their dates, with the catalog's DEM if they need one."""
        options, passes = {**options, "bbox": self.bbox}, [earlier, *later]
        raw = any("schema-calibration" in key for each in passes for key in each.items[0].assets)
        needed = (raw or wants_slope(options.get("exclude"))) and "dem" not in options
        if needed and (heights := self.catalog.usual("dem")):
            options["dem"] = self.catalog.items(heights, self.area.shape.buffer(_MARGIN)) or None
        later = sorted(later, key=lambda each: each.time)
        if call.function == "find_pair":
            pairs = open_pairs(
                earlier.items, {"": (later[0].items, None)}, Opening(**options), call
            )
        else:
            dated = {each.time: each.items for each in later}
            pairs = pairs_of(series_of(earlier.items, dated, call, options))
        told = tuple(
            {"collection": each.collection, "time": each.time.isoformat(), "ids": each.ids}
            for each in (earlier, *later)
        )
        files = [item.get_self_href() or "" for each in passes for item in each.items]
        for pair, own in zip(pairs.values(), later, strict=True):
            record = Record.of(pair.attrs).reading(filter(os.path.isfile, files))
            pair.attrs |= {
                "before_items": ", ".join(earlier.ids),
                "after_items": ", ".join(own.ids),
            }
            pair.attrs |= with_notes(pair.attrs, notes) | replace(record, passes=told).attrs
        return pairs

    def again(self, collection: str, time: str, ids: list[str]) -> Pass:
        start = moment(time)
        found = self.catalog.items(
            collection, self.area.shape, (start - ONE_PASS, start + 3 * ONE_PASS)
        )
        named = {item.id: item for item in found}
        if gone := [name for name in ids if name not in named]:
            raise HetcdError(f"{self.catalog.name} no longer has the item {gone[0]}.")
        return Pass([named[name] for name in ids], collection, start, start, 1)

    def before(self, collection: str | None, later: list[Pass]) -> Pass:
        """Choose the image before. For radar twice, prefer the orbit of the first pass after."""
        orbits = [orbit for orbit in map(_orbit, later) if orbit]
        earlier = self.choose(
            "before", collection or self.usual("optical"), next(iter(orbits), None)
        )
        if _orbit(earlier) and set(orbits) - {_orbit(earlier)}:
            warn(
                "No earlier radar pass has the orbit of the later one, so slopes and buildings "
                "will differ between them. Try another date, or an optical image before."
            )
        return earlier

    def until(self, collection: str, end: datetime) -> list[Pass]:
        """Return every pass from the date to the `end` that shows some of the box."""
        found = list(takewhile(lambda each: each.time < end, self._passes(collection, True, end)))
        shown = [each for each in found if clear_share(each, self.area, self.storage) >= _LEAST]
        if not shown:
            raise HetcdError(
                f"No pass of {collection} shows the box from {self.date:%Y-%m-%d} to the end. "
                "Choose a later `until`, or under cloud a collection of radar."
            )
        if hidden := [f"{each.time:%Y-%m-%d}" for each in found if each not in shown]:
            warn(f"Leaving out {collection} of {', '.join(hidden)}, which hardly shows the box.")
        return shown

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
            seen.append((clear_share(each, self.area, self.storage), each))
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
        days = abs((chosen.time if role == "after" else chosen.end) - self.date).days
        if days > _FAR[role]:
            warn(
                f"The pass of {collection} is of {chosen.time:%Y-%m-%d}, {days} days {role} the "
                "date, so the map may show a season and not the event. Try another collection."
            )
        return chosen

    def _passes(self, collection: str, onward: bool, end: datetime | None = None) -> Iterable[Pass]:
        return self.catalog.passes(collection, self.area.shape, self.date, onward, end)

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


def _orbit(found: Pass) -> object:
    """Name the track from which radar looked."""
    facts = found.items[0].properties
    track = facts.get("sat:relative_orbit") or facts.get("sat:orbit_state")
    return track if is_radar(found) else None
