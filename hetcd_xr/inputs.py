"""What users may pass, for signatures. Importing it loads nothing beyond xarray."""

import os
from collections.abc import Sequence
from typing import TypeAlias

import xarray as xr

from .core.arrays import Array

PathLike: TypeAlias = str | os.PathLike[str]
Raster: TypeAlias = PathLike | xr.DataArray | xr.Dataset | Array
Modalities: TypeAlias = Sequence[str | None] | str | None
