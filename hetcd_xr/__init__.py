"""Change detection between images from different sensors. Importing it registers ``ds.hetcd``."""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING

from . import accessor as _accessor  # noqa: F401
from .errors import HetcdError, HetcdWarning
from .version import __version__

__all__ = [
    "HetcdError",
    "HetcdWarning",
    "Model",
    "__version__",
    "example_pair",
    "find_pair",
    "find_series",
    "open_pair",
    "open_result",
    "open_series",
]

if TYPE_CHECKING:
    from .datasets import example_pair
    from .read.catalog.find import find_pair, find_series
    from .read.pair import open_pair
    from .read.series import open_series
    from .scene.request import Model
    from .store.open_result import open_result
else:
    # These need Numba, GDAL and Dask, which load on first use.
    _HOMES = {
        "Model": ".scene.request",
        "example_pair": ".datasets",
        "find_pair": ".read.catalog.find",
        "find_series": ".read.catalog.find",
        "open_pair": ".read.pair",
        "open_series": ".read.series",
        "open_result": ".store.open_result",
    }

    def __getattr__(name: str) -> object:
        if name not in _HOMES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(_import_module(_HOMES[name], __name__), name)

    def __dir__() -> list[str]:
        return sorted({*globals(), *__all__})
