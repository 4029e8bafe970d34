import numpy as np
import rasterio
import shapely
import xarray as xr
from affine import Affine
from pyogrio import raw
from scipy import ndimage
from sklearn.metrics import cohen_kappa_score

import hetcd_xr
from hetcd_xr.core.pixels.radiometry import Radiometry
from hetcd_xr.core.superpixels.segmenters import SEGMENTERS
from hetcd_xr.core.tile import Tile
from hetcd_xr.scene.lattice import Lattice

MODALITY = ("optical", "sar")
CRS = "EPSG:32633"
# That of the `example` fixture.
TRANSFORM = Affine(10, 0, 500_400, 0, -10, 4_998_500)


def write(path, values, transform=TRANSFORM, crs=CRS, driver="GTiff", **options):
    values = np.asarray(values)
    values = values[None] if values.ndim == 2 else values
    count, height, width = values.shape
    options.setdefault("dtype", values.dtype)
    with rasterio.open(path, "w", driver, width, height, count, crs, transform, **options) as file:
        file.write(values)
    return path


def write_shapes(path, shapes, **fields):
    """Write shapes that are given in the columns and rows of `TRANSFORM`."""
    placed = shapely.transform(shapes, lambda x, y: TRANSFORM @ (x, y), interleaved=False)
    columns = [np.array(v, object if isinstance(v[0], str) else None) for v in fields.values()]
    kind = shapes[0].geom_type
    raw.write(str(path), shapely.to_wkb(placed), columns, list(fields), crs=CRS, geometry_type=kind)
    return path


def pair(before, after, modality=MODALITY, **options):
    return hetcd_xr.open_pair(before, after, modality=modality, **options)


def change(before, after, modality=MODALITY, **options):
    return pair(before, after, modality, **options).hetcd.detect().change.values


def assert_same(first, second):
    """Two results are identical, but for the record of the calls that made them."""
    xr.testing.assert_identical(first.assign_attrs(record=""), second.assign_attrs(record=""))


def kappa(found, truth):
    found, truth = np.ravel(found), np.ravel(truth)
    return cohen_kappa_score(found[found != 255], truth[found != 255])


def smooth_noise(shape, sigma=3, seed=0):
    """Blobs between 0 and 1."""
    noise = np.random.default_rng(seed).normal(size=shape)
    field = ndimage.gaussian_filter(noise, sigma, axes=(-2, -1))
    return (field - field.min()) / np.ptp(field)


def tile_of(*images, size=6, valid=None, segmentation="slic"):
    shape = images[0].shape[1:]
    valid = np.ones(shape, bool) if valid is None else valid
    rows, columns = (-(-n // size) for n in shape)
    radiometry = tuple(Radiometry.fit(image, valid, "optical") for image in images)
    cells, segmenter = np.arange(rows * columns).reshape(rows, columns), SEGMENTERS[segmentation]
    return Tile(images, radiometry, valid, size, cells, segmenter, Lattice(shape, size).places)


def landscape(shape, seed=0):
    """An optical and a SAR image of the same ground."""
    rng = np.random.default_rng(seed)
    cover = np.digitize(smooth_noise(shape, 6, seed), [0.45, 0.55])
    colours = np.array([[60, 150, 120], [110, 140, 120], [50, 90, 130]], "f4")
    optical = colours[:, cover] * (0.85 + 0.3 * smooth_noise(shape, 3, seed + 1))
    radar = np.array([0.15, 0.08, 0.4])[cover] * rng.gamma(4, 0.25, shape)
    return (optical + rng.normal(0, 4, optical.shape)).astype("f4"), radar.astype("f4")
