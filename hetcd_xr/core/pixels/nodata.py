"""Which pixels hold data. NaN and the infinities never do."""

import numpy as np

from ..arrays import Array, Floats, Mask

# What marks no data in the integer variables of a result. In the others it is NaN.
FILLS = {"change": 255, "kind": 255, "superpixel": -1, "first_changed": 0, "last_changed": 0}


def present(image: Array, nodata: float | None) -> Mask:
    """Return where every band of a (band, y, x) image has data."""
    valid = np.ones(image.shape[1:], bool)
    for band in image:
        if band.dtype.kind == "f":
            valid &= np.isfinite(band)
        if nodata is not None and not np.isnan(nodata):
            valid &= band != nodata
    return valid


def float_type(dtype: np.dtype[np.generic]) -> np.dtype[np.generic]:
    """Return the smallest real float type that holds `dtype`'s magnitudes."""
    return np.empty(0, np.result_type(dtype, np.float32)).real.dtype


def as_float(image: Array, nodata: float | None) -> Floats:
    """Return a real copy with NaN wherever a value is missing. Complex values give their size."""
    out = np.abs(image) if image.dtype.kind == "c" else image.astype(float_type(image.dtype), "C")
    if image.dtype.kind in "fc":
        np.copyto(out, np.nan, where=np.isinf(out))
    if nodata is not None and not np.isnan(nodata):
        np.copyto(out, np.nan, where=image == nodata)
    return np.asarray(out)
