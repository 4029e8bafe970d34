"""Type aliases that say in a signature what an array holds: floats, labels, levels or a mask."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

# Pixels as a file has them, in any type.
Array: TypeAlias = NDArray[Any]
# Yes or no, for each pixel or superpixel.
Mask: TypeAlias = NDArray[np.bool_]
# Whole numbers that name or index something: superpixels, cells, codes.
Labels: TypeAlias = NDArray[np.integer[Any]]
# An image stretched from 0 to 255.
Levels: TypeAlias = NDArray[np.uint8]
# Scores, features and weights.
Floats: TypeAlias = NDArray[np.floating[Any]]
