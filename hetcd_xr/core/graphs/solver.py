"""Conjugate gradients that round alike on any number of threads, which SciPy's on BLAS do not."""

import numpy as np
from scipy import sparse

from ..arrays import Array, Floats
from ..kernel import kernel


def solve(
    matrix: sparse.csr_array,
    diagonal: Floats,
    target: Array,
    tolerance: float,
    start: Array | None = None,
) -> Floats:
    """Solve the symmetric, positive-definite system (diag(`diagonal`) + `matrix`) x = `target`."""
    start = target / diagonal if start is None else start.copy()
    parts = (
        matrix.indptr.astype(np.int32, copy=False).view(np.uint32),
        matrix.indices.astype(np.int32, copy=False).view(np.uint32),
        matrix.data.astype(float, copy=False),
    )
    inverse = 1 / (diagonal + matrix.diagonal())
    enough = tolerance**2 * float((target * target * inverse).sum())
    return _solve(parts, diagonal, inverse, target, enough, start)


@kernel
def _times(
    matrix: tuple[Array, Array, Array], diagonal: Floats, vector: Array, out: Array
) -> float:
    """Write the system times `vector`, and return its dot product with `vector`."""
    starts, indices, data = matrix
    energy = 0.0
    for row in range(len(vector)):
        total = diagonal[row] * vector[row]
        for edge in range(starts[row], starts[row + 1]):
            total += data[edge] * vector[indices[edge]]
        out[row] = total
        energy += total * vector[row]
    return energy


@kernel
def _solve(
    matrix: tuple[Array, Array, Array],
    diagonal: Floats,
    inverse: Floats,
    target: Array,
    enough: float,
    x: Array,
) -> Floats:
    product, residual, direction = np.empty(len(x)), np.empty(len(x)), np.empty(len(x))
    _times(matrix, diagonal, x, product)
    error = 0.0
    for i in range(len(x)):
        residual[i] = target[i] - product[i]
        direction[i] = residual[i] * inverse[i]
        error += residual[i] * direction[i]
    for _ in range(1000):
        if error <= enough:
            break
        step, previous, error = error / _times(matrix, diagonal, direction, product), error, 0.0
        for i in range(len(x)):
            x[i] += step * direction[i]
            residual[i] -= step * product[i]
            error += residual[i] * residual[i] * inverse[i]
        for i in range(len(x)):
            direction[i] = residual[i] * inverse[i] + error / previous * direction[i]
    return x
