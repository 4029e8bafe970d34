"""The catalogs that have short names, and what each asks of whoever reads its files."""

import os
import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

from ..errors import HetcdError
from .location import Location, s3_endpoint


class Provider(NamedTuple):
    """A STAC API, and its collections of optical images, of radar and of heights."""

    url: str
    optical: str = "sentinel-2-l2a"
    radar: str = "sentinel-1-grd"
    dem: str = "cop-dem-glo-30"


PROVIDERS = {
    "earth-search": Provider("https://earth-search.aws.element84.com/v1"),
    "planetary-computer": Provider(
        "https://planetarycomputer.microsoft.com/api/stac/v1", radar="sentinel-1-rtc"
    ),
    "copernicus": Provider(
        "https://stac.dataspace.copernicus.eu/v1", dem="cop-dem-glo-30-dged-cog"
    ),
}
# The account and the container of a file that needs one of the Planetary Computer's tokens.
BLOB = r"https://(?!ai4edatasetspublicassets)(\w+)\.blob\.core\.windows\.net/([^/]+)/"
_TOKENS = "https://planetarycomputer.microsoft.com/api/sas/v1/token"
_EODATA = "https://eodata.dataspace.copernicus.eu"
_OPEN_BUCKETS = ("s3://copernicus-dem-", "s3://sentinel-cogs/", "s3://e84-earth-search-")


def asset_at(
    href: str, item: Mapping[str, Any], asset: Mapping[str, Any], storage: dict[str, Any] | None
) -> Location:
    """Locate an item's file. Refuse one that would fail for want of an account, or cost money."""
    options, links = dict(storage or {}), str(item.get("links"))
    if (blob := re.match(BLOB, href)) and PROVIDERS["planetary-computer"].url in links:
        service = f"{os.environ.get('PC_SDK_SAS_URL', _TOKENS)}/{blob[1]}/{blob[2]}"
        return replace(Location.of(href, options), query="", tokens=service)
    if href.startswith("s3://eodata/"):
        if not _has_keys(options):
            raise HetcdError(
                "The Copernicus Data Space gives its files only to an account, which is free. Make "
                "S3 keys for yours, and set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY."
            )
        return Location.of(
            href, options if s3_endpoint(options) else options | {"endpoint_url": _EODATA}
        )
    facts = {**item["properties"], **asset}
    # Version 2 of STAC's storage extension, to which pystac migrates, keeps the flag in a scheme.
    schemes = facts.get("storage:schemes") or {}
    own = (schemes.get(name, {}) for name in facts.get("storage:refs") or schemes)
    pays = facts.get("storage:requester_pays") or any(each.get("requester_pays") for each in own)
    if href.startswith(_OPEN_BUCKETS):
        options.setdefault("anon", not _has_keys(options))
    elif href.startswith("s3://") and (
        pays or re.match(r"s3://(sentinel-s1-l1c|usgs-landsat)/", href)
    ):
        if not (options.get("requester_pays") or os.environ.get("AWS_REQUEST_PAYER")):
            raise HetcdError(
                f"Whoever reads {item.get('id')} pays Amazon for the transfer. To agree, set "
                "AWS_REQUEST_PAYER=requester beside your AWS keys. The catalog planetary-computer "
                "has these products for free."
            )
        options["requester_pays"] = True
    return Location.of(href, options)


def _has_keys(options: dict[str, Any]) -> bool:
    variables = ("AWS_ACCESS_KEY_ID", "AWS_PROFILE")
    return bool(
        options.keys() & {"key", "profile", "client_kwargs"} or any(map(os.environ.get, variables))
    )
