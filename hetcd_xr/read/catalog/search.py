"""A STAC API or a static catalog, and its items over a box as passes of a satellite."""

import os
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import datetime, timedelta
from itertools import pairwise
from typing import Any, NamedTuple

import pystac
import shapely
import shapely.affinity
from pystac_client import Client
from pystac_client.stac_api_io import StacApiIO

from ...errors import HetcdError, unknown
from ...remote.faults import reading
from ...remote.location import Location
from ...remote.providers import PROVIDERS, Provider
from ...remote.web import fetch

# The searches reach this many days from the date, in turn. The last reaches every satellite.
_DAYS = (0, 16, 64, 256, 1024, 4096, 25_000)
# The items of one pass follow each other within seconds, and the next orbit is 100 minutes later.
_GAP = timedelta(minutes=10)


class Pass(NamedTuple):
    """The items of one overflight, and the share of the box that they cover."""

    items: list[pystac.Item]
    time: datetime
    cover: float


class _Requests(StacApiIO):
    """Sends pystac's requests our way, with its retries, credentials and redaction."""

    def __init__(self, storage: dict[str, Any] | None) -> None:
        super().__init__()
        self.storage = storage

    def request(
        self, href: str, method: str | None = None, headers: Any = None, parameters: Any = None
    ) -> str:
        place = Location.of(href, self.storage)
        with reading(place):
            if not place.web:
                return place.read().decode()
            body = {"json" if method == "POST" else "params": parameters}
            given = (self.storage or {}).get("headers") or {}
            return fetch(method or "GET", href, headers=given | (headers or {}), **body)


@dataclass(frozen=True)
class Catalog:
    """An open catalog. Its `provider` is known if it has a short name."""

    name: str
    client: Client
    provider: Provider | None

    @classmethod
    def of(cls, source: str | os.PathLike[str], storage: dict[str, Any] | None) -> "Catalog":
        url = os.fspath(source)
        known = (p for name, p in PROVIDERS.items() if url.rstrip("/") in (name, p.url))
        if provider := next(known, None):
            url = provider.url
        elif "://" not in url:
            url = os.path.expanduser(url)
            url = os.path.join(url, "catalog.json") if os.path.isdir(url) else url
            if not os.path.exists(url):
                raise unknown("catalog", source, [*PROVIDERS, "a URL", "a catalog.json"])
        with _understanding(url):
            return cls(url, Client.from_file(url, stac_io=_Requests(storage)), provider)

    def collections(self) -> list[str]:
        with _understanding(self.name):
            listed = self.client.get_collections() if self._searches else self._static_collections()
            return [collection.id for collection in listed]

    def usual(self, kind: str) -> str | None:
        """Name its collection of one of the kinds in `Provider`, if it has one."""
        if self.provider:
            return str(getattr(self.provider, kind))
        names, held = {getattr(p, kind) for p in PROVIDERS.values()}, self.collections()
        # Radar that is corrected already sorts last.
        return max(names.intersection(held), default=None)

    def items(self, collection: str, area: shapely.Geometry, span: Any = None) -> list[pystac.Item]:
        """Find the items that touch an area, between two times if any are given."""
        west, south, east, north = area.bounds
        west, east = (lon - 360 * (lon > 180) + 360 * (lon < -180) for lon in (west, east))
        with _understanding(self.name):
            if self._searches:
                query = {"bbox": (west, south, east, north), "datetime": span, "limit": 100}
                found = self.client.search(collections=[collection], **query).items()
            else:
                named = [c for c in self._static_collections() if c.id == collection]
                found = pystac.Catalog.get_items(named[0] if named else self.client, recursive=True)
                found = (item for item in found if named or item.collection_id == collection)
            touching = [item for item in found if _footprint(item).intersects(area)]
        return [item for item in touching if not span or span[0] <= _time(item) <= span[1]]

    def passes(
        self, collection: str, area: shapely.Geometry, date: datetime, onward: bool
    ) -> Iterator[Pass]:
        """Yield the passes on or after a date, or else before it, the nearest first."""
        for near, far in pairwise(_DAYS):
            start, stop = sorted(date + timedelta(n if onward else -n) for n in (near, far))
            items = self.items(collection, area, (start - 2 * _GAP, stop + 2 * _GAP))
            found = [each for each in _grouped(items, area) if start <= each.time < stop]
            yield from sorted(found, key=lambda each: abs(each.time - date))

    @property
    def _searches(self) -> bool:
        return self.client.conforms_to("ITEM_SEARCH")

    def _static_collections(self) -> list[pystac.Catalog]:
        nodes: list[pystac.Catalog] = [self.client]
        for node in nodes:
            nodes += node.get_children()
        return nodes[1:] or nodes


@contextmanager
def _understanding(name: str) -> Iterator[None]:
    with warnings.catch_warnings(), reading(name):
        warnings.filterwarnings("ignore", module="pystac")
        try:
            yield
        except (pystac.STACError, pystac.STACTypeError, ValueError, KeyError) as error:
            if isinstance(ours := error.__cause__ or error, HetcdError):
                raise ours from None
            raise HetcdError(f"{name} is no STAC catalog, or a damaged one: {error}.") from None


def _time(item: pystac.Item) -> datetime:
    time = item.datetime or item.common_metadata.start_datetime
    return time or datetime.fromisoformat(item.properties["datetime"])


def _footprint(item: pystac.Item) -> shapely.Geometry:
    """Repeat an item's outline a turn to either side, for boxes astride the antimeridian."""
    shape = shapely.geometry.shape(item.geometry) if item.geometry else shapely.Polygon()
    turns = (shapely.affinity.translate(shapely.make_valid(shape), x) for x in (-360, 0, 360))
    return shapely.union_all(list(turns))


def _grouped(items: list[pystac.Item], area: shapely.Geometry) -> Iterator[Pass]:
    def platform(item: pystac.Item) -> str:
        return str(item.properties.get("platform")).lower()

    groups: list[list[pystac.Item]] = []
    for item in sorted(items, key=lambda item: (platform(item), _time(item))):
        last = groups[-1][-1] if groups else None
        if not last or platform(last) != platform(item) or _time(item) - _time(last) > _GAP:
            groups.append([])
        groups[-1].append(item)
    for group in groups:
        kept: list[pystac.Item] = []
        left = area
        # The newest processing of a tile has the later name, and the older then adds nothing.
        parts = {item.id: _footprint(item).intersection(area) for item in group}
        for item in sorted(group, key=lambda i: (round(parts[i.id].area / area.area, 2), i.id))[
            ::-1
        ]:
            if not kept or left.intersection(parts[item.id]).area > 1e-3 * area.area:
                kept.append(item)
                left = left.difference(parts[item.id])
        yield Pass(kept, _time(group[0]), 1 - left.area / area.area)
