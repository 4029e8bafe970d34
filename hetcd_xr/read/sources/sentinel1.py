"""Sentinel-1 GRD, calibrated to sigma nought, without its thermal noise.

GDAL's driver calibrates too, but only as subdatasets that lose the control points.
"""

import re
from collections.abc import Callable
from xml.etree.ElementTree import Element

import numpy as np

from ...errors import HetcdError
from ...geo.orbit import Orbit
from ..band import Band, Pixels
from ..producers import POLARISATIONS
from ..values.calibration import Calibrate, Strip, Table
from .bundle import Bundle, damaged

MARKER = r"(^|/)manifest\.safe$"


def describe(bundle: Bundle, marker: str) -> list[Band]:
    found = bundle.find(r"measurement/(s1[a-z]-\w+-grd|[ie]w)-[vh]{2}[^/]*\.tiff?$")
    if not found:
        raise HetcdError(
            f"{bundle.name} holds no Sentinel-1 GRD measurement and no Sentinel-2 Level-1C or "
            "Level-2A metadata. Download one of those products whole, or process this one first."
        )
    stamp = re.search(r"(\d{4})(\d\d)(\d\d)t(\d\d)(\d\d)(\d\d)", f"{found[0]} {bundle.name}", re.I)
    date, bands = stamp and "{}-{}-{}T{}:{}:{}".format(*stamp.groups()), []
    for name in POLARISATIONS:
        for file in (f for f in found if re.search(rf"-{name.lower()}[-.][^/]*$", f)):
            folder, _, leaf = file.rpartition("measurement/")
            paths = {
                kind: f"{folder}annotation/{prefix}{leaf.rpartition('.')[0]}.xml"
                for kind, prefix in _ANNOTATIONS.items()
            }
            known = {
                k: bundle.xml(p) for k, p in paths.items() if k == "calibration" or bundle.has(p)
            }
            bands.append(calibrated(bundle.raster(file), name, date, known.get))
    return bands


_ANNOTATIONS = {
    "calibration": "calibration/calibration-",
    "noise": "calibration/noise-",
    "product": "",
}


def calibrated(
    pixels: Pixels, name: str, date: str | None, annotation: Callable[[str], Element | None]
) -> Band:
    """Describe one polarisation, given its annotations of each kind."""
    gains, noise, product = map(annotation, _ANNOTATIONS)
    try:
        # Before 2018 the vectors had another name, and no profile along the track.
        across = _table(noise, "noiseRangeVector", "noiseRangeLut")
        across = across or _table(noise, "noiseVector", "noiseLut")
        along = () if noise is None else tuple(map(_strip, noise.iter("noiseAzimuthVector")))
        if not (table := _table(gains, "calibrationVector", "sigmaNought")):
            raise ValueError("no calibration")
        orbit = None if product is None else Orbit.of(product)
    except (ValueError, IndexError) as error:
        raise damaged(pixels.name, f"its annotation is incomplete ({error})") from None
    step = Calibrate(pixels.grid.shape, table, across, along)
    facts = {"units": "sigma nought", "modality": "sar"}
    return Band(pixels, 0, name, calibration=step, fills=(0,), date=date, orbit=orbit, **facts)  # type: ignore[arg-type]


def _numbers(element: Element, tag: str) -> np.ndarray:
    return np.array((element.findtext(tag) or "").split(), float)


def _table(root: Element | None, vector: str, values: str) -> Table | None:
    vectors = [] if root is None else list(root.iter(vector))
    if not vectors:
        return None
    columns = np.unique(np.hstack([_numbers(each, "pixel") for each in vectors]))
    rows = [np.interp(columns, _numbers(each, "pixel"), _numbers(each, values)) for each in vectors]
    return Table(np.hstack([_numbers(each, "line") for each in vectors]), columns, np.array(rows))


def _strip(vector: Element) -> Strip:
    top, bottom, left, right = (
        int(_numbers(vector, f"{end}{axis}")[0])
        for axis in ("AzimuthLine", "RangeSample")
        for end in ("first", "last")
    )
    lines, factors = _numbers(vector, "line"), _numbers(vector, "noiseAzimuthLut")
    return Strip((slice(top, bottom + 1), slice(left, right + 1)), lines, factors)
