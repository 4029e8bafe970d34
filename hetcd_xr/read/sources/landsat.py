"""Landsat 4 to 9 Collection 2, Level-1 and Level-2."""

import json
import math
import re
from dataclasses import replace

from ...errors import HetcdError
from ..band import Band
from ..producers import band_in
from .bundle import Bundle, damaged

MARKER = r"_MTL\.(txt|xml|json)$"
# Blue, green, red, near infrared and the two short-wave bands, so that missions pair up in order.
_USUAL = {"OLI": "234567", "TM": "123457", "MSS": "1234"}


def describe(bundle: Bundle, marker: str) -> list[Band]:
    groups, folder = _metadata(bundle, marker), marker[: marker.rfind("/") + 1]
    if "PRODUCT_CONTENTS" not in groups:
        raise HetcdError(
            f"{bundle.name} is not of Landsat's Collection 2. Download that, or list its files."
        )
    contents, facts = groups["PRODUCT_CONTENTS"], groups.get("IMAGE_ATTRIBUTES", {})
    sensor = next((name for name in _USUAL if name in facts.get("SENSOR_ID", "")), "OLI")
    time = facts.get("SCENE_CENTER_TIME", "")[:8]
    date = facts.get("DATE_ACQUIRED", "") + f"T{time}" * bool(time)
    bands = []
    for key, file in contents.items():
        if (number := key.removeprefix("FILE_NAME_BAND_")) != key:
            scale, offset, units = _scaling(groups, number)
            name, usual = band_in(file) or f"B{number}", number in list(_USUAL[sensor])
            band = Band(bundle.raster(folder + file), 0, name, None, usual, scale, offset)
            bands.append(replace(band, units=units))
    if flags := contents.get("FILE_NAME_QUALITY_L1_PIXEL"):
        bands.append(
            Band(bundle.raster(folder + flags), 0, "QA_PIXEL", usual=bundle.has(folder + flags))
        )
    return [replace(band, fills=(0,), modality="optical", date=date or None) for band in bands]


def _scaling(groups: dict[str, dict[str, str]], band: str) -> tuple[float, float, str]:
    """Return what turns a band into reflectance, or a thermal one into kelvin or radiance."""
    surface = groups["PRODUCT_CONTENTS"].get("PROCESSING_LEVEL", "").startswith("L2")
    names = [
        name for name in groups if name.startswith("LEVEL2_SURFACE" if surface else "LEVEL1_RADIO")
    ]
    table = {key: value for name in names for key, value in groups[name].items()}
    for quantity in ("REFLECTANCE", "TEMPERATURE", "RADIANCE"):
        if f"{quantity}_MULT_BAND_{band}" in table:
            elevation = float(groups.get("IMAGE_ATTRIBUTES", {}).get("SUN_ELEVATION", 90))
            lit = quantity == "REFLECTANCE" and not surface and elevation > 0
            sun = math.sin(math.radians(elevation)) if lit else 1
            scale, offset = (float(table[f"{quantity}_{t}_BAND_{band}"]) for t in ("MULT", "ADD"))
            return scale / sun, offset / sun, quantity.lower()
    return 1, 0, ""


def _metadata(bundle: Bundle, member: str) -> dict[str, dict[str, str]]:
    """Read the groups of an MTL file in any of its three formats."""
    if member.endswith(".xml"):
        return {group.tag: {e.tag: e.text or "" for e in group} for group in bundle.xml(member)}
    text = bundle.text(member).decode(errors="replace")
    if member.endswith(".json"):
        try:
            return dict(json.loads(text).get("LANDSAT_METADATA_FILE", {}))
        except ValueError as error:
            raise damaged(bundle.name, error) from None
    groups: dict[str, dict[str, str]] = {}
    group: dict[str, str] = {}
    for key, value in re.findall(r'^\s*(\w+) = "?(.*?)"?\s*$', text, re.MULTILINE):
        if key == "GROUP":
            group = groups.setdefault(value, {})
        else:
            group[key] = value
    return groups
