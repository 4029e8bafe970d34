"""Small products, laid out as their producers' specifications say."""

import numpy as np
from pyproj import Transformer
from rasterio.control import GroundControlPoint

from ..helpers import CRS, TRANSFORM, write

CLOUD = np.s_[40:100, 200:280]


def put(path, text):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(text)


def sentinel2(folder, reflectance, level="2A", offset=-1000):
    """Take blue, green, red and near infrared."""
    safe = folder / f"S2A_MSIL{level}_20240501T100000_N0510_R122_T33TWK_20240501T120000.SAFE"
    images, tail = safe / "GRANULE/one/IMG_DATA", "_10m" * (level == "2A")
    lossless = {"driver": "JP2OpenJPEG", "quality": 100, "reversible": True}
    for name in ("R10m", "R20m"):
        (images / name).mkdir(parents=True)
    for name, band in zip(("B02", "B03", "B04", "B08"), reflectance, strict=True):
        counts = np.rint(band * 10_000 - offset).astype("u2")
        write(images / f"{'R10m/' * bool(tail)}T33TWK_{name}{tail}.jp2", counts, **lossless)
    if level == "2A":
        classes = np.full(reflectance.shape[1:], 4, "u1")
        classes[CLOUD] = 9
        coarse = TRANSFORM @ TRANSFORM.scale(2)
        write(images / "R20m/T33TWK_SCL_20m.jp2", classes[::2, ::2], coarse, **lossless)
    unit, shift = ("BOA_QUANTIFICATION_VALUE", "BOA_ADD_OFFSET")
    if level == "1C":
        unit, shift = "QUANTIFICATION_VALUE", "RADIO_ADD_OFFSET"
    offsets = "".join(
        f'<{shift} band_id="{i}">{offset}</{shift}>' for i in range(13 * bool(offset))
    )
    start = "<PRODUCT_START_TIME>2024-05-01T10:00:00.024Z</PRODUCT_START_TIME>"
    put(safe / f"MTD_MSIL{level}.xml", f"<root>{start}<{unit}>10000</{unit}>{offsets}</root>")
    put(safe / "manifest.safe", "<root/>")
    return safe


def sentinel1(folder, power):
    safe = folder / "S1A_IW_GRDH_1SSV_20240509T050000_20240509T050025_053000_066000_ABCD.SAFE"
    stem = "s1a-iw-grd-vv-20240509t050000-20240509t050025-053000-066000-001"
    height, width = power.shape
    to_degrees = Transformer.from_crs(CRS, "EPSG:4326", always_xy=True).transform
    points = [
        GroundControlPoint(row, column, *to_degrees(*(TRANSFORM @ (column, row))))
        for row in (0, height / 2, height)
        for column in (0, width / 2, width)
    ]
    gain = np.linspace(7000, 5000, width) + np.linspace(0, 500, height)[:, None]
    vectors = "".join(
        f"<calibrationVector><line>{row}</line><pixel>0 {width - 1}</pixel>"
        f"<sigmaNought>{gain[row, 0]} {gain[row, -1]}</sigmaNought></calibrationVector>"
        for row in (0, height - 1)
    )
    put(safe / f"annotation/calibration/calibration-{stem}.xml", f"<root>{vectors}</root>")
    put(safe / "manifest.safe", "<root/>")
    (safe / "measurement").mkdir()
    counts = np.rint(np.sqrt(power) * gain).astype("u2")
    write(safe / f"measurement/{stem}.tiff", counts, None, "EPSG:4326", gcps=points)
    return safe


def landsat(folder, reflectance):
    """Take the six reflective bands of Landsat 5."""
    name = "LT05_L2SP_190028_20100701_20200823_02_T1"
    product, numbers = folder / name, (1, 2, 3, 4, 5, 7)
    product.mkdir()
    for number, band in zip(numbers, reflectance, strict=True):
        write(product / f"{name}_SR_B{number}.TIF", np.rint((band + 0.2) / 2.75e-5).astype("u2"))
    flags = np.full(reflectance.shape[1:], 5440, "u2")
    flags[CLOUD] = 5896
    write(product / f"{name}_QA_PIXEL.TIF", flags, nodata=1)
    groups = {
        "PRODUCT_CONTENTS": [
            'PROCESSING_LEVEL = "L2SP"',
            f'FILE_NAME_QUALITY_L1_PIXEL = "{name}_QA_PIXEL.TIF"',
            *(f'FILE_NAME_BAND_{n} = "{name}_SR_B{n}.TIF"' for n in numbers),
        ],
        "IMAGE_ATTRIBUTES": ['SENSOR_ID = "TM"', "DATE_ACQUIRED = 2010-07-01"],
        "LEVEL2_SURFACE_REFLECTANCE_PARAMETERS": [
            f"REFLECTANCE_{term}_BAND_{n} = {value}"
            for term, value in (("MULT", 2.75e-5), ("ADD", -0.2))
            for n in numbers
        ],
        "LEVEL1_RADIOMETRIC_RESCALING": [f"REFLECTANCE_MULT_BAND_{n} = 9" for n in numbers],
    }
    lines = ("\n".join([f"GROUP = {g}", *each, f"END_GROUP = {g}"]) for g, each in groups.items())
    put(product / f"{name}_MTL.txt", "\n".join(lines))
    return product
