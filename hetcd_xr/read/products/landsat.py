"""Landsat 4 to 9 Collection 2, Level-1 and Level-2."""

import json
import math
import re
from dataclasses import replace

from ...errors import HetcdError
from ..bands import Bands, band_in, choose_bands, quality_of
from ..image import Image
from ..options import Options
from ..quality import screened
from ..stacking import stacked
from .bundle import Bundle

# Blue, green, red, near infrared and the two short-wave bands, so that missions pair up in order.
_DEFAULT = {"OLI": (2, 3, 4, 5, 6, 7), "TM": (1, 2, 3, 4, 5, 7), "MSS": (1, 2, 3, 4)}


class Landsat:
    marker = r"_MTL\.(txt|xml|json)$"

    def open(self, bundle: Bundle, marker: str, bands: Bands, options: Options) -> Image:
        groups, folder = _metadata(bundle, marker), marker[: marker.rfind("/") + 1]
        if "PRODUCT_CONTENTS" not in groups:
            raise HetcdError(
                f"{bundle.name} is not of Landsat's Collection 2. Download that, "
                "or list the band files."
            )
        contents, facts = groups["PRODUCT_CONTENTS"], groups.get("IMAGE_ATTRIBUTES", {})
        prefix = "FILE_NAME_BAND_"
        keys = [key.removeprefix(prefix) for key in contents if key.startswith(prefix)]
        offered = [band_in(contents[prefix + key]) or f"B{key}" for key in keys]
        sensor = next((name for name in _DEFAULT if name in facts.get("SENSOR_ID", "")), "OLI")
        wanted = bands or [f"B{number}" for number in _DEFAULT[sensor]]
        layers = []
        for place in choose_bands(bundle.name, offered, wanted):
            layer = bundle.raster(folder + contents[prefix + keys[place]], options, 0)
            scale, offset = _scaling(groups, keys[place])
            layers.append(replace(layer, bands=(offered[place],)).decoded([scale], [offset]))
        image, flags = stacked(bundle.name, layers), contents.get("FILE_NAME_QUALITY_L1_PIXEL")
        wanted_flags = flags and (options.clouds or folder + flags in bundle.members)
        if wanted_flags and (quality := quality_of("QA_PIXEL")):
            image = screened(
                image, bundle.raster(f"{folder}{flags}", options), quality, options.clouds
            )
        time = facts.get("SCENE_CENTER_TIME", "")[:8]
        date = facts.get("DATE_ACQUIRED", "") + f"T{time}" * bool(time)
        return replace(image, name=bundle.name, modality="optical", date=date or None)


def _scaling(groups: dict[str, dict[str, str]], band: str) -> tuple[float, float]:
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
            return scale / sun, offset / sun
    return 1, 0


def _metadata(bundle: Bundle, member: str) -> dict[str, dict[str, str]]:
    """Read the groups of an MTL file in any of its three formats."""
    if member.endswith(".xml"):
        return {group.tag: {e.tag: e.text or "" for e in group} for group in bundle.xml(member)}
    text = bundle.text(member).decode(errors="replace")
    if member.endswith(".json"):
        try:
            return dict(json.loads(text).get("LANDSAT_METADATA_FILE", {}))
        except ValueError as error:
            raise bundle.damaged(member, error) from None
    groups: dict[str, dict[str, str]] = {}
    group: dict[str, str] = {}
    for key, value in re.findall(r'^\s*(\w+) = "?(.*?)"?\s*$', text, re.MULTILINE):
        if key == "GROUP":
            group = groups.setdefault(value, {})
        else:
            group[key] = value
    return groups
