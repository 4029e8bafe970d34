"""Satellite products as they are downloaded, one a file."""

from ..bands import Bands
from ..image import Image
from ..options import Options
from .bundle import Bundle, Product
from .landsat import Landsat
from .sentinel1 import Sentinel1
from .sentinel2 import Sentinel2

PRODUCTS: tuple[Product, ...] = (Sentinel2(), Sentinel1(), Landsat())


def open_product(path: str, bands: Bands, options: Options) -> Image | None:
    """Open a product's folder, archive or metadata file. Return None for anything else."""
    bundle = Bundle.at(path, [product.marker for product in PRODUCTS], options.storage)
    for product in PRODUCTS if bundle else ():
        if bundle and (found := bundle.only(product.marker)):
            return product.open(bundle, found, bands, options)
    return None
