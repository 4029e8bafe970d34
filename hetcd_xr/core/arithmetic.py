"""Small array helpers, such as a safe divisor, that the methods and the decision rules share."""

import numpy as np

from .arrays import Array, Floats
from .kernel import kernel


def squared_distance(first: Array, second: Array) -> Floats:
    """Return the squared Euclidean distance between corresponding rows."""
    step = first - second
    return np.asarray(np.einsum("...j,...j->...", step, step))


def product(rows: Array, matrix: Array) -> Floats:
    """Multiply by a small matrix or a vector without BLAS, which starts threads inside Dask's."""
    out = _product(
        np.ascontiguousarray(rows), np.array(matrix.reshape(len(matrix), -1).T, float, order="C")
    )
    return out.reshape(len(rows), *matrix.shape[1:])


def covariance(centred: Floats, weights: Floats | None = None) -> Floats:
    """Return the weighted covariance of the columns, whose means are already zero."""
    weights = np.ones(len(centred)) if weights is None else weights
    return np.asarray(np.einsum("ij,ik->jk", centred * weights[:, None], centred) / weights.sum())


def divisor(value: Array | float) -> Array:
    """Make a scale safe to divide by: where it is zero, so is whatever it scales."""
    return np.where(np.asarray(value) > 1e-12, value, 1.0)


@kernel
def _product(rows: Array, columns: Array) -> Array:
    out = np.empty((len(rows), len(columns)))
    for i in range(len(rows)):
        for j in range(len(columns)):
            total = 0.0
            for k in range(rows.shape[1]):
                total += rows[i, k] * columns[j, k]
            out[i, j] = total
    return out
