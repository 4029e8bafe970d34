"""STAC items, whose assets are bands. Only those that are used are ever opened."""

import json
import os
import re
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any
from xml.etree.ElementTree import Element

from ...errors import HetcdError
from ...remote.faults import reading
from ...remote.location import Location
from ...remote.providers import asset_at
from ..band import Band, Options
from ..producers import POLARISATIONS, QUALITY, SENTINEL2, canonical, natural, row_of
from . import raster, sentinel1, sentinel2
from .bundle import parsed

_PICTURES = {"visual", "overview", "thumbnail", "rendered_preview", "preview", "metadata"}
# As from a product's own files: Sentinel-2's bands of 10 m, and else blue to short-wave infrared.
_USUAL = ("blue", "green", "red", "nir", "nir08", "swir16", "swir22")


def is_item(source: object) -> bool:
    if isinstance(source, str | os.PathLike):
        return Location.of(source).name.lower().endswith((".json", ".geojson")) and not re.search(
            r"_MTL\.json$|zarr\.json$", Location.of(source).name
        )
    return isinstance(source, Mapping) or hasattr(source, "get_self_href")


def describe(source: Any, options: Options) -> list[Band]:
    """Take a pystac Item, its JSON as a dict or a file, or a collection of such features."""
    item, base = source, None
    if isinstance(source, str | os.PathLike):
        place = Location.of(source, options.storage)
        try:
            with reading(place):
                item, base = json.loads(place.read()), place.url
        except json.JSONDecodeError as error:
            raise HetcdError(f"{place} is no STAC item: {error}.") from None
    elif not isinstance(source, Mapping):
        item, base = source.to_dict(transform_hrefs=False), source.get_self_href()
    items = item.get("features", [item]) if isinstance(item, Mapping) else []
    if not items or not all("assets" in each and "properties" in each for each in items):
        raise HetcdError(f"{base or 'The dict'} is no STAC item. Give an item with assets.")
    return [band for each in items for band in _bands(each, base, options)]


def _bands(item: Mapping[str, Any], base: str | None, options: Options) -> list[Band]:
    facts, assets, name = item["properties"], item["assets"], str(item.get("id", "the item"))
    links = {link.get("rel"): link.get("href") for link in item.get("links", ())}

    def place(key: str) -> Location:
        href = Location.of(base or links.get("self") or "item").resolve(assets[key]["href"])
        return asset_at(href, item, assets[key], options.storage)

    date = str(facts.get("datetime") or facts.get("start_datetime") or "")[:19] or None
    keys = _rasters(assets)
    if any(key.startswith("schema-calibration") for key in assets):
        bands = [
            sentinel1.calibrated(
                _asset(place(key)), key.upper(), date, partial(_xml, place, assets, key)
            )
            for key in keys
            if key.upper() in POLARISATIONS
        ]
    else:
        bands = [
            band
            for key in keys
            for band in _of_asset(key, assets[key], facts, partial(place, key), options)
        ]
    if not bands:
        raise HetcdError(f"{name} has no asset that is a raster. Choose another item.")
    optical = any(band.alias in _USUAL or band.name in _USUAL for band in bands)
    radar = any(key.startswith("sar:") for key in facts)
    modality = "sar" if radar else "optical" if optical else None
    bands = [replace(band, product=name, date=date, modality=modality) for band in bands]
    return _in_order(bands, _is_sentinel2(facts)) if optical else bands


def _asset(place: Location) -> raster.RasterFile:
    """An item names all its files, so none is looked for beside a remote one."""
    return raster.RasterFile(place, sidecars=place.local)


def _rasters(assets: Mapping[str, Any]) -> list[str]:
    """Choose one asset for each band: the finest, and a GeoTIFF before a JPEG 2000."""
    found: dict[str, str] = {}
    for key in sorted(
        assets, key=lambda k: (assets[k].get("gsd", 0), k.endswith("jp2"), natural(k))
    ):
        asset = assets[key]
        kind = asset.get("type") or asset["href"].partition("?")[0].rpartition(".")[2]
        shown = _PICTURES & {key.removesuffix("-jp2"), *asset.get("roles", ())}
        if re.search("tif|jp2", kind, re.I) and not shown and "tci" not in key.lower():
            found.setdefault(canonical(key.removesuffix("-jp2")), key)
    return sorted(found.values(), key=natural)


def _of_asset(
    key: str, asset: Mapping[str, Any], facts: Mapping[str, Any], place: Any, options: Options
) -> list[Band]:
    spectra = asset.get("eo:bands") or asset.get("bands") or [{}]
    stored = asset.get("raster:bands") or asset.get("bands") or [{}]
    name = re.sub(r"_\d0m$", "", key)
    if len(spectra) > 1 or len(stored) > 1 or canonical(name) in ("data", "image"):
        bands = raster.describe(_asset(place()), options)
    else:
        bands = [Band(_asset(place()), 0, name)]
    for index, band in enumerate(bands):
        own = {**asset, **spectra[index % len(spectra)], **stored[index % len(stored)]}
        own = {key.rpartition(":")[2]: value for key, value in own.items()}
        common, number = own.get("common_name"), {v: k for k, v in SENTINEL2.items()}
        scale, offset = own.get("scale", band.scale), own.get("offset", band.offset)
        fills: tuple[float, ...] | None = (
            (float(own["nodata"]),) if own.get("nodata") is not None else None
        )
        band = replace(band, name=band.name or own.get("name"), alias=common)
        if _is_sentinel2(facts) and (name in SENTINEL2 or name in number):
            # ESA adds 1000 from baseline 04.00 on. Earth Search declares that even once removed.
            baseline = facts.get("s2:processing_baseline") or facts.get("processing:version") or ""
            offset = own.get("offset", -0.1 * (str(baseline) >= "04.00"))
            offset *= not facts.get("earthsearch:boa_offset_applied")
            scale, name = own.get("scale", 1e-4), number.get(name, name)
            fills = tuple(dict.fromkeys([*sentinel2.FILLS, *(fills or ())]))
            band = replace(band, name=name, alias=SENTINEL2[name], units="reflectance")
            band = replace(
                band, doubtful_offset=bool(offset) and "earthsearch:boa_offset_applied" in facts
            )
        elif fills and any(key.startswith("sar:") for key in facts):
            # No radar measures exactly 0, which some scenes hold beside their declared no-data.
            fills = tuple(dict.fromkeys([*fills, 0.0]))
        bands[index] = replace(band, scale=scale, offset=offset, fills=fills)
    return bands


def _is_sentinel2(facts: Mapping[str, Any]) -> bool:
    said = f"{facts.get('constellation')} {facts.get('platform')}"
    return (
        bool(re.search(r"sentinel.?2", said, re.I))
        and "hls" not in str(facts.get("sci:doi")).lower()
    )


def _in_order(bands: list[Band], is_sentinel2: bool) -> list[Band]:
    """Put the usual bands first, from blue up."""
    usual = _USUAL[:4] if is_sentinel2 else _USUAL

    def rank(band: Band) -> int:
        return next((i for i, n in enumerate(usual) if n in (band.alias, band.name)), len(usual))

    return [
        replace(band, usual=rank(band) < len(usual) or row_of(band.name or "").role == QUALITY)
        for band in sorted(bands, key=rank)
    ]


def _xml(place: Any, assets: Mapping[str, Any], band: str, kind: str) -> Element | None:
    if (key := f"schema-{kind}-{band.lower()}") not in assets:
        return None
    file = place(key)
    # Some items point at the annotation of radio interference, which lies one folder down.
    file = replace(file, url=file.url.replace("/rfi/rfi-", "/"))
    with reading(file):
        return parsed(file.read(), file)
