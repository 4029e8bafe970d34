"""How an image is to be opened, whatever its format."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np


@dataclass(frozen=True)
class Options:
    """The choices that every reader honours.

    Attributes
    ----------
    storage
        The endpoint and credentials, as fsspec takes them.
    colours
        Whether it is a picture, whose palette is expanded and whose bands are sorted out. A mask
        or a truth is taken as it is.
    nodata
        The stored value that marks no data, in place of the image's own.
    clouds
        Whether to leave out what a quality layer calls cloud or shadow.
    """

    storage: dict[str, Any] | None = field(default=None, repr=False)
    colours: bool = True
    nodata: float | None = None
    clouds: bool = True

    def stored_nodata(self, dtype: np.dtype[Any]) -> float | None:
        """Return `nodata`, unless this type cannot hold it. Then it is a value after scaling."""
        if self.nodata is None or dtype.kind not in "iu" or np.isnan(self.nodata):
            return self.nodata
        limits = np.iinfo(dtype)
        return (
            self.nodata if limits.min <= self.nodata <= limits.max and not self.nodata % 1 else None
        )
