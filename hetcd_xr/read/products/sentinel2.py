"""Sentinel-2 Level-1C and Level-2A, in the compact SAFE format.

GDAL's driver splits a product by resolution and leaves out the offset, so this reads the metadata
itself and hands GDAL the band files.
"""

import re
from dataclasses import replace

from ..bands import Bands, choose_bands, quality_of
from ..image import Image
from ..options import Options
from ..quality import screened
from ..stacking import stacked
from .bundle import Bundle

# In the order of the metadata's band_id.
_BANDS = ("B01", "B02", "B03", "B04", "B05", "B06", "B07", "B08", "B8A", "B09", "B10", "B11", "B12")
# All those of 10 m, so that nothing is resampled.
_DEFAULT = ("B02", "B03", "B04", "B08")


class Sentinel2:
    marker = r"(^|/)MTD_MSIL(1C|2A)\.xml$"

    def open(self, bundle: Bundle, marker: str, bands: Bands, options: Options) -> Image:
        root, files = bundle.xml(marker), {}
        # From coarse to fine, so that each band ends with its finest file.
        for member in reversed(bundle.find(r"IMG_DATA/.*\.jp2$")):
            if named := re.search(r"_(B\d[\dA]|SCL|AOT|WVP)(_\d0m)?\.jp2$", member):
                files[named[1]] = member
        offered = [*_BANDS, "SCL", "AOT", "WVP"]
        names = [offered[i] for i in choose_bands(bundle.name, offered, bands or _DEFAULT)]
        unit = root.findtext(".//BOA_QUANTIFICATION_VALUE") or root.findtext(
            ".//QUANTIFICATION_VALUE"
        )
        if not unit:
            raise bundle.damaged(marker, "it has no quantification value")
        # From processing baseline 04.00 on, every value holds an offset.
        offsets = {
            _BANDS[int(element.attrib["band_id"])]: float(element.text or 0)
            for tag in ("BOA_ADD_OFFSET", "RADIO_ADD_OFFSET")
            for element in root.iter(tag)
        }
        layers = []
        for name in names:
            if name not in files:
                raise bundle.lacks(f"the band {name}")
            layer = replace(bundle.raster(files[name], options, 0), bands=(name,))
            scale = 1 / float(unit) if name in _BANDS else 1
            layers.append(layer.decoded([scale], [offsets.get(name, 0) * scale]))
        image = stacked(bundle.name, layers)
        if "2A" in marker.rpartition("/")[2] and options.clouds and "SCL" not in files:
            raise bundle.lacks("its SCL layer, which marks the clouds")
        if "SCL" in files and (quality := quality_of("SCL")):
            image = screened(image, bundle.raster(files["SCL"], options), quality, options.clouds)
        date = root.findtext(".//PRODUCT_START_TIME")
        return replace(image, name=bundle.name, modality="optical", date=date and date[:19])
