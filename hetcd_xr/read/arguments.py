"""What users may pass, for signatures. Importing it loads nothing beyond xarray."""

import os
from collections.abc import Hashable, Sequence
from typing import TypeAlias

import xarray as xr

from ..core.arrays import Array

PathLike: TypeAlias = str | os.PathLike[str]
Raster: TypeAlias = PathLike | xr.DataArray | xr.Dataset | Array
# A variable of a Dataset, or several that are the bands of one image.
Names: TypeAlias = Hashable | Sequence[Hashable]
Modalities: TypeAlias = Sequence[str | None] | str | None
