"""Sentinel-2 Level-1C and Level-2A, in the compact SAFE format.

GDAL's driver splits a product by resolution and leaves out the offset, so this reads the metadata
itself and hands GDAL the band files.
"""

import re
from dataclasses import replace

from ..band import Band
from ..producers import SENTINEL2, STACKS
from .bundle import Bundle, damaged

MARKER = r"(^|/)MTD_MSIL(1C|2A)\.xml$"
# All those of 10 m, so that nothing is resampled.
USUAL = ("B02", "B03", "B04", "B08")
# No data, and saturated.
FILLS = (0, 65535)


def describe(bundle: Bundle, marker: str) -> list[Band]:
    root, files = bundle.xml(marker), {}
    listed = [f"{element.text}.jp2" for element in root.iter("IMAGE_FILE")]
    # From coarse to fine, so that each band ends with its finest file.
    for member in sorted(bundle.find(r"IMG_DATA/.*\.jp2$") or listed, reverse=True):
        if named := re.search(r"_(B\d[\dA]|SCL|AOT|WVP)(_\d0m)?\.jp2$", member):
            files[named[1]] = bundle.raster(member)
    unit = root.findtext(".//BOA_QUANTIFICATION_VALUE") or root.findtext(".//QUANTIFICATION_VALUE")
    if not unit:
        raise damaged(bundle.name, "it has no quantification value")
    # From processing baseline 04.00 on, every value holds an offset.
    offsets = {
        int(element.attrib["band_id"]): float(element.text or 0)
        for tag in ("BOA_ADD_OFFSET", "RADIO_ADD_OFFSET")
        for element in root.iter(tag)
    }
    bands = [
        Band(
            files.get(name) or bundle.absent(f"the band {name}"),
            name=name,
            alias=SENTINEL2[name],
            usual=name in USUAL,
            scale=1 / float(unit),
            offset=offsets.get(number, 0) / float(unit),
            units="reflectance",
        )
        for number, name in enumerate(SENTINEL2)
    ]
    if "2A" in marker.rpartition("/")[2]:
        for name in ("SCL", "AOT", "WVP"):
            pixels = files.get(name) or bundle.absent(f"its {name} layer")
            bands.append(Band(pixels, name=name, usual=name in files))
    elif masks := bundle.find(r"QI_DATA/MSK_CLASSI_B00\.jp2$"):
        pixels = bundle.raster(masks[0])
        bands += [Band(pixels, i, name) for i, name in enumerate(STACKS["MSK_CLASSI"])]
    date = (root.findtext(".//PRODUCT_START_TIME") or "")[:19] or None
    return [replace(band, fills=FILLS, modality="optical", date=date) for band in bands]
