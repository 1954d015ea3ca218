"""Small dense algebra that stays clear of BLAS, whose sums round differently as its threads and kernels vary."""

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
# A pivot this small beside its diagonal is rounding error.
_NEGLIGIBLE = 1e-10
# Supplied figures are rounded, so a singular matrix can come out a little indefinite.
_ROUNDING = 1e-4


def product(subscripts: str, *operands: Array) -> Array:
    """Einstein summation in numpy's own loops."""
    result: Array = np.einsum(subscripts, *map(np.ascontiguousarray, operands), optimize=False)
    return result


def cholesky(matrix: Array) -> Array:
    """An R for which R R' is `matrix`, which may be singular. Raises `ValueError` if it is no covariance."""
    rest, root = matrix.copy(), np.zeros_like(matrix)
    scale = np.abs(matrix.diagonal())
    for column in range(len(matrix)):
        # The largest share of a variance that is left goes first, which is stable for a singular matrix.
        left = rest.diagonal() / np.where(scale > 0, scale, 1.0)
        pivot = int(left.argmax())
        if left[pivot] <= _NEGLIGIBLE:
            break
        root[:, column] = rest[:, pivot] / np.sqrt(rest[pivot, pivot])
        rest -= root[:, column, None] * root[None, :, column]
    if (np.abs(rest) > _ROUNDING * np.sqrt(scale[:, None] * scale[None, :])).any():
        raise ValueError("the matrix is not positive semi-definite")
    return root


def solve_normal(grams: Array, moments: Array) -> Array:
    """Solve a stack of least-squares normal equations. A regressor that adds nothing new gets 0."""
    size = moments.shape[1]
    rows = np.concatenate((grams, moments[:, :, None]), axis=2)
    for k in range(size):
        pivot = rows[:, k, k].copy()
        useful = pivot > _NEGLIGIBLE * grams[:, k, k]
        rows[:, k, k:] *= (useful / np.where(useful, pivot, 1.0))[:, None]
        rows[:, k + 1 :, k:] -= rows[:, k + 1 :, k, None] * rows[:, None, k, k:]
    solution = rows[:, :, size].copy()
    for k in reversed(range(size)):
        solution[:, :k] -= rows[:, :k, k] * solution[:, k, None]
    return solution
