"""A STAC API or a static catalog, and its items over a box as passes of a satellite."""

import os
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from itertools import islice, pairwise
from typing import Any, NamedTuple

import pystac
import shapely
import shapely.affinity
from pystac_client import Client
from pystac_client.errors import ClientTypeError
from pystac_client.stac_api_io import StacApiIO

from ...errors import HetcdError, unknown
from ...remote.faults import reading
from ...remote.location import Location
from ...remote.providers import PROVIDERS, Provider
from ...remote.web import fetch
from ..band import ONE_PASS

_MALFORMED = (
    pystac.STACError,
    pystac.STACTypeError,
    shapely.errors.ShapelyError,
    ValueError,
    LookupError,
    TypeError,
    AttributeError,
)
# The searches reach this many days from the date, in turn. The last reaches every satellite.
_DAYS = (0, 16, 64, 256, 1024, 4096, 25_000)
# No box fills this many pages of one search, and no catalog has this many collections.
_MOST_PAGES, _MOST_COLLECTIONS = 80, 20_000


class Pass(NamedTuple):
    """The items of one overflight, when they begin and end, and the share of the box in them."""

    items: list[pystac.Item]
    collection: str
    time: datetime
    end: datetime
    coverage: float

    @property
    def ids(self) -> list[str]:
        return [item.id for item in self.items]


class _Requests(StacApiIO):
    """Sends pystac's requests our way, with its retries, credentials and redaction."""

    def __init__(self, root: Location) -> None:
        super().__init__()
        self.root, self.storage = root, root.options

    def request(
        self, href: str, method: str | None = None, headers: Any = None, parameters: Any = None
    ) -> str:
        href = self.root.resolve(href)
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
            requests = _Requests(Location.of(url, storage))
            try:
                return cls(url, Client.from_file(url, stac_io=requests), provider)
            except ClientTypeError:
                cure = "Give the catalog's own file, or a single item to open_pair."
                raise HetcdError(f"{url} is no STAC catalog. {cure}") from None

    def collections(self) -> list[str]:
        with _understanding(self.name):
            if not self._searches:
                nodes = _walk(self.client)
                return [node.id for node in nodes[1:] or nodes]
            names: dict[str, None] = {}
            for collection in islice(self.client.get_collections(), _MOST_COLLECTIONS):
                # A page that leads back to an earlier one would never end.
                if collection.id in names:
                    break
                names[collection.id] = None
            return list(names)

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
                found = _until_repeated(
                    self.client.search(collections=[collection], **query).pages()
                )
            else:
                found = self._static_items(collection)
            touching = [item for item in found if _footprint(item).intersects(area)]
        return [item for item in touching if not span or span[0] <= _time(item) <= span[1]]

    def passes(
        self,
        collection: str,
        area: shapely.Geometry,
        date: datetime,
        onward: bool,
        end: datetime | None = None,
    ) -> Iterator[Pass]:
        """Yield the passes on or after a date, or else before it, the nearest first.

        The search goes no further than the passes up to `end` need.
        """
        for near, far in pairwise(_DAYS):
            start, stop = sorted(date + timedelta(n if onward else -n) for n in (near, far))
            if end and start >= end:
                return
            items = self.items(collection, area, (start - 2 * ONE_PASS, stop + 2 * ONE_PASS))
            # A composite that spans the date may show the event, so it is not before it.
            whole = (
                each for each in _grouped(items, collection, area) if onward or each.end <= date
            )
            found = [each for each in whole if start <= each.time < stop]
            yield from sorted(found, key=lambda each: abs(each.time - date))

    @property
    def _searches(self) -> bool:
        return self.client.conforms_to("ITEM_SEARCH")

    def _static_items(self, collection: str) -> Iterator[pystac.Item]:
        named = [node for node in _walk(self.client) if node.id == collection]
        root = Location.of(self.name)
        for node in _walk(named[0] if named else self.client):
            for item in pystac.Catalog.get_items(node):
                if named or item.collection_id == collection:
                    # pystac takes a link from the server's root for a path on our disk.
                    item.set_self_href(root.resolve(item.get_self_href() or self.name))
                    yield item


def _walk(top: pystac.Catalog) -> list[pystac.Catalog]:
    """List a static catalog and all below it, each once, though their links may form a loop."""
    nodes, seen = [top], {top.get_self_href()}
    for node in islice(nodes, _MOST_COLLECTIONS):
        for child in node.get_children():
            if child.get_self_href() not in seen:
                seen.add(child.get_self_href())
                nodes.append(child)
    return nodes


def _until_repeated(pages: Iterable[Iterable[pystac.Item]]) -> Iterator[pystac.Item]:
    """Follow the pages of a search until one brings nothing new."""
    seen: set[str] = set()
    for number, page in enumerate(pages):
        if number > _MOST_PAGES:
            raise HetcdError("The catalog's search does not end. Give a smaller box, or its items.")
        if not (new := {item.id: item for item in page if item.id not in seen}):
            return
        seen.update(new)
        yield from new.values()


@contextmanager
def _understanding(name: str) -> Iterator[None]:
    with warnings.catch_warnings(), reading(name):
        warnings.filterwarnings("ignore", module="pystac")
        try:
            yield
        except _MALFORMED as error:
            if isinstance(ours := error.__cause__ or error, HetcdError):
                raise ours from None
            raise HetcdError(f"{name} is no STAC catalog, or a damaged one: {error}.") from None


def _time(item: pystac.Item) -> datetime:
    """Return when an item begins."""
    time = item.common_metadata.start_datetime or item.datetime
    return _in_utc(time or datetime.fromisoformat(item.properties["datetime"]))


def _in_utc(time: datetime) -> datetime:
    """STAC's times are in UTC, also where they do not say so."""
    return time if time.tzinfo else time.replace(tzinfo=UTC)


def _footprint(item: pystac.Item) -> shapely.Geometry:
    """Repeat an item's outline a turn to either side, for boxes astride the antimeridian."""
    outline = dict(item.geometry or {"type": "Polygon", "coordinates": []})
    if outline["type"] == "MultiPolygon":
        outline["coordinates"] = [part for part in outline["coordinates"] if any(part)]
    shape = shapely.geometry.shape(outline)
    turns = (shapely.affinity.translate(shapely.make_valid(shape), x) for x in (-360, 0, 360))
    return shapely.union_all(list(turns))


def _grouped(items: list[pystac.Item], collection: str, area: shapely.Geometry) -> Iterator[Pass]:
    def platform(item: pystac.Item) -> str:
        return str(item.properties.get("platform")).lower()

    groups: list[list[pystac.Item]] = []
    for item in sorted(items, key=lambda item: (platform(item), _time(item))):
        last = groups[-1][-1] if groups else None
        if not last or platform(last) != platform(item) or _time(item) - _time(last) > ONE_PASS:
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
        end = max(_in_utc(item.common_metadata.end_datetime or _time(item)) for item in group)
        yield Pass(kept, collection, _time(group[0]), end, 1 - left.area / area.area)
